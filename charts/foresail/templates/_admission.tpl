{{/* A policy for the operator's own account. Takes root, suffix and spec, the name of a template with the rest of its spec. */}}
{{- define "foresail.policy" }}
{{- $account := include "foresail.name" .root }}
{{- /* Releases in two namespaces may have the same name. */}}
{{- $suffix := printf "%s.%s" .suffix .root.Release.Namespace }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
{{ include "foresail.metadata" (dict "root" .root "suffix" $suffix "namespace" false) }}
spec:
  failurePolicy: Fail
  matchConditions:
    - name: operator
      expression: request.userInfo.username == 'system:serviceaccount:{{ .root.Release.Namespace }}:{{ $account }}'
  {{- include .spec .root | trim | nindent 2 }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
{{ include "foresail.metadata" (dict "root" .root "suffix" $suffix "namespace" false) }}
spec:
  policyName: {{ $account }}-{{ $suffix }}
  validationActions: [Deny]
{{- end }}

{{/* A CEL variable with the keys of a map that a request adds, changes or removes. Takes its name and the map's path. */}}
{{- define "foresail.changed" -}}
{{- $path := last . | replace "." ".?" -}}
- {name: new{{ first . }}, expression: "dyn(object).?{{ $path }}.orValue({})"}
  - {name: old{{ first . }}, expression: "dyn(oldObject).?{{ $path }}.orValue({})"}
  - name: changed{{ first . }}
    expression: >-
      variables.new{{ first . }}.filter(key, !(key in variables.old{{ first . }}) || variables.new{{ first . }}[key] != variables.old{{ first . }}[key])
      + variables.old{{ first . }}.filter(key, !(key in variables.new{{ first . }}))
{{- end }}

{{/* RBAC can only allow a patch of the whole object. With a ScaledObject's triggers, KEDA would send a Secret to any address. */}}
{{- define "foresail.policy.edits" }}
matchConstraints:
  resourceRules:
    - {apiGroups: [autoscaling], apiVersions: ["*"], resources: [horizontalpodautoscalers], operations: [UPDATE]}
    - {apiGroups: [keda.sh], apiVersions: ["*"], resources: [scaledobjects], operations: [UPDATE]}
    - {apiGroups: [cluster.x-k8s.io], apiVersions: ["*"], resources: [machines], operations: [UPDATE]}
    - {apiGroups: [""], apiVersions: [v1], resources: [nodes], operations: [UPDATE]}
variables:
  {{ include "foresail.changed" (list "Spec" "spec") }}
  {{ include "foresail.changed" (list "Metadata" "metadata") }}
  {{ include "foresail.changed" (list "Labels" "metadata.labels") }}
  {{ include "foresail.changed" (list "Annotations" "metadata.annotations") }}
  - {name: isAutoscaler, expression: "request.resource.resource in ['horizontalpodautoscalers', 'scaledobjects']"}
validations:
  - message: Foresail may change no owner or finalizer
    expression: "!variables.changedMetadata.exists(key, key in ['ownerReferences', 'finalizers'])"
  - message: Foresail may change only an autoscaler's minimum
    expression: "!variables.isAutoscaler || variables.changedSpec.all(key, key in ['minReplicas', 'minReplicaCount'])"
  - message: Foresail may change only its own taint and the cordon in the spec of a node or Machine
    expression: >-
      variables.isAutoscaler || (variables.changedSpec.all(key, request.resource.resource == 'nodes' && key in ['taints', 'unschedulable'])
      && variables.newSpec.?taints.orValue([]).filter(taint, taint.key != 'foresail.dev/draining')
      == variables.oldSpec.?taints.orValue([]).filter(taint, taint.key != 'foresail.dev/draining'))
  - message: Foresail may change only its own marks on a node or Machine
    expression: >-
      variables.isAutoscaler || (variables.changedLabels + variables.changedAnnotations).all(key,
      key.matches('^(template[.])?foresail[.]dev/') || key == 'cluster.x-k8s.io/delete-machine'
      || (key in variables.oldAnnotations[?'foresail.dev/held'].orValue('').split(',') && !(key in variables.newAnnotations)
      && key in ['karpenter.sh/do-not-disrupt', 'cluster-autoscaler.kubernetes.io/scale-down-disabled'] && !(key in variables.changedLabels)))
{{- end }}

{{/* Whoever may write any Deployment may run any pod, and so read any Secret. Fields are allowed by name, so that those of a later Kubernetes are refused. */}}
{{- define "foresail.policy.placeholders" }}
matchConstraints:
  resourceRules:
    - {apiGroups: [apps], apiVersions: [v1], resources: [deployments], operations: [CREATE, UPDATE, DELETE]}
    - {apiGroups: [""], apiVersions: [v1], resources: [podtemplates], operations: [CREATE, UPDATE, DELETE]}
    - {apiGroups: [autoscaling.x-k8s.io], apiVersions: ["*"], resources: [capacitybuffers], operations: [CREATE, UPDATE, DELETE]}
variables:
  - {name: new, expression: "object == null ? dyn({}) : dyn(object)"}
  - {name: old, expression: "oldObject == null ? dyn({}) : dyn(oldObject)"}
  - {name: template, expression: "variables.new.?spec.orValue(variables.new).?template.orValue({})"}
  - {name: oldTemplate, expression: "variables.old.?spec.orValue(variables.old).?template.orValue({})"}
  {{- /* Others may have edited the pods with their own rights. Foresail gains nothing by leaving that as it is. */}}
  - {name: keepsPods, expression: "size(variables.template) == 0 || variables.template == variables.oldTemplate"}
  - {name: pod, expression: variables.template.spec}
validations:
  - message: Foresail may write only a scaler's placeholders, which are named NAME-headroom
    expression: >-
      [variables.new, variables.old].all(it, size(it) == 0 || (it.metadata.name.endsWith('-headroom')
      && it.metadata.?ownerReferences.orValue([]).exists(owner, owner.kind == 'PredictiveScaler' && owner.apiVersion.startsWith('foresail.dev/'))))
  - message: Foresail may give placeholders only their own label, and select them by nothing else
    expression: >-
      variables.keepsPods || (variables.template.metadata.labels.all(key, key == 'foresail.dev/placeholder')
      && variables.new.?spec.?selector.?matchLabels.orValue({}).all(key, key == 'foresail.dev/placeholder')
      && !variables.new.?spec.?selector.?matchExpressions.hasValue())
  {{- /* An annotation can ask a webhook to inject a container or a Secret. */}}
  - message: Foresail may give placeholders only its own annotations
    expression: >-
      variables.keepsPods || variables.template.metadata.?annotations.orValue({}).all(key, key.startsWith('foresail.dev/')
      || key + '=' + variables.template.metadata.annotations[key] in ['sidecar.istio.io/inject=false', 'linkerd.io/inject=disabled']
      || variables.oldTemplate.?metadata.?annotations[?key] == variables.template.metadata.annotations[?key])
  - message: Foresail may give placeholders no volume, account, token or access to the host
    expression: >-
      variables.keepsPods || (variables.pod.all(key, key in ['affinity', 'automountServiceAccountToken', 'containers', 'dnsPolicy',
      'enableServiceLinks', 'nodeSelector', 'priorityClassName', 'resourceClaims', 'restartPolicy', 'schedulerName', 'securityContext',
      'terminationGracePeriodSeconds', 'tolerations', 'topologySpreadConstraints'])
      && variables.pod.?automountServiceAccountToken.orValue(true) == false
      && variables.pod.?priorityClassName.orValue('') == '{{ include "foresail.name" . }}-placeholder'
      && variables.pod.securityContext.all(key, key in ['runAsNonRoot', 'seccompProfile'{{ if not (include "foresail.isOpenShift" .) }}, 'runAsUser'{{ end }}])
      && variables.pod.securityContext.?runAsNonRoot.orValue(false) == true
      && variables.pod.securityContext.?seccompProfile.?type.orValue('') == 'RuntimeDefault')
  - message: Foresail may run only the image of the chart's nodePools.placeholder.image
    expression: {{ printf "variables.keepsPods || variables.pod.containers.all(it, it.image == %s)" (toJson .Values.nodePools.placeholder.image) | quote }}
  - message: Foresail may give placeholders no command, variable, probe, port or privilege
    expression: >-
      variables.keepsPods || variables.pod.containers.all(it, it.all(key, key in ['image', 'imagePullPolicy', 'name', 'resources',
      'securityContext', 'terminationMessagePath', 'terminationMessagePolicy'])
      && it.?securityContext.orValue({}) == {'allowPrivilegeEscalation': dyn(false), 'capabilities': dyn({'drop': ['ALL']})})
{{- end }}
