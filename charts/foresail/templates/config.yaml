{{- /* Helm's toYaml writes these as raw line breaks, which nindent does not indent. */ -}}
{{- if regexMatch "[^\\\\](\\\\\\\\)*\\\\u202[89]" (toJson .Values) }}
{{- fail "a value holds U+2028 or U+2029, which YAML takes for a line break; remove it" }}
{{- end -}}
apiVersion: v1
kind: ConfigMap
{{ include "foresail.metadata" (dict "root" .) }}
data:
  prometheus.yaml: |
    {{- toYaml .Values.prometheus.servers | nindent 4 }}
