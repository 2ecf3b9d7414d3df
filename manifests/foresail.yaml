# Generated from charts/foresail by make generate. Apply crds/ first.
apiVersion: v1
kind: Namespace
metadata:
  name: foresail
---
# Source: foresail/templates/deployment.yaml
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: foresail
  namespace: "foresail"
  labels:
    app.kubernetes.io/name: foresail
    app.kubernetes.io/instance: "foresail"
    app.kubernetes.io/version: "0.1.0"
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: foresail
      app.kubernetes.io/instance: "foresail"
      foresail.dev/shard: ""
---
# Source: foresail/templates/rbac.yaml
apiVersion: v1
kind: ServiceAccount
metadata:
  name: foresail
  namespace: "foresail"
  labels:
    app.kubernetes.io/name: foresail
    app.kubernetes.io/instance: "foresail"
    app.kubernetes.io/version: "0.1.0"
---
# Source: foresail/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: foresail-scalers
  labels:
    app.kubernetes.io/name: foresail
    app.kubernetes.io/instance: "foresail"
    app.kubernetes.io/version: "0.1.0"
rules:
  - {apiGroups: [foresail.dev], resources: [predictivescalers], verbs: [get, list, watch]}
  - {apiGroups: [foresail.dev], resources: [predictivescalers/status], verbs: [update]}
  - {apiGroups: [foresail.dev], resources: [forecaststates], verbs: [get, create, update, delete]}
  - {apiGroups: [foresail.dev], resources: [loadevents], verbs: [list, watch]}
  - {apiGroups: [foresail.dev], resources: [loadevents/status], verbs: [patch]}
  - {apiGroups: [events.k8s.io], resources: [events], verbs: [create]}
  - {apiGroups: ["*"], resources: ["*/scale"], verbs: [get, patch]}
  - {apiGroups: [apps], resources: [deployments, statefulsets], verbs: [get]}
  - {apiGroups: [""], resources: [pods], verbs: [list, watch]}
  - {apiGroups: [metrics.k8s.io], resources: [pods], verbs: [list]}
  - {apiGroups: [custom.metrics.k8s.io, external.metrics.k8s.io], resources: ["*"], verbs: [get, list]}
  - {apiGroups: [autoscaling], resources: [horizontalpodautoscalers], verbs: [get, list, watch, patch]}
  - {apiGroups: [keda.sh], resources: [scaledobjects], verbs: [get, list, watch, patch]}
  - {apiGroups: [autoscaling.k8s.io], resources: [verticalpodautoscalers], verbs: [list, watch]}
  - {apiGroups: [policy], resources: [poddisruptionbudgets], verbs: [list, watch]}
  - {apiGroups: [foresail.dev], resources: [predictivescalers], verbs: [create, update, delete]}
  - {apiGroups: [apps], resources: [deployments, statefulsets], verbs: [list, watch]}
  - {apiGroups: [argoproj.io], resources: [rollouts], verbs: [list, watch]}
---
# Source: foresail/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: foresail-policies
  labels:
    app.kubernetes.io/name: foresail
    app.kubernetes.io/instance: "foresail"
    app.kubernetes.io/version: "0.1.0"
rules:
  - {apiGroups: [foresail.dev], resources: [scalingpolicies], verbs: [get, list, watch]}
  - {apiGroups: [foresail.dev], resources: [scalingpolicies/status], verbs: [update]}
  - {apiGroups: [""], resources: [namespaces], verbs: [list, watch]}
---
# Source: foresail/templates/user-roles.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: foresail-view
  labels:
    app.kubernetes.io/name: foresail
    app.kubernetes.io/instance: "foresail"
    app.kubernetes.io/version: "0.1.0"
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - {apiGroups: [foresail.dev], resources: [predictivescalers, scalingpolicies, forecaststates, loadevents, resizerecords, initialsizetables], verbs: [get, list, watch]}
---
# Source: foresail/templates/user-roles.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: foresail-edit
  labels:
    app.kubernetes.io/name: foresail
    app.kubernetes.io/instance: "foresail"
    app.kubernetes.io/version: "0.1.0"
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
rules:
  - {apiGroups: [foresail.dev], resources: [predictivescalers, loadevents], verbs: [create, update, patch, delete]}
  - {apiGroups: [foresail.dev], resources: [forecaststates], verbs: [delete]}
---
# Source: foresail/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: foresail-scalers
  labels:
    app.kubernetes.io/name: foresail
    app.kubernetes.io/instance: "foresail"
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: foresail-scalers}
subjects:
  - {kind: ServiceAccount, name: foresail, namespace: "foresail"}
---
# Source: foresail/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: foresail-policies
  labels:
    app.kubernetes.io/name: foresail
    app.kubernetes.io/instance: "foresail"
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: foresail-policies}
subjects:
  - {kind: ServiceAccount, name: foresail, namespace: "foresail"}
---
# Source: foresail/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: foresail-lease
  namespace: "foresail"
  labels:
    app.kubernetes.io/name: foresail
    app.kubernetes.io/instance: "foresail"
    app.kubernetes.io/version: "0.1.0"
rules:
  - {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create]}
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [get, update]
    resourceNames:
      - foresail
---
# Source: foresail/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: foresail-lease
  namespace: "foresail"
  labels:
    app.kubernetes.io/name: foresail
    app.kubernetes.io/instance: "foresail"
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: foresail-lease}
subjects:
  - {kind: ServiceAccount, name: foresail, namespace: "foresail"}
