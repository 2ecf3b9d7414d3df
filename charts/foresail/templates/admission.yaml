{{- /* With --reuse-values, an upgrade has no value for it. */}}
{{- if ne (toString .Values.admissionPolicy) "false" }}
{{- include "foresail.policy" (dict "root" . "suffix" "edits" "spec" "foresail.policy.edits") }}
{{- if or .Values.nodePools.namespaces (.Values.nodeRoom).enabled }}
{{- include "foresail.policy" (dict "root" . "suffix" "placeholders" "spec" "foresail.policy.placeholders") }}
{{- end }}
{{- end }}
{{- if include "foresail.sizingVersion" . }}
{{- include "foresail.policy" (dict "root" . "suffix" "pods" "spec" "foresail.policy.pods") }}
{{- $sizes := dict "apiVersion" "foresail.dev/v1alpha1" "kind" "InitialSizeTable" }}
{{- include "foresail.mutation" (dict "root" . "suffix" "sizes" "kind" $sizes "ref" (dict "name" "foresail") "spec" "foresail.mutation.sizes") }}
{{- range $suffix, $kind := dict "ranges" "LimitRange" "quotas" "ResourceQuota" }}
{{- $all := dict "selector" dict }}
{{- include "foresail.mutation" (dict "root" $ "suffix" $suffix "kind" (dict "apiVersion" "v1" "kind" $kind) "ref" $all "spec" (print "foresail.mutation." $suffix)) }}
{{- end }}
{{- end }}
