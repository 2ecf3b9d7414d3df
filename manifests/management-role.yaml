# For Cluster API's management cluster. Apply it in the namespace of the Machines, and give Foresail a kubeconfig for this account.
apiVersion: v1
kind: ServiceAccount
metadata: {name: foresail-machines}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {name: foresail-machines}
rules:
  - {apiGroups: [cluster.x-k8s.io], resources: [machinedeployments/scale, machinesets/scale, machinepools/scale], verbs: [get, patch]}
  - {apiGroups: [cluster.x-k8s.io], resources: [clusters, machinedeployments, machinepools], verbs: [get]}
  - {apiGroups: [cluster.x-k8s.io], resources: [machinesets], verbs: [get, list]}
  - {apiGroups: [cluster.x-k8s.io], resources: [machines], verbs: [get, list, patch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {name: foresail-machines}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: foresail-machines}
subjects: [{kind: ServiceAccount, name: foresail-machines}]