---
# Source: foresail/templates/deployment.yaml
apiVersion: v1
kind: Service
metadata:
  name: foresail
  namespace: "foresail"
  labels:
    app.kubernetes.io/name: foresail
    app.kubernetes.io/instance: "foresail"
    app.kubernetes.io/version: "0.1.0"
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: foresail
    app.kubernetes.io/instance: "foresail"
    foresail.dev/shard: ""
  ports:
    - {name: http, port: 8080, targetPort: http}
---
# Source: foresail/templates/deployment.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: foresail
  namespace: "foresail"
  labels:
    app.kubernetes.io/name: foresail
    app.kubernetes.io/instance: "foresail"
    app.kubernetes.io/version: "0.1.0"
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: foresail
      app.kubernetes.io/instance: "foresail"
      foresail.dev/shard: ""
  template:
    metadata:
      labels:
        app.kubernetes.io/name: foresail
        app.kubernetes.io/instance: "foresail"
        foresail.dev/shard: ""
      annotations:
        checksum/prometheus: "44136fa355b3678a1146ad16f7e8649e94fb4fc21fe77e8310c060f61caaff8a"
    spec:
      serviceAccountName: foresail
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      terminationGracePeriodSeconds: 70
      containers:
        - name: foresail
          image: "foresail:0.1.0"
          imagePullPolicy: IfNotPresent
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          args:
            - run
            - --listen=[::]:8080
            - --prometheus-config=/etc/foresail/config/prometheus.yaml
            - --device=auto
            - --save-interval=10m
            - --log-format=json
            - --lease-name=foresail
            - --policies
          env:
            - {name: RUST_LOG, value: "foresail=info"}
            - {name: NODE_NAME, valueFrom: {fieldRef: {fieldPath: spec.nodeName}}}
          ports:
            - {name: http, containerPort: 8080}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:
            limits:
              cpu: "2"
              memory: 1Gi
            requests:
              cpu: 250m
              memory: 320Mi
          volumeMounts:
            - {name: config, mountPath: /etc/foresail/config, readOnly: true}
      volumes:
        - {name: config, configMap: {name: foresail}}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          matchLabelKeys: [foresail.dev/shard]
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: foresail
              app.kubernetes.io/instance: "foresail"
---
# Source: foresail/templates/admission.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: foresail-edits.foresail
  labels:
    app.kubernetes.io/name: foresail
    app.kubernetes.io/instance: "foresail"
    app.kubernetes.io/version: "0.1.0"
spec:
  failurePolicy: Fail
  matchConditions:
    - name: operator
      expression: request.userInfo.username == 'system:serviceaccount:foresail:foresail'
  matchConstraints:
    resourceRules:
      - {apiGroups: [autoscaling], apiVersions: ["*"], resources: [horizontalpodautoscalers], operations: [UPDATE]}
      - {apiGroups: [keda.sh], apiVersions: ["*"], resources: [scaledobjects], operations: [UPDATE]}
      - {apiGroups: [cluster.x-k8s.io], apiVersions: ["*"], resources: [machines], operations: [UPDATE]}
      - {apiGroups: [""], apiVersions: [v1], resources: [nodes], operations: [UPDATE]}
  variables:
    - {name: newSpec, expression: "dyn(object).?spec.orValue({})"}
    - {name: oldSpec, expression: "dyn(oldObject).?spec.orValue({})"}
    - name: changedSpec
      expression: >-
        variables.newSpec.filter(key, !(key in variables.oldSpec) || variables.newSpec[key] != variables.oldSpec[key])
        + variables.oldSpec.filter(key, !(key in variables.newSpec))
    - {name: newMetadata, expression: "dyn(object).?metadata.orValue({})"}
    - {name: oldMetadata, expression: "dyn(oldObject).?metadata.orValue({})"}
    - name: changedMetadata
      expression: >-
        variables.newMetadata.filter(key, !(key in variables.oldMetadata) || variables.newMetadata[key] != variables.oldMetadata[key])
        + variables.oldMetadata.filter(key, !(key in variables.newMetadata))
    - {name: newLabels, expression: "dyn(object).?metadata.?labels.orValue({})"}
    - {name: oldLabels, expression: "dyn(oldObject).?metadata.?labels.orValue({})"}
    - name: changedLabels
      expression: >-
        variables.newLabels.filter(key, !(key in variables.oldLabels) || variables.newLabels[key] != variables.oldLabels[key])
        + variables.oldLabels.filter(key, !(key in variables.newLabels))
    - {name: newAnnotations, expression: "dyn(object).?metadata.?annotations.orValue({})"}
    - {name: oldAnnotations, expression: "dyn(oldObject).?metadata.?annotations.orValue({})"}
    - name: changedAnnotations
      expression: >-
        variables.newAnnotations.filter(key, !(key in variables.oldAnnotations) || variables.newAnnotations[key] != variables.oldAnnotations[key])
        + variables.oldAnnotations.filter(key, !(key in variables.newAnnotations))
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
---
# Source: foresail/templates/admission.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: foresail-edits.foresail
  labels:
    app.kubernetes.io/name: foresail
    app.kubernetes.io/instance: "foresail"
    app.kubernetes.io/version: "0.1.0"
spec:
  policyName: foresail-edits.foresail
  validationActions: [Deny]
---
# Source: foresail/templates/config.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: foresail
  namespace: "foresail"
  labels:
    app.kubernetes.io/name: foresail
    app.kubernetes.io/instance: "foresail"
    app.kubernetes.io/version: "0.1.0"
data:
  prometheus.yaml: |
    {}
