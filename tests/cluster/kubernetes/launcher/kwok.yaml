# How the simulated kubelets behave. Tests steer them with annotations under test.foresail.dev/:
#   startup (pod): how long it takes to turn ready
#   unready (pod), off (node): present for as long as it should not be ready
#   cpu (pod): the usage that each of its containers reports to metrics-server
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata: {name: node-on}
spec:
  resourceRef: {apiGroup: v1, kind: Node}
  selector:
    matchExpressions:
      - {key: '.metadata.annotations["test.foresail.dev/off"]', operator: DoesNotExist}
      - {key: '.status.conditions.[] | select(.type == "Ready") | .status', operator: NotIn, values: ["True"]}
  next:
    statusTemplate: |
      phase: Running
      addresses: [{type: InternalIP, address: 127.0.0.1}]
      daemonEndpoints: {kubeletEndpoint: {Port: {{ NodePort }}}}
      conditions:
        - {type: Ready, status: "True", lastHeartbeatTime: {{ Now | Quote }}, lastTransitionTime: {{ Now | Quote }}}
        # Cluster API calls no Machine ready without these.
        - {type: MemoryPressure, status: "False"}
        - {type: DiskPressure, status: "False"}
        - {type: PIDPressure, status: "False"}
---
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata: {name: node-off}
spec:
  resourceRef: {apiGroup: v1, kind: Node}
  selector:
    matchExpressions:
      - {key: '.metadata.annotations["test.foresail.dev/off"]', operator: Exists}
      - {key: '.status.conditions.[] | select(.type == "Ready") | .status', operator: In, values: ["True"]}
  next:
    statusTemplate: |
      conditions:
        - {type: Ready, status: "False", lastHeartbeatTime: {{ Now | Quote }}, lastTransitionTime: {{ Now | Quote }}}
---
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata: {name: pod-ready}
spec:
  resourceRef: {apiGroup: v1, kind: Pod}
  selector:
    matchExpressions:
      - {key: .metadata.deletionTimestamp, operator: DoesNotExist}
      - {key: '.metadata.annotations["test.foresail.dev/unready"]', operator: DoesNotExist}
      - {key: .status.phase, operator: In, values: [Pending]}
  delay:
    durationMilliseconds: 0
    durationFrom: {jq: {expression: '.metadata.annotations["test.foresail.dev/startup"]'}}
  next:
    statusTemplate: |
      phase: Running
      startTime: {{ .metadata.creationTimestamp | Quote }}
      conditions:
        - {type: Ready, status: "True", lastTransitionTime: {{ Now | Quote }}}
---
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata: {name: pod-gone}
spec:
  resourceRef: {apiGroup: v1, kind: Pod}
  selector:
    matchExpressions:
      - {key: .metadata.deletionTimestamp, operator: Exists}
  next: {delete: true}
---
apiVersion: kwok.x-k8s.io/v1alpha1
kind: ClusterResourceUsage
metadata: {name: annotated}
spec:
  usages:
    - usage:
        memory: {value: 64Mi}
        cpu:
          expression: >-
            Quantity("test.foresail.dev/cpu" in pod.metadata.annotations
            ? pod.metadata.annotations["test.foresail.dev/cpu"] : "1m")
---
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Metric
metadata: {name: kubelet}
spec:
  path: /metrics/nodes/{nodeName}/metrics/resource
  metrics:
    - {name: node_cpu_usage_seconds_total, dimension: node, kind: counter, value: 'node.CumulativeUsage("cpu")'}
    - {name: node_memory_working_set_bytes, dimension: node, kind: gauge, value: 'node.Usage("memory")'}
    - name: container_cpu_usage_seconds_total
      dimension: container
      kind: counter
      value: pod.CumulativeUsage("cpu", container.name)
      labels: &container
        - {name: namespace, value: pod.metadata.namespace}
        - {name: pod, value: pod.metadata.name}
        - {name: container, value: container.name}
    - name: container_memory_working_set_bytes
      dimension: container
      kind: gauge
      value: pod.Usage("memory", container.name)
      labels: *container
