{{/* Short enough to leave room for a shard's name. */}}
{{- define "foresail.name" -}}
{{- ternary .Release.Name (printf "%s-foresail" .Release.Name) (contains "foresail" .Release.Name) | trunc 42 | trimSuffix "-" -}}
{{- end }}

{{- define "foresail.selector" -}}
app.kubernetes.io/name: foresail
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* Takes root, and optionally suffix, namespace (false for a cluster-wide object) and labels. */}}
{{- define "foresail.metadata" -}}
metadata:
  name: {{ include "foresail.name" .root }}{{ with .suffix }}-{{ . }}{{ end }}
  {{- with ternary .namespace .root.Release.Namespace (hasKey . "namespace") }}
  namespace: {{ . | quote }}
  {{- end }}
  labels:
    {{- include "foresail.selector" .root | nindent 4 }}
    app.kubernetes.io/version: {{ .root.Chart.AppVersion | quote }}
    {{- with .labels }}{{ toYaml . | nindent 4 }}{{ end }}
{{- end }}

{{/* Gives the operator some rules. Takes root, suffix, rules and namespace (false for the whole cluster). */}}
{{- define "foresail.grant" -}}
{{- $kind := ternary "Role" "ClusterRole" (not (empty .namespace)) }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
{{ include "foresail.metadata" . }}
rules:
  {{- include .rules . | trim | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
{{ include "foresail.metadata" . }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: {{ include "foresail.name" .root }}-{{ .suffix }}}
subjects:
  - {kind: ServiceAccount, name: {{ include "foresail.name" .root }}, namespace: {{ .root.Release.Namespace | quote }}}
{{- end }}

{{- define "foresail.isOpenShift" -}}
{{- if .Capabilities.APIVersions.Has "security.openshift.io/v1" }}true{{ end -}}
{{- end }}
