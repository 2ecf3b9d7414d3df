{{- if and .Values.rbac.aggregate .Values.crds.install }}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
{{ include "foresail.metadata" (dict "root" . "suffix" "view" "namespace" false "labels" (dict "rbac.authorization.k8s.io/aggregate-to-view" "true")) }}
rules:
  - {apiGroups: [foresail.dev], resources: [predictivescalers, scalingpolicies, forecaststates, loadevents, resizerecords, initialsizetables], verbs: [get, list, watch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
{{ include "foresail.metadata" (dict "root" . "suffix" "edit" "namespace" false "labels" (dict "rbac.authorization.k8s.io/aggregate-to-edit" "true")) }}
rules:
  - {apiGroups: [foresail.dev], resources: [predictivescalers, loadevents], verbs: [create, update, patch, delete]}
  - {apiGroups: [foresail.dev], resources: [forecaststates], verbs: [delete]}
{{- end }}
