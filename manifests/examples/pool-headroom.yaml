# Keeps placeholder pods sized to the forecast growth in requests, so that Cluster Autoscaler or Karpenter adds nodes early.
apiVersion: foresail.dev/v1alpha1
kind: PredictiveScaler
metadata: {name: managed}
spec:
  maxReplicas: 100
  startupTime: 4m
  nodePool:
    # Karpenter gives each node its NodePool's name. With Cluster Autoscaler, use your provider's node group label.
    selector: {matchLabels: {karpenter.sh/nodepool: default}}
    strategy: Headroom
