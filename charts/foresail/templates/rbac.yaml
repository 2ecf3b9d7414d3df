apiVersion: v1
kind: ServiceAccount
{{ include "foresail.metadata" (dict "root" .) }}
  {{- with (.Values.serviceAccount).annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- include "foresail.grant" (dict "root" . "suffix" "lease" "rules" "foresail.rules.lease" "namespace" .Release.Namespace) }}
{{- range .Values.namespaces | default (list false) }}
{{- include "foresail.grant" (dict "root" $ "suffix" "scalers" "rules" "foresail.rules.scalers" "namespace" .) }}
{{- end }}
{{- if include "foresail.servesPolicies" . }}
{{- include "foresail.grant" (dict "root" . "suffix" "policies" "rules" "foresail.rules.policies" "namespace" false) }}
{{- end }}
{{- if .Values.nodePools.namespaces }}
{{- include "foresail.grant" (dict "root" . "suffix" "nodes" "rules" "foresail.rules.nodes" "namespace" false) }}
{{- else if include "foresail.resizes" . }}
{{- include "foresail.grant" (dict "root" . "suffix" "nodes" "rules" "foresail.rules.room" "namespace" false) }}
{{- end }}
{{- range .Values.nodePools.namespaces }}
{{- if and $.Values.namespaces (not (has . $.Values.namespaces)) }}
{{- fail (printf "nodePools.namespaces lists %s, which is not served; add it to namespaces" .) }}
{{- end }}
{{- /* Without a cluster, as in helm template, no namespace is found. */}}
{{- if and (ne . $.Release.Namespace) (lookup "v1" "Namespace" "" "kube-system") (not (lookup "v1" "Namespace" "" .)) }}
{{- fail (printf "nodePools.namespaces lists %s, which does not exist; first run: kubectl create namespace %s" . .) }}
{{- end }}
{{- include "foresail.grant" (dict "root" $ "suffix" "pools" "rules" "foresail.rules.pools" "namespace" .) }}
{{- end }}
