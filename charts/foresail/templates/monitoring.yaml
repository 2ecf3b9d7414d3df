{{- if .Values.monitoring.serviceMonitor }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
{{ include "foresail.metadata" (dict "root" . "labels" .Values.monitoring.labels) }}
spec:
  selector:
    matchLabels:
      {{- include "foresail.selector" . | nindent 6 }}
  endpoints:
    {{- /* The namespace label is the scaler's, not the operator's. */}}
    - {port: http, honorLabels: true}
{{- end }}
{{- if .Values.monitoring.alerts }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
{{ include "foresail.metadata" (dict "root" . "labels" .Values.monitoring.labels) }}
spec:
  {{- /* Routes often go by namespace, which a series that is absent cannot give. */}}
  {{- $critical := printf "{severity: critical, namespace: %q}" .Release.Namespace }}
  {{- .Files.Get "files/alerts.yaml" | replace "{severity: critical}" $critical | trim | nindent 2 }}
        {{- range $shard := prepend .Values.shards "" }}
        {{- $job := printf "%s-%s" (include "foresail.name" $) $shard | trimSuffix "-" }}
        - alert: ForesailShardIsDown
          expr: absent(foresail_leader{job="{{ $job }}"}) and on () count(foresail_leader)
          for: 5m
          labels: {{ $critical }}
          annotations:
            summary: No process of {{ $job }} is scraped, so the sizes of its scalers are probably frozen.
        {{- end }}
{{- end }}
{{- if .Values.monitoring.dashboard }}
---
apiVersion: v1
kind: ConfigMap
{{ include "foresail.metadata" (dict "root" . "suffix" "dashboard" "labels" (dict "grafana_dashboard" "1")) }}
data:
  foresail.json: |
    {{- .Files.Get "files/dashboard.json" | nindent 4 }}
{{- end }}
