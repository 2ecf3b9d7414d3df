{{- /* helm template knows no kinds, and what it prints is applied at once. */}}
{{- if .Capabilities.APIVersions.Has "batch/v1/Job" }}
{{- $name := include "foresail.name" . }}
apiVersion: batch/v1
kind: Job
{{ include "foresail.metadata" (dict "root" . "suffix" "restore") }}
  annotations:
    helm.sh/hook: pre-delete
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
    helm.sh/hook-output-log-policy: hook-succeeded,hook-failed
spec:
  backoffLimit: 0
  template:
    metadata:
      labels:
        {{- include "foresail.selector" . | nindent 8 }}
        {{- with .Values.podLabels }}{{ toYaml . | nindent 8 }}{{ end }}
      {{- /* A mesh's proxy would keep the Job from ending. */}}
      annotations: {sidecar.istio.io/inject: "false", linkerd.io/inject: disabled}
    spec:
      {{- include "foresail.pod" . | nindent 6 }}
      restartPolicy: Never
      containers:
        - name: restore
          {{- include "foresail.image" . | nindent 10 }}
          args:
            - restore
            - --namespace={{ .Release.Namespace }}
            {{- range prepend .Values.shards "" }}
            - --lease-name={{ $name }}{{ with . }}-{{ . }}{{ end }}
            {{- end }}
            {{- range .Values.namespaces }}
            - --served={{ . }}
            {{- end }}
          terminationMessagePolicy: FallbackToLogsOnError
          resources:
            requests: {cpu: 50m, memory: 64Mi}
            limits: {cpu: 500m, memory: 256Mi}
{{- end }}
