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

{{- define "foresail.resizes" -}}
{{- if or (.Values.requests).enabled (.Values.policy).mode }}true{{ end -}}
{{- end }}

{{/* Policies belong to no namespace, so a release that serves only some has to ask for them. */}}
{{- define "foresail.servesPolicies" -}}
{{- $enabled := toString (.Values.policy).enabled }}
{{- if or (.Values.policy).mode (eq $enabled "true") (and (ne $enabled "false") (not .Values.namespaces)) }}true{{ end -}}
{{- end }}

{{- define "foresail.image" -}}
image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end }}

{{/* What the pods of the operator and of the uninstall hook have in common. */}}
{{- define "foresail.pod" -}}
serviceAccountName: {{ include "foresail.name" . }}
securityContext:
  runAsNonRoot: true
  seccompProfile: {type: RuntimeDefault}
{{- with .Values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ . | quote }}
  {{- end }}
{{- end }}
{{- range $field, $value := pick .Values "priorityClassName" "runtimeClassName" "nodeSelector" "tolerations" "affinity" }}
{{- if $value }}{{ dict $field $value | toYaml | nindent 0 }}{{ end }}
{{- end }}
{{- end }}
