{{- /* Without the right to resize pods, the operator would leave them small, and nothing would grow them with the load. */}}
{{- if and .Release.IsUpgrade (not (include "foresail.resizes" .)) (.Capabilities.APIVersions.Has "foresail.dev/v1alpha1/ResizeRecord") }}
{{- $running := lookup "apps/v1" "Deployment" .Release.Namespace (include "foresail.name" .) }}
{{- if contains "--resize-pods" (toJson $running) }}
{{- range .Values.namespaces | default (list "") }}
{{- range (lookup "foresail.dev/v1alpha1" "ResizeRecord" . "").items }}
{{- fail (printf "the pods of scaler %s/%s are still resized, and this upgrade takes away the right to put them back; add --set requests.enabled=true, set the scalers that you wrote to Observe, and turn it off once kubectl get resizerecords -A shows none" .metadata.namespace .metadata.name) }}
{{- end }}
{{- end }}
{{- end }}
{{- end }}
