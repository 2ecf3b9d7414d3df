{{- /*
Helm cannot install an object together with its CRD. So a first installation makes the policy in a hook, with the marks by
which the next upgrade adopts it. Until then only another hook can delete it.
*/}}
{{- $values := .Values.policy | default dict }}
{{- $hasKind := .Capabilities.APIVersions.Has "foresail.dev/v1alpha1/ScalingPolicy" }}
{{- $isHook := and $values.mode (not $hasKind) (lookup "v1" "Namespace" "" "kube-system") }}
{{- $metadata := include "foresail.metadata" (dict "root" . "namespace" false "labels" (dict "app.kubernetes.io/managed-by" "Helm")) }}
{{- if $values.mode }}
{{- $system := dict "key" "kubernetes.io/metadata.name" "operator" "NotIn" "values" (list "kube-system") }}
{{- $spec := omit $values "enabled" }}
{{- $_ := set $spec "namespaceSelector" ($spec.namespaceSelector | default (dict "matchExpressions" (list $system))) }}
apiVersion: foresail.dev/v1alpha1
kind: ScalingPolicy
{{ $metadata }}
  {{- if $isHook }}
  annotations:
    helm.sh/hook: post-install,post-upgrade
    meta.helm.sh/release-name: {{ .Release.Name | quote }}
    meta.helm.sh/release-namespace: {{ .Release.Namespace | quote }}
  {{- end }}
spec:
  {{- toYaml $spec | nindent 2 }}
{{- end }}
{{- $isUnwanted := false }}
{{- if and $hasKind (not $values.mode) (include "foresail.servesPolicies" .) }}
{{- $found := lookup "foresail.dev/v1alpha1" "ScalingPolicy" "" (include "foresail.name" .) }}
{{- $isUnwanted = dig "metadata" "annotations" "helm.sh/hook" "" $found }}
{{- end }}
{{- if or $isHook $isUnwanted }}
---
apiVersion: foresail.dev/v1alpha1
kind: ScalingPolicy
{{ $metadata }}
  annotations:
    helm.sh/hook: {{ ternary "post-delete" "pre-upgrade" (empty $isUnwanted) }}
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  selector: {matchLabels: {foresail.dev/selects: nothing}}
{{- end }}
