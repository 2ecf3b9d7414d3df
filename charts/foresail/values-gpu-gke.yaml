# On GKE, after the usual ones: helm install … --values charts/foresail/values-gpu.yaml --values charts/foresail/values-gpu-gke.yaml
# GKE has no RuntimeClass for GPUs. Its device plugin mounts the driver at /usr/local/nvidia, where nothing looks by itself.
runtimeClassName: ""
env:
  - {name: LD_LIBRARY_PATH, value: /usr/local/nvidia/lib64}
  - {name: VK_ADD_DRIVER_FILES, value: /usr/local/nvidia/vulkan/icd.d/nvidia_icd.json}
