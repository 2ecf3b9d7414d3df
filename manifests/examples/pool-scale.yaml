# Sets the count of a Cluster API MachineDeployment, and drains the node that is to go.
apiVersion: foresail.dev/v1alpha1
kind: PredictiveScaler
metadata: {name: general}
spec:
  scaleTargetRef: {apiVersion: cluster.x-k8s.io/v1beta2, kind: MachineDeployment, name: general}
  minReplicas: 3
  maxReplicas: 40
  nodePool:
    # Give the MachineDeployment this label under spec.template.metadata.labels.
    # Cluster API copies labels to Nodes only from a few domains, and this is one.
    selector: {matchLabels: {node.cluster.x-k8s.io/pool: general}}
    strategy: Scale
