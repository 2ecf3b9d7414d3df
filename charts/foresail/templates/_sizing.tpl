{{/*
New pods get their size from the namespace's InitialSizeTable, also while the operator is down.

The API server validates a pod after it was changed, and no failure policy covers a refusal there. So two more policies
take the change back where a LimitRange or a quota could refuse it. Policies run in any order, and again after a webhook
has injected a container. They therefore work from one plan, which the first leaves in an annotation of the pod:
"app cpu 1 250m, proxy cpu 500m 50m". The others judge all of that plan, whether or not it has been carried out.
*/}}

{{/* The version in which the cluster has such policies, if the chart is to install them. */}}
{{- define "foresail.sizingVersion" -}}
{{- if and (include "foresail.resizes" .) (ne (toString .Values.admissionPolicy) "false") -}}
{{- if semverCompare ">=1.36.0-0" .Capabilities.KubeVersion.Version -}}
v1
{{- else if .Capabilities.APIVersions.Has "admissionregistration.k8s.io/v1beta1/MutatingAdmissionPolicy" -}}
v1beta1
{{- end -}}
{{- end -}}
{{- end }}

{{/* Takes root, suffix, kind (of its parameter), ref (which of them), and spec, the name of a template with the rest. */}}
{{- define "foresail.mutation" }}
{{- $suffix := printf "%s.%s" .suffix .root.Release.Namespace }}
---
apiVersion: admissionregistration.k8s.io/{{ include "foresail.sizingVersion" .root }}
kind: MutatingAdmissionPolicy
{{ include "foresail.metadata" (dict "root" .root "suffix" $suffix "namespace" false) }}
spec:
  failurePolicy: Ignore
  reinvocationPolicy: IfNeeded
  paramKind: {{ toJson .kind }}
  matchConstraints:
    resourceRules:
      - {apiGroups: [""], apiVersions: [v1], resources: [pods], operations: [CREATE]}
    {{- with .root.Values.namespaces }}
    namespaceSelector:
      matchExpressions:
        - {key: kubernetes.io/metadata.name, operator: In, values: {{ toJson . }}}
    {{- end }}
  {{- include .spec .root | trim | nindent 2 }}
---
apiVersion: admissionregistration.k8s.io/{{ include "foresail.sizingVersion" .root }}
kind: MutatingAdmissionPolicyBinding
{{ include "foresail.metadata" (dict "root" .root "suffix" $suffix "namespace" false) }}
spec:
  policyName: {{ include "foresail.name" .root }}-{{ $suffix }}
  paramRef: {{ toJson (merge (dict "parameterNotFoundAction" "Allow") .ref) }}
{{- end }}

{{- define "foresail.podVariables" -}}
- {name: containers, expression: "object.spec.containers + object.spec.?initContainers.orValue([])"}
  - {name: names, expression: "variables.containers.map(it, it.name)"}
  - name: paths
    expression: >-
      variables.names.map(name, variables.names.indexOf(name)).map(index, index < size(object.spec.containers)
      ? '/spec/containers/' + string(index) : '/spec/initContainers/' + string(index - size(object.spec.containers)))
  - name: isGuaranteed
    expression: >-
      variables.containers.all(it, ['cpu', 'memory'].all(name, it.?resources.?limits[?name].hasValue()
      && quantity(it.resources.limits[name]).compareTo(quantity(it.?resources.?requests[?name].orValue('0'))) == 0))
  - {name: annotation, expression: "object.metadata.?annotations[?'foresail.dev/sized']"}
  - {name: annotated, expression: "variables.annotation.orValue('').split(', ').map(it, it.split(' ')).filter(it, size(it) == 4)"}
{{- end }}

{{/* CEL for an amount of the container and resource that the change `it` is about. Takes the side and what stands for none. */}}
{{- define "foresail.amount" -}}
quantity(variables.containers[variables.names.indexOf(it[0])].?resources.?{{ first . }}[?it[1]].orValue('{{ last . }}'))
{{- end }}

{{/* CEL for the patches that give the requests in variables.due the size at this position of their change. */}}
{{- define "foresail.patches" -}}
{{- $container := "variables.paths[variables.names.indexOf(it[0])]" -}}
variables.due.map(it, JSONPatch{op: 'replace', path: {{ $container }} + '/resources/requests/' + it[1], value: it[{{ . }}]})
{{- print " + " -}}
variables.due.map(it, variables.isGuaranteed, JSONPatch{op: 'replace', path: {{ $container }} + '/resources/limits/' + it[1], value: it[{{ . }}]})
{{- end }}

{{/* CEL for a list with the key of the pod's workload, or an empty one. */}}
{{- define "foresail.workloadKeys" -}}
{{- $hash := "object.metadata.?labels[?'pod-template-hash'].or(object.metadata.?labels[?'rollouts-pod-template-hash']).orValue('')" -}}
object.metadata.?ownerReferences.orValue([]).map(owner, owner.?controller.orValue(false), owner.kind + '/' + (
{{- "" -}}
owner.kind == 'ReplicaSet' && owner.name.endsWith('-' + {{ $hash }}) ? owner.name.substring(0, size(owner.name) - size({{ $hash }}) - 1) : owner.name))
{{- end }}

