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
  - {apiGroups: [foresail.dev], resources: [loadevents], verbs: [list]}
  - {apiGroups: [events.k8s.io], resources: [events], verbs: [create]}
  - {apiGroups: ["*"], resources: ["*/scale"], verbs: [get, patch]}
  - {apiGroups: [apps], resources: [deployments, statefulsets], verbs: [get]}
  - {apiGroups: [""], resources: [pods], verbs: [list, watch]}
  - {apiGroups: [metrics.k8s.io], resources: [pods], verbs: [list]}
  - {apiGroups: [custom.metrics.k8s.io, external.metrics.k8s.io], resources: ["*"], verbs: [get, list]}
  - {apiGroups: [autoscaling], resources: [horizontalpodautoscalers], verbs: [get, list, watch, patch]}
  - {apiGroups: [keda.sh], resources: [scaledobjects], verbs: [get, list, patch]}
  - {apiGroups: [autoscaling.k8s.io], resources: [verticalpodautoscalers], verbs: [list]}
  - {apiGroups: [policy], resources: [poddisruptionbudgets], verbs: [list]}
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
  - {apiGroups: [foresail.dev], resources: [predictivescalers, forecaststates, loadevents, resizerecords], verbs: [get, list, watch]}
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
      terminationGracePeriodSeconds: 70
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: foresail
          image: "foresail:0.1.0"
          imagePullPolicy: IfNotPresent
          args:
            - run
            - --listen=[::]:8080
            - --prometheus-config=/etc/foresail/config/prometheus.yaml
            - --device=auto
            - --save-interval=10m
            - --log-format=json
            - --lease-name=foresail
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
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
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
