# Where a scrape may not keep a series' own namespace, as on OpenShift and in Google's managed Prometheus, that is exported_namespace.
groups:
  - name: foresail
    rules:
      - alert: ForesailHasNoLeader
        expr: max by (namespace, job) (foresail_leader) == 0 or absent(foresail_leader)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No Foresail process may write, so sizes are frozen.
      - alert: ForesailForcedToObserve
        expr: max by (namespace, job) (foresail_forced_observe) == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: The Lease has the annotation foresail.dev/observe, so requests and minimums are put back, and a workload with no HPA is not scaled.
      - alert: ForesailCannotList
        expr: max by (namespace, job) (foresail_namespaces_unlisted) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A Foresail process cannot list what it serves; its log names the path and the cause.
      - alert: ForesailScalerNotReady
        expr: max by (namespace, exported_namespace, scaler) (foresail_ready) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.exported_namespace $labels.namespace }}/{{ $labels.scaler }} is not Ready; its condition says why."
      - alert: ForesailDemandUnknown
        expr: max by (namespace, exported_namespace, scaler, metric) (foresail_demand_unknown) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.exported_namespace $labels.namespace }}/{{ $labels.scaler }} cannot read all of {{ $labels.metric }}, so it does not scale in."
      - alert: ForesailCapacityMissing
        expr: max by (namespace, exported_namespace, scaler, reason) (foresail_replicas_missing) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.exported_namespace $labels.namespace }}/{{ $labels.scaler }} lacks {{ $value }} of the pods asked for: {{ $labels.reason }}."
      - alert: ForesailResizeNotGranted
        expr: max by (namespace, exported_namespace, scaler, reason) (foresail_resizes_ungranted) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.exported_namespace $labels.namespace }}/{{ $labels.scaler }} has {{ $value }} pods without the size asked for: {{ $labels.reason }}."
      - alert: ForesailAtMaximum
        expr: max by (namespace, exported_namespace, scaler) (foresail_replicas_reactive) > max by (namespace, exported_namespace, scaler) (foresail_replicas_max)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.exported_namespace $labels.namespace }}/{{ $labels.scaler }} needs more than its maxReplicas."
      - alert: ForesailPromiseBroken
        expr: >-
          1 - max by (namespace, exported_namespace, scaler) (foresail_promise_kept_ratio)
          > 1.5 * (1 - max by (namespace, exported_namespace, scaler) (foresail_promise_ratio))
        for: 6h
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.exported_namespace $labels.namespace }}/{{ $labels.scaler }} has been above its threshold over 1.5 times as much as promised."
      - alert: ForesailStateNotSaved
        expr: max by (namespace, exported_namespace, scaler) (foresail_state_bytes) < 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.exported_namespace $labels.namespace }}/{{ $labels.scaler }} would lose its history in a restart."
      - alert: ForesailTrainingFails
        expr: sum by (namespace, job) (increase(foresail_training_failures_total[12h])) > 1
        labels: {severity: info}
        annotations:
          summary: Trainings keep failing; the TrainingFailed events name the scalers.
