apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
containerRuntimeEndpoint: unix://$DIR/containerd.sock
tlsCertFile: $DIR/tls.crt
tlsPrivateKeyFile: $DIR/tls.key
authentication: {x509: {clientCAFile: $DIR/ca.crt}}
authorization: {mode: AlwaysAllow}
cgroupDriver: cgroupfs
failCgroupV1: false
failSwapOn: false
maxPods: 250
# These keep the kubelet from changing the machine.
protectKernelDefaults: true
oomScoreAdj: 0
makeIPTablesUtilChains: false
hairpinMode: none
volumePluginDir: /var/lib/kubelet/volume-plugins
resolvConf: ""
# No image can be pulled again, and a full disk is no reason to evict.
imageGCHighThresholdPercent: 100
evictionHard: {memory.available: 100Mi}
localStorageCapacityIsolation: false
