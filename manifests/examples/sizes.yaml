# Sizes the requests of a database's three pods. The count stays fixed. It needs the chart's requests.enabled.
apiVersion: foresail.dev/v1alpha1
kind: PredictiveScaler
metadata:
  name: postgres
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: StatefulSet, name: postgres}
  minReplicas: 3
  maxReplicas: 3
  requests:
    containers:
      - name: postgres
        cpu: {min: 250m, max: "4"}
      - name: exporter
        cpu: {}
        memory: {withVolumes: true}
