# Trains on one NVIDIA GPU: helm install … --values charts/foresail/values-gpu.yaml
# Every pod takes a GPU, also one that only waits to lead. So there is one pod, and it stops before its successor starts.
replicas: 1
updateStrategy: {type: RollingUpdate, rollingUpdate: {maxSurge: 0, maxUnavailable: 1}}
runtimeClassName: nvidia
resources:
  limits: {nvidia.com/gpu: 1}
tolerations: [{key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}]
