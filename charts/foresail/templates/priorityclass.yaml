{{- if or .Values.nodePools.namespaces (.Values.nodeRoom).enabled }}
apiVersion: scheduling.k8s.io/v1
kind: PriorityClass
{{ include "foresail.metadata" (dict "root" . "suffix" "placeholder" "namespace" false) }}
description: Placeholder pods that hold room for forecast growth. Any real pod displaces them.
value: {{ .Values.nodePools.placeholder.priority }}
preemptionPolicy: Never
{{- end }}
