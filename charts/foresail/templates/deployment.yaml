{{- $name := include "foresail.name" . }}
{{- $management := .Values.nodePools.managementCluster | default dict }}
{{- range $shard := prepend .Values.shards "" }}
{{- with $ }}
---
apiVersion: apps/v1
kind: Deployment
{{ include "foresail.metadata" (dict "root" . "suffix" $shard) }}
spec:
  replicas: {{ .Values.replicas }}
  {{- with .Values.updateStrategy }}
  strategy:
    {{- toYaml . | nindent 4 }}
  {{- end }}
  selector:
    matchLabels:
      {{- include "foresail.selector" . | nindent 6 }}
      foresail.dev/shard: {{ $shard | quote }}
  template:
    metadata:
      labels:
        {{- include "foresail.selector" . | nindent 8 }}
        foresail.dev/shard: {{ $shard | quote }}
        {{- with .Values.podLabels }}{{ toYaml . | nindent 8 }}{{ end }}
      annotations:
        checksum/prometheus: {{ toYaml .Values.prometheus.servers | sha256sum | quote }}
        {{- /* A cloud reads these only when a pod is created. */}}
        {{- with (.Values.serviceAccount).annotations }}
        checksum/service-account: {{ toYaml . | sha256sum | quote }}
        {{- end }}
        {{- with .Values.podAnnotations }}{{ toYaml . | nindent 8 }}{{ end }}
    spec:
      {{- include "foresail.pod" . | nindent 6 }}
      {{- /* The operator takes up to 45 s to save every scaler. */}}
      terminationGracePeriodSeconds: 70
      containers:
        - name: foresail
          {{- include "foresail.image" . | nindent 10 }}
          args:
            - run
            - --listen=[::]:8080
            - --prometheus-config=/etc/foresail/config/prometheus.yaml
            - --device={{ .Values.device }}
            - --save-interval={{ .Values.saveInterval }}
            - --log-format={{ .Values.log.format }}
            - --lease-name={{ $name }}{{ with $shard }}-{{ . }}{{ end }}
            {{- if $shard }}
            - --shard={{ $shard }}
            {{- else }}
            {{- if include "foresail.servesPolicies" . }}
            - --policies
            {{- end }}
            {{- range .Values.shards }}
            - --except-shard={{ . }}
            {{- end }}
            {{- end }}
            {{- range .Values.namespaces }}
            - --namespace={{ . }}
            {{- end }}
            {{- range .Values.scaleTargets }}
            - --scale-target={{ . }}
            {{- end }}
            {{- if include "foresail.resizes" . }}
            - --resize-pods
            {{- end }}
            {{- range .Values.nodePools.namespaces }}
            - --node-pool-namespace={{ . }}
            {{- end }}
            {{- if $management.kubeconfigSecret }}
            - {{ print "--management-kubeconfig=/etc/foresail/management/" $management.key | quote }}
            {{- with $management.namespace }}
            - {{ print "--management-namespace=" . | quote }}
            {{- end }}
            {{- end }}
            {{- if (.Values.nodeRoom).enabled }}
            - --node-room
            {{- end }}
            {{- if or .Values.nodePools.namespaces (.Values.nodeRoom).enabled }}
            - {{ print "--placeholder-image=" .Values.nodePools.placeholder.image | quote }}
            - --placeholder-priority-class={{ $name }}-placeholder
            {{- if include "foresail.isOpenShift" . }}
            - --placeholder-any-user
            {{- end }}
            {{- end }}
            {{- with .Values.nodePools.evictable }}
            {{- range .volumes }}
            - --evictable-volume={{ . }}
            {{- end }}
            {{- range .controllers }}
            - --evictable-controller={{ . }}
            {{- end }}
            {{- range .schedulers }}
            - --evictable-scheduler={{ . }}
            {{- end }}
            {{- if .resourceClaims }}
            - --evictable-resource-claims
            {{- end }}
            {{- end }}
          env:
            - {name: RUST_LOG, value: "foresail={{ .Values.log.level }}"}
            - {name: NODE_NAME, valueFrom: {fieldRef: {fieldPath: spec.nodeName}}}
            {{- with .Values.env }}{{ toYaml . | nindent 12 }}{{ end }}
          ports:
            - {name: http, containerPort: 8080}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          volumeMounts:
            - {name: config, mountPath: /etc/foresail/config, readOnly: true}
            {{- if $management.kubeconfigSecret }}
            - {name: management, mountPath: /etc/foresail/management, readOnly: true}
            {{- end }}
            {{- range $index, $secret := .Values.prometheus.secrets }}
            - {name: secret-{{ $index }}, mountPath: /etc/foresail/secrets/{{ $secret }}, readOnly: true}
            {{- end }}
      volumes:
        - {name: config, configMap: {name: {{ $name }}}}
        {{- with $management.kubeconfigSecret }}
        - {name: management, secret: {secretName: {{ . | quote }}}}
        {{- end }}
        {{- range $index, $secret := .Values.prometheus.secrets }}
        - {name: secret-{{ $index }}, secret: {secretName: {{ $secret | quote }}}}
        {{- end }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          matchLabelKeys: [foresail.dev/shard]
          labelSelector:
            matchLabels:
              {{- include "foresail.selector" . | nindent 14 }}
---
apiVersion: v1
kind: Service
{{ include "foresail.metadata" (dict "root" . "suffix" $shard) }}
spec:
  clusterIP: None
  selector:
    {{- include "foresail.selector" . | nindent 4 }}
    foresail.dev/shard: {{ $shard | quote }}
  ports:
    - {name: http, port: 8080, targetPort: http}
{{- if .Values.podDisruptionBudget }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
{{ include "foresail.metadata" (dict "root" . "suffix" $shard) }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "foresail.selector" . | nindent 6 }}
      foresail.dev/shard: {{ $shard | quote }}
{{- end }}
{{- end }}
{{- end }}
