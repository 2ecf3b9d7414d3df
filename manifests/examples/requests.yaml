# Scales on requests a second, down to zero, with a floor for a weekday event.
apiVersion: foresail.dev/v1alpha1
kind: PredictiveScaler
metadata: {name: checkout}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: checkout}
  minReplicas: 0
  maxReplicas: 80
  startupTime: 3m
  metrics:
    - prometheus:
        query: sum(rate(http_requests_total{service="checkout"}[2m]))
        unitCapacity: "200"
  forecast:
    timeZone: Europe/Berlin
  behavior:
    scaleDown: {stabilizationWindowSeconds: 600}
  schedules:
    - {cron: "0 9 * * 1-5", duration: 2h, minReplicas: 20}