{{- define "foresail.mutation.sizes" }}
matchConditions:
  - name: sized
    expression: >-
      !has(object.spec.resources) && {{ include "foresail.workloadKeys" . }}.exists(key, key in params.spec.?workloads.orValue({}))
variables:
  {{ include "foresail.podVariables" . }}
  - name: wanted
    expression: >-
      params.spec.workloads[{{ include "foresail.workloadKeys" . }}[0]].requests
  {{- /* A container that is missing may yet be injected. */}}
  - name: plan
    expression: >-
      variables.annotation.hasValue() ? variables.annotated : variables.wanted
      .map(it, [string(it.container), string(it.resource), string(it.template), string(it.request)])
      .filter(it, !(it[0] in variables.names) || {{ include "foresail.amount" (list "requests" "0") }}.compareTo(quantity(it[2])) == 0)
  {{- /* The pod keeps its QoS class, and no limit is ever raised. */}}
  - name: due
    expression: >-
      variables.plan.filter(it, it[0] in variables.names && {{ include "foresail.amount" (list "requests" "0") }}.compareTo(quantity(it[2])) == 0
      && quantity(it[3]).isLessThan({{ include "foresail.amount" (list "limits" "1E") }})
      && (!variables.isGuaranteed || variables.wanted.all(one, one.moveLimit)))
  - {name: text, expression: "variables.plan.map(it, it.join(' ')).join(', ')"}
mutations:
  - patchType: JSONPatch
    jsonPatch:
      expression: >-
        [has(object.metadata.annotations) ? JSONPatch{op: 'add', path: '/metadata/annotations/foresail.dev~1sized', value: variables.text}
        : JSONPatch{op: 'add', path: '/metadata/annotations', value: {'foresail.dev/sized': variables.text}}]
        + {{ include "foresail.patches" 3 }}
{{- end }}

{{/* Empties the plan and undoes it if variables.isAtRisk. It has no match condition, or it would not be run again. */}}
{{- define "foresail.takeBack" }}
  - name: due
    expression: >-
      variables.annotated.filter(it, it[0] in variables.names && {{ include "foresail.amount" (list "requests" "0") }}.compareTo(quantity(it[3])) == 0)
mutations:
  - patchType: JSONPatch
    jsonPatch:
      expression: >-
        size(variables.annotated) == 0 || !variables.isAtRisk ? []
        : [JSONPatch{op: 'add', path: '/metadata/annotations/foresail.dev~1sized', value: ''}] + {{ include "foresail.patches" 2 }}
{{- end }}

{{- define "foresail.mutation.ranges" }}
variables:
  {{ include "foresail.podVariables" . }}
  - name: running
    expression: object.spec.containers + object.spec.?initContainers.orValue([]).filter(it, it.?restartPolicy.orValue('') == 'Always')
  {{- /* For each change: a type of range, the resource, and the request and limit that it would be held to. */}}
  - name: totals
    expression: >-
      variables.annotated.map(it, [dyn('Container'), dyn(it[1]), dyn(quantity(it[3]).asApproximateFloat()),
      dyn(it[0] in variables.names ? {{ include "foresail.amount" (list "limits" "0") }}.asApproximateFloat() : 0.0)])
      + variables.annotated.map(it, [dyn('Pod'), dyn(it[1]),
      dyn(variables.running.map(one, quantity((variables.annotated.map(other, other[0] == one.name && other[1] == it[1], other[3])
      + [string(one.?resources.?requests[?it[1]].orValue('0'))])[0]).asApproximateFloat()).sum()),
      dyn(variables.containers.map(one, quantity(one.?resources.?limits[?it[1]].orValue('0')).asApproximateFloat()).sum())])
  - name: isAtRisk
    expression: >-
      params.spec.limits.exists(range, variables.totals.exists(it, it[0] == range.type && (
      double(it[2]) * 1.000000000001 < quantity(range.?min[?it[1]].orValue('0')).asApproximateFloat()
      || (!variables.isGuaranteed
      && double(it[2]) * 1.000000000001 * quantity(range.?maxLimitRequestRatio[?it[1]].orValue('1E')).asApproximateFloat() < double(it[3])))))
{{- include "foresail.takeBack" . }}
{{- end }}

{{/* What a quota has left may be out of date, so no pod is made larger under one. */}}
{{- define "foresail.mutation.quotas" }}
variables:
  {{ include "foresail.podVariables" . }}
  - name: isAtRisk
    expression: >-
      variables.annotated.exists(it, quantity(it[3]).isGreaterThan(quantity(it[2]))
      && [it[1], 'requests.' + it[1]].exists(line, line in params.spec.?hard.orValue({})))
{{- include "foresail.takeBack" . }}
{{- end }}

{{/* The operator needs the right to create pods for its dry runs. It gets no pod, but learns what that would have requested. */}}
{{- define "foresail.policy.pods" }}
matchConstraints:
  resourceRules:
    - {apiGroups: [""], apiVersions: [v1], resources: [pods], operations: [CREATE]}
validations:
  - expression: "false"
    message: Foresail creates no pods
    messageExpression: >-
      'Foresail creates no pods. This one would request: ' + (dyn(object).spec.containers + dyn(object).spec.?initContainers.orValue([]))
      .map(it, [string(it.name), string(it.?resources.?requests.?cpu.orValue('0')), string(it.?resources.?requests.?memory.orValue('0'))].join(' ')).join(', ')
{{- end }}
