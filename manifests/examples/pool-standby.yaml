# Drains the surplus hosts of a fixed fleet, labels them foresail.dev/standby, and calls them back ahead of load.
apiVersion: foresail.dev/v1alpha1
kind: PredictiveScaler
metadata: {name: racks}
spec:
  minReplicas: 10
  maxReplicas: 200
  startupTime: 8m
  nodePool:
    # Label the hosts first: kubectl label nodes NAME... pool=racks
    selector: {matchLabels: {pool: racks}}
    strategy: Standby
