# The kinds of the stand-in cloud. The label tells Cluster API which version meets its contract.
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata: {name: hosts.test.foresail.dev, labels: {cluster.x-k8s.io/v1beta2: v1}}
spec:
  group: test.foresail.dev
  names: {kind: Host, plural: hosts}
  scope: Namespaced
  versions:
    - name: v1
      served: true
      storage: true
      schema: {openAPIV3Schema: {type: object, x-kubernetes-preserve-unknown-fields: true}}
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata: {name: hosttemplates.test.foresail.dev, labels: {cluster.x-k8s.io/v1beta2: v1}}
spec:
  group: test.foresail.dev
  names: {kind: HostTemplate, plural: hosttemplates}
  scope: Namespaced
  versions:
    - name: v1
      served: true
      storage: true
      schema: {openAPIV3Schema: {type: object, x-kubernetes-preserve-unknown-fields: true}}
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata: {name: hostedcontrolplanes.test.foresail.dev, labels: {cluster.x-k8s.io/v1beta2: v1}}
spec:
  group: test.foresail.dev
  names: {kind: HostedControlPlane, plural: hostedcontrolplanes}
  scope: Namespaced
  versions:
    - name: v1
      served: true
      storage: true
      schema: {openAPIV3Schema: {type: object, x-kubernetes-preserve-unknown-fields: true}}
