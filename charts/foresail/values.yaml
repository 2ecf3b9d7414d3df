image:
  # Build the Dockerfile, push it, and name it here.
  repository: foresail
  # Empty takes the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# Pods for each shard. One leads, and the others wait to take over.
replicas: 2
# The Deployment's strategy. Empty starts a new pod before an old one stops.
updateStrategy: {}

crds:
  # The CRDs are upgraded with the chart and kept on uninstall. Turn this off in every release but one.
  install: true

# The namespaces to serve. Empty serves all. With a list, the operator gets rights in those alone.
namespaces: []

policy:
  # Observe, Automatic or Active writes a ScalingPolicy for every namespace but kube-system, and turns requests.enabled on.
  # The other fields of a policy's spec may stand beside it, such as namespaceSelector or promotion.
  mode: ""
  # Whether this release serves ScalingPolicies. By default it does, unless it has a list of namespaces and no mode.
  enabled: null

# What workloads' scalers may resize, such as [deployments.apps, rollouts.argoproj.io]. The operator gets rights to those alone.
# Empty allows every kind with a /scale, except those that are named like machines or nodes.
scaleTargets: []

# Each name gets its own Deployment and Lease, and serves the scalers labelled foresail.dev/shard=NAME.
# The main Deployment serves all others.
shards: []

prometheus:
  # Scalers choose a server by name. The one named "default" also supplies the history of CPU and memory.
  # A scaler reads only its own namespace's series, unless one of these lists or nodePools.namespaces has that namespace.
  #   default:
  #     url: http://prometheus-operated.monitoring:9090
  #     rateWindow: 2m
  #     headers: {X-Scope-OrgID: shop}
  #     params: {}
  #     matchers: {cluster: production}
  #     trustedNamespaces: [ingress], or ["*"], whose scalers read all its series
  #     namespaces: [shop], whose scalers read all its series, while all others may not query it
  #     caFile: /etc/foresail/secrets/prometheus/ca.crt
  #     certFile, keyFile, bearerTokenFile: further paths
  #     basicAuth: {username: foresail, passwordFile: /etc/foresail/secrets/prometheus/password}
  #     signIn: aws, azure or google, for that cloud's managed Prometheus
  servers: {}
  # Secrets of the release's namespace, each mounted at /etc/foresail/secrets/NAME.
  secrets: []

nodePools:
  # The namespaces whose scalers may manage nodes. While this is empty, the operator can drain no node.
  # Whoever can create a scaler in one of them can drain nodes, and read every series in Prometheus.
  namespaces: []
  # For when Cluster API's objects are in another cluster. manifests/management-role.yaml has the rights to grant there.
  managementCluster:
    # A Secret of the release's namespace, and its key that holds the kubeconfig.
    kubeconfigSecret: ""
    key: value
    # The objects' namespace there. Empty takes the one that is named like the scaler's.
    namespace: ""
  placeholder:
    image: registry.k8s.io/pause:3.10
    # Below every real pod, and not below Cluster Autoscaler's cut-off of -10.
    priority: -10
  # What need not keep a pod from being evicted when its node is drained.
  evictable:
    # The names of local volumes whose data may be lost, such as a mesh sidecar's. A final * stands for any ending.
    volumes: []
    # The kinds of custom controllers that replace an evicted pod.
    controllers: []
    # The schedulers that place pods wherever the default one could.
    schedulers: []
    # Pods with resource claims. Foresail does not check that another node has the devices.
    resourceClaims: false

nodeRoom:
  # Lets a workload's scaler set nodeRoom. The operator may then write placeholder Deployments in the namespaces that it serves.
  # The pods are those of nodePools.placeholder.
  enabled: false

requests:
  # Lets a workload's scaler size its pods' requests. The operator may then resize and evict any pod that it serves, and read
  # nodes and all pods. From Kubernetes 1.36 on, admission policies give new pods their size, and only then is a pod made smaller.
  # Before you turn it off again, remove those blocks. Helm refuses while pods are still resized.
  enabled: false

# auto takes a hardware GPU if there is one. values-gpu.yaml has the values for one.
device: auto
# For NVIDIA GPUs this is often "nvidia".
runtimeClassName: ""

# How much history a crash can lose.
saveInterval: 10m

log:
  format: json
  level: info

# The request suits 1,000 scalers, and the limit 4,000: each takes about 170 kB. As many train at once as the CPU limit has cores.
resources:
  requests: {cpu: 250m, memory: 320Mi}
  limits: {cpu: "2", memory: 1Gi}

serviceAccount:
  # Such as the one that gives it a cloud's role.
  annotations: {}

rbac:
  # Adds scalers to the built-in view, edit and admin roles.
  aggregate: true

# Installs ValidatingAdmissionPolicies that keep the operator's writes to placeholders, minimums and its own marks.
# They belong to no namespace. Without them, whoever has the operator's token can reach Secrets through Deployments or KEDA.
# The policies that size new pods are among them.
admissionPolicy: true

monitoring:
  # These two need the Prometheus Operator's CRDs.
  serviceMonitor: false
  alerts: false
  # A ConfigMap for Grafana's dashboard sidecar.
  dashboard: false
  # Labels by which your Prometheus selects the ServiceMonitor and the rules.
  labels: {}

podDisruptionBudget: true

networkPolicy:
  enabled: false
  # NetworkPolicyPeers that may read the metrics and the published counts. Empty allows any.
  scrapers: []
  # The TCP ports of the API server and of Prometheus. DNS is always allowed.
  egressPorts: [443, 6443, 9090]

priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}
podLabels: {}
podAnnotations: {}
# Further environment variables, such as NVIDIA_DRIVER_CAPABILITIES.
env: []
