{{- /* With --reuse-values, an upgrade has no value for it. */}}
{{- if ne (toString .Values.admissionPolicy) "false" }}
{{- include "foresail.policy" (dict "root" . "suffix" "edits" "spec" "foresail.policy.edits") }}
{{- if or .Values.nodePools.namespaces (.Values.nodeRoom).enabled }}
{{- include "foresail.policy" (dict "root" . "suffix" "placeholders" "spec" "foresail.policy.placeholders") }}
{{- end }}
{{- end }}
