apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: predictivescalers.foresail.dev
spec:
  group: foresail.dev
  names:
    kind: PredictiveScaler
    plural: predictivescalers
    shortNames:
    - pscaler
    singular: predictivescaler
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.scaleTargetRef.name
      name: Target
      priority: 0
      type: string
    - jsonPath: .status.mode
      name: Mode
      priority: 0
      type: string
    - jsonPath: .spec.minReplicas
      name: Min
      priority: 1
      type: integer
    - jsonPath: .spec.maxReplicas
      name: Max
      priority: 1
      type: integer
    - jsonPath: .status.currentReplicas
      name: Current
      priority: 0
      type: integer
    - jsonPath: .status.desiredReplicas
      name: Desired
      priority: 0
      type: integer
    - jsonPath: .status.metrics[0].forecast.model
      name: Model
      priority: 0
      type: string
    - jsonPath: .status.promiseKept
      name: Kept
      priority: 0
      type: number
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      priority: 0
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      priority: 0
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      priority: 0
      type: date
    - jsonPath: .status.sets
      name: Sets
      priority: 0
      type: string
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: Resizes a workload or a node pool ahead of its load.
        properties:
          spec:
            description: Keeps a workload or a node pool under a utilisation threshold by resizing it before the load arrives.
            properties:
              baseline:
                description: |-
                  For a workload: the HPA that status.savings compares with. By default the one that was seen on the workload,
                  or else the fixed count that it had.
                nullable: true
                properties:
                  behavior:
                    description: Its behavior block, with the HPA's defaults.
                    nullable: true
                    properties:
                      scaleDown:
                        description: By default a window of 300 seconds, and 100% every 15 seconds.
                        nullable: true
                        properties:
                          policies:
                            description: Limits on the rate of change.
                            items:
                              properties:
                                periodSeconds:
                                  description: The length of the period.
                                  format: int32
                                  maximum: 1800.0
                                  minimum: 1.0
                                  type: integer
                                type:
                                  description: Pods counts units, which in a node pool are nodes.
                                  enum:
                                  - Pods
                                  - Percent
                                  type: string
                                value:
                                  description: The change allowed in one period.
                                  format: int32
                                  minimum: 1.0
                                  type: integer
                              required:
                              - periodSeconds
                              - type
                              - value
                              type: object
                            maxItems: 16
                            minItems: 1
                            nullable: true
                            type: array
                          selectPolicy:
                            description: "Which policy applies: the one that allows most, the one that allows least, or no change at all."
                            enum:
                            - Max
                            - Min
                            - Disabled
                            - null
                            nullable: true
                            type: string
                          stabilizationWindowSeconds:
                            description: The most cautious count that was wanted within this time is used.
                            format: int32
                            maximum: 3600.0
                            minimum: 0.0
                            nullable: true
                            type: integer
                          tolerance:
                            description: A change of no more than this share of the count is not made. By default 0.
                            x-kubernetes-preserve-unknown-fields: true
                        type: object
                      scaleUp:
                        description: By default no window, and the larger of 4 units and 100% every 15 seconds.
                        nullable: true
                        properties:
                          policies:
                            description: Limits on the rate of change.
                            items:
                              properties:
                                periodSeconds:
                                  description: The length of the period.
                                  format: int32
                                  maximum: 1800.0
                                  minimum: 1.0
                                  type: integer
                                type:
                                  description: Pods counts units, which in a node pool are nodes.
                                  enum:
                                  - Pods
                                  - Percent
                                  type: string
                                value:
                                  description: The change allowed in one period.
                                  format: int32
                                  minimum: 1.0
                                  type: integer
                              required:
                              - periodSeconds
                              - type
                              - value
                              type: object
                            maxItems: 16
                            minItems: 1
                            nullable: true
                            type: array
                          selectPolicy:
                            description: "Which policy applies: the one that allows most, the one that allows least, or no change at all."
                            enum:
                            - Max
                            - Min
                            - Disabled
                            - null
                            nullable: true
                            type: string
                          stabilizationWindowSeconds:
                            description: The most cautious count that was wanted within this time is used.
                            format: int32
                            maximum: 3600.0
                            minimum: 0.0
                            nullable: true
                            type: integer
                          tolerance:
                            description: A change of no more than this share of the count is not made. By default 0.
                            x-kubernetes-preserve-unknown-fields: true
                        type: object
                    type: object
                  maxReplicas:
                    description: By default the scaler's.
                    format: int32
                    minimum: 1.0
                    nullable: true
                    type: integer
                  minReplicas:
                    description: By default the scaler's.
                    format: int32
                    minimum: 0.0
                    nullable: true
                    type: integer
                  targets:
                    additionalProperties:
                      format: double
                      type: number
                    description: "Its target utilisation in percent, by the names in status.metrics, such as {CPU: 50}."
                    maxProperties: 4
                    minProperties: 1
                    type: object
                required:
                - targets
                type: object
              behavior:
                description: The scaleUp and scaleDown block of a HorizontalPodAutoscaler.
                nullable: true
                properties:
                  scaleDown:
                    description: By default a window of 300 seconds, and 100% every 15 seconds.
                    nullable: true
                    properties:
                      policies:
                        description: Limits on the rate of change.
                        items:
                          properties:
                            periodSeconds:
                              description: The length of the period.
                              format: int32
                              maximum: 1800.0
                              minimum: 1.0
                              type: integer
                            type:
                              description: Pods counts units, which in a node pool are nodes.
                              enum:
                              - Pods
                              - Percent
                              type: string
                            value:
                              description: The change allowed in one period.
                              format: int32
                              minimum: 1.0
                              type: integer
                          required:
                          - periodSeconds
                          - type
                          - value
                          type: object
                        maxItems: 16
                        minItems: 1
                        nullable: true
                        type: array
                      selectPolicy:
                        description: "Which policy applies: the one that allows most, the one that allows least, or no change at all."
                        enum:
                        - Max
                        - Min
                        - Disabled
                        - null
                        nullable: true
                        type: string
                      stabilizationWindowSeconds:
                        description: The most cautious count that was wanted within this time is used.
                        format: int32
                        maximum: 3600.0
                        minimum: 0.0
                        nullable: true
                        type: integer
                      tolerance:
                        description: A change of no more than this share of the count is not made. By default 0.
                        x-kubernetes-preserve-unknown-fields: true
                    type: object
                  scaleUp:
                    description: By default no window, and the larger of 4 units and 100% every 15 seconds.
                    nullable: true
                    properties:
                      policies:
                        description: Limits on the rate of change.
                        items:
                          properties:
                            periodSeconds:
                              description: The length of the period.
                              format: int32
                              maximum: 1800.0
                              minimum: 1.0
                              type: integer
                            type:
                              description: Pods counts units, which in a node pool are nodes.
                              enum:
                              - Pods
                              - Percent
                              type: string
                            value:
                              description: The change allowed in one period.
                              format: int32
                              minimum: 1.0
                              type: integer
                          required:
                          - periodSeconds
                          - type
                          - value
                          type: object
                        maxItems: 16
                        minItems: 1
                        nullable: true
                        type: array
                      selectPolicy:
                        description: "Which policy applies: the one that allows most, the one that allows least, or no change at all."
                        enum:
                        - Max
                        - Min
                        - Disabled
                        - null
                        nullable: true
                        type: string
                      stabilizationWindowSeconds:
                        description: The most cautious count that was wanted within this time is used.
                        format: int32
                        maximum: 3600.0
                        minimum: 0.0
                        nullable: true
                        type: integer
                      tolerance:
                        description: A change of no more than this share of the count is not made. By default 0.
                        x-kubernetes-preserve-unknown-fields: true
                    type: object
                type: object
              changeCost:
                description: |-
                  The cost given to one scaling action, as a duration of running all replicas. A higher value scales less often
                  and costs more; 0s is cheapest. By default 50s, or five sixths of forecast.step if that is under 1m.
                maxLength: 21
                nullable: true
                pattern: ^([0-9]{1,6}[smh]){1,3}$
                type: string
              confidence:
                default: 99.0
                description: The percentage of the time that demand should stay under the threshold. 50 follows the point forecast.
                format: double
                maximum: 99.99
                minimum: 50.0
                type: number
              forecast:
                default:
                  history: 14d
                  model: auto
                  retrainInterval: 1d
                  seasons:
                  - 1d
                  - 7d
                  step: 1m
                  timeZone: UTC
                description: How demand is forecast.
                properties:
                  candidates:
                    description: Further models for auto to compare.
                    items:
                      maxLength: 100
                      type: string
                      x-kubernetes-validations:
                      - message: must be one of last, peak, mean, floor, seasonal, seasonal-rise, seasonal-peak, linear, arima, knn, ame-wpc, esdnn, rnn, gru, lstm, gru-ed, attention-lstm, bilstm, mag-d
                        rule: self.matches('^(last|peak|mean|floor|seasonal|seasonal-rise|seasonal-peak|linear|arima|knn|ame-wpc|esdnn|rnn|gru|lstm|gru-ed|attention-lstm|bilstm|mag-d)(:[a-z0-9,-]+)?$')
                    maxItems: 8
                    type: array
                  covariates:
                    description: Further inputs for the neural models.
                    items:
                      properties:
                        external:
                          description: The sum of a metric's series in external.metrics.k8s.io.
                          nullable: true
                          properties:
                            name:
                              description: The metric's name at the adapter.
                              maxLength: 253
                              minLength: 1
                              type: string
                            perPod:
                              default: false
                              description: The value is each pod's share and not the total, as with an HPA's target of type Value.
                              type: boolean
                            query:
                              description: PromQL for the same total, from which the history is loaded. An adapter has none.
                              maxLength: 8192
                              minLength: 1
                              nullable: true
                              type: string
                            selector:
                              description: Narrows it by its labels.
                              nullable: true
                              properties:
                                matchExpressions:
                                  description: Further requirements, which must all hold.
                                  items:
                                    properties:
                                      key:
                                        description: The label's name.
                                        type: string
                                      operator:
                                        description: In, NotIn, Exists or DoesNotExist.
                                        type: string
                                      values:
                                        description: At least one for In and NotIn, and none for the others.
                                        items:
                                          type: string
                                        type: array
                                    required:
                                    - key
                                    - operator
                                    type: object
                                  type: array
                                matchLabels:
                                  additionalProperties:
                                    type: string
                                  description: Labels that must all be present, with these values.
                                  type: object
                              type: object
                            server:
                              description: The Prometheus server for the query. By default the one named default.
                              maxLength: 63
                              minLength: 1
                              nullable: true
                              type: string
                            unitCapacity:
                              description: How much of it one pod or node serves at 100%. Not needed in forecast.covariates.
                              x-kubernetes-preserve-unknown-fields: true
                          required:
                          - name
                          type: object
                        object:
                          description: One object's metric in custom.metrics.k8s.io.
                          nullable: true
                          properties:
                            describedObject:
                              description: The object in this namespace that the metric describes.
                              properties:
                                apiVersion:
                                  description: Such as apps/v1.
                                  maxLength: 317
                                  pattern: ^([a-z0-9][a-z0-9.-]*/)?v[a-z0-9]+$
                                  type: string
                                kind:
                                  description: Such as Deployment.
                                  maxLength: 63
                                  minLength: 1
                                  type: string
                                name:
                                  description: The object's name.
                                  maxLength: 253
                                  pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                  type: string
                              required:
                              - apiVersion
                              - kind
                              - name
                              type: object
                            name:
                              description: The metric's name at the adapter.
                              maxLength: 253
                              minLength: 1
                              type: string
                            perPod:
                              default: false
                              description: The value is each pod's share and not the total, as with an HPA's target of type Value.
                              type: boolean
                            query:
                              description: PromQL for the same total, from which the history is loaded. An adapter has none.
                              maxLength: 8192
                              minLength: 1
                              nullable: true
                              type: string
                            selector:
                              description: Narrows it by its labels.
                              nullable: true
                              properties:
                                matchExpressions:
                                  description: Further requirements, which must all hold.
                                  items:
                                    properties:
                                      key:
                                        description: The label's name.
                                        type: string
                                      operator:
                                        description: In, NotIn, Exists or DoesNotExist.
                                        type: string
                                      values:
                                        description: At least one for In and NotIn, and none for the others.
                                        items:
                                          type: string
                                        type: array
                                    required:
                                    - key
                                    - operator
                                    type: object
                                  type: array
                                matchLabels:
                                  additionalProperties:
                                    type: string
                                  description: Labels that must all be present, with these values.
                                  type: object
                              type: object
                            server:
                              description: The Prometheus server for the query. By default the one named default.
                              maxLength: 63
                              minLength: 1
                              nullable: true
                              type: string
                            unitCapacity:
                              description: How much of it one pod or node serves at 100%. Not needed in forecast.covariates.
                              x-kubernetes-preserve-unknown-fields: true
                          required:
                          - describedObject
                          - name
                          type: object
                        pods:
                          description: The sum over the target's pods of a metric in custom.metrics.k8s.io.
                          nullable: true
                          properties:
                            name:
                              description: The metric's name at the adapter.
                              maxLength: 253
                              minLength: 1
                              type: string
                            query:
                              description: PromQL for the same total, from which the history is loaded. An adapter has none.
                              maxLength: 8192
                              minLength: 1
                              nullable: true
                              type: string
                            selector:
                              description: Narrows it by its labels.
                              nullable: true
                              properties:
                                matchExpressions:
                                  description: Further requirements, which must all hold.
                                  items:
                                    properties:
                                      key:
                                        description: The label's name.
                                        type: string
                                      operator:
                                        description: In, NotIn, Exists or DoesNotExist.
                                        type: string
                                      values:
                                        description: At least one for In and NotIn, and none for the others.
                                        items:
                                          type: string
                                        type: array
                                    required:
                                    - key
                                    - operator
                                    type: object
                                  type: array
                                matchLabels:
                                  additionalProperties:
                                    type: string
                                  description: Labels that must all be present, with these values.
                                  type: object
                              type: object
                            server:
                              description: The Prometheus server for the query. By default the one named default.
                              maxLength: 63
                              minLength: 1
                              nullable: true
                              type: string
                            unitCapacity:
                              description: How much of it one pod or node serves at 100%. Not needed in forecast.covariates.
                              x-kubernetes-preserve-unknown-fields: true
                          required:
                          - name
                          type: object
                        prometheus:
                          description: Any total that Prometheus can compute.
                          nullable: true
                          properties:
                            emptyMeansZero:
                              default: false
                              description: Read an empty result as no load. Otherwise it is a gap, and holds scale-in.
                              type: boolean
                            query:
                              description: "PromQL that gives one series: a total, which does not change when the target is resized."
                              maxLength: 8192
                              minLength: 1
                              type: string
                            server:
                              default: default
                              description: One of the operator's Prometheus servers.
                              maxLength: 63
                              minLength: 1
                              type: string
                            unitCapacity:
                              description: How much of that total one pod or node serves at 100%. Not needed in forecast.covariates.
                              x-kubernetes-preserve-unknown-fields: true
                          required:
                          - query
                          type: object
                        resource:
                          description: The CPU or memory that the target's pods or nodes use.
                          nullable: true
                          properties:
                            container:
                              description: Measure this container alone, so that an idle sidecar cannot hide a busy application.
                              maxLength: 63
                              minLength: 1
                              nullable: true
                              type: string
                            name:
                              description: The resource to measure.
                              enum:
                              - cpu
                              - memory
                              type: string
                            query:
                              description: PromQL for the total usage in cores or bytes, in place of the query that Foresail writes.
                              maxLength: 8192
                              minLength: 1
                              nullable: true
                              type: string
                            server:
                              description: One of the operator's Prometheus servers. By default the one named default, if there is one.
                              maxLength: 63
                              minLength: 1
                              nullable: true
                              type: string
                            source:
                              default: MetricsAPI
                              description: Where the present usage is read. History is always back-filled from Prometheus.
                              enum:
                              - MetricsAPI
                              - Prometheus
                              type: string
                            unitCapacity:
                              description: One unit's capacity, in place of the pods' requests or the nodes' allocatable.
                              x-kubernetes-preserve-unknown-fields: true
                          required:
                          - name
                          type: object
                      type: object
                      x-kubernetes-validations:
                      - message: set one of resource, prometheus, pods, object and external
                        rule: "[has(self.resource), has(self.prometheus), has(self.pods), has(self.object), has(self.external)].exists_one(set, set)"
                    maxItems: 8
                    type: array
                  history:
                    default: 14d
                    description: How much history is kept, at most 90d.
                    maxLength: 32
                    pattern: ^([0-9]{1,7}[smhdw]){1,4}$
                    type: string
                  model:
                    default: auto
                    description: auto keeps comparing the models and uses the best, and none scales on the present load alone. Or name a model.
                    maxLength: 100
                    type: string
                    x-kubernetes-validations:
                    - message: must be auto, none or one of last, peak, mean, floor, seasonal, seasonal-rise, seasonal-peak, linear, arima, knn, ame-wpc, esdnn, rnn, gru, lstm, gru-ed, attention-lstm, bilstm, mag-d
                      rule: self in ['auto', 'none'] || self.matches('^(last|peak|mean|floor|seasonal|seasonal-rise|seasonal-peak|linear|arima|knn|ame-wpc|esdnn|rnn|gru|lstm|gru-ed|attention-lstm|bilstm|mag-d)(:[a-z0-9,-]+)?$')
                  retrainInterval:
                    default: 1d
                    description: How often models are retrained. They are retrained sooner if their error grows.
                    maxLength: 32
                    pattern: ^([0-9]{1,7}[smhdw]){1,4}$
                    type: string
                  seasons:
                    default:
                    - 1d
                    - 7d
                    description: Periods at which the load is known to repeat. One more is looked for in the data.
                    items:
                      maxLength: 32
                      pattern: ^([0-9]{1,7}[smhdw]){1,4}$
                      type: string
                    maxItems: 4
                    type: array
                  step:
                    default: 1m
                    description: The interval between the samples in the history, from 1s to 1h.
                    maxLength: 21
                    pattern: ^([0-9]{1,6}[smh]){1,3}$
                    type: string
                    x-kubernetes-validations:
                    - message: must be from 1s to 1h
                      rule: duration(self) >= duration('1s') && duration(self) <= duration('1h')
                  timeZone:
                    default: UTC
                    description: The IANA time zone whose clock daily and weekly seasons follow.
                    maxLength: 64
                    type: string
                type: object
              leaveReplicas:
                description: "For a workload: never write its count, which stays its owner's or its autoscaler's. Only requests are then sized."
                type: boolean
              maxReplicas:
                description: The most replicas or nodes.
                format: int32
                minimum: 1.0
                type: integer
              metrics:
                description: |-
                  The metrics to scale on; the one that needs the most replicas decides. By default CPU, and for a node pool CPU
                  and memory. The Headroom strategy measures pods' requests in place of usage, and by default also covers every
                  other resource that limits the pool.
                items:
                  properties:
                    external:
                      description: The sum of a metric's series in external.metrics.k8s.io.
                      nullable: true
                      properties:
                        name:
                          description: The metric's name at the adapter.
                          maxLength: 253
                          minLength: 1
                          type: string
                        perPod:
                          default: false
                          description: The value is each pod's share and not the total, as with an HPA's target of type Value.
                          type: boolean
                        query:
                          description: PromQL for the same total, from which the history is loaded. An adapter has none.
                          maxLength: 8192
                          minLength: 1
                          nullable: true
                          type: string
                        selector:
                          description: Narrows it by its labels.
                          nullable: true
                          properties:
                            matchExpressions:
                              description: Further requirements, which must all hold.
                              items:
                                properties:
                                  key:
                                    description: The label's name.
                                    type: string
                                  operator:
                                    description: In, NotIn, Exists or DoesNotExist.
                                    type: string
                                  values:
                                    description: At least one for In and NotIn, and none for the others.
                                    items:
                                      type: string
                                    type: array
                                required:
                                - key
                                - operator
                                type: object
                              type: array
                            matchLabels:
                              additionalProperties:
                                type: string
                              description: Labels that must all be present, with these values.
                              type: object
                          type: object
                        server:
                          description: The Prometheus server for the query. By default the one named default.
                          maxLength: 63
                          minLength: 1
                          nullable: true
                          type: string
                        unitCapacity:
                          description: How much of it one pod or node serves at 100%. Not needed in forecast.covariates.
                          x-kubernetes-preserve-unknown-fields: true
                      required:
                      - name
                      type: object
                    object:
                      description: One object's metric in custom.metrics.k8s.io.
                      nullable: true
                      properties:
                        describedObject:
                          description: The object in this namespace that the metric describes.
                          properties:
                            apiVersion:
                              description: Such as apps/v1.
                              maxLength: 317
                              pattern: ^([a-z0-9][a-z0-9.-]*/)?v[a-z0-9]+$
                              type: string
                            kind:
                              description: Such as Deployment.
                              maxLength: 63
                              minLength: 1
                              type: string
                            name:
                              description: The object's name.
                              maxLength: 253
                              pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                              type: string
                          required:
                          - apiVersion
                          - kind
                          - name
                          type: object
                        name:
                          description: The metric's name at the adapter.
                          maxLength: 253
                          minLength: 1
                          type: string
                        perPod:
                          default: false
                          description: The value is each pod's share and not the total, as with an HPA's target of type Value.
                          type: boolean
                        query:
                          description: PromQL for the same total, from which the history is loaded. An adapter has none.
                          maxLength: 8192
                          minLength: 1
                          nullable: true
                          type: string
                        selector:
                          description: Narrows it by its labels.
                          nullable: true
                          properties:
                            matchExpressions:
                              description: Further requirements, which must all hold.
                              items:
                                properties:
                                  key:
                                    description: The label's name.
                                    type: string
                                  operator:
                                    description: In, NotIn, Exists or DoesNotExist.
                                    type: string
                                  values:
                                    description: At least one for In and NotIn, and none for the others.
                                    items:
                                      type: string
                                    type: array
                                required:
                                - key
                                - operator
                                type: object
                              type: array
                            matchLabels:
                              additionalProperties:
                                type: string
                              description: Labels that must all be present, with these values.
                              type: object
                          type: object
                        server:
                          description: The Prometheus server for the query. By default the one named default.
                          maxLength: 63
                          minLength: 1
                          nullable: true
                          type: string
                        unitCapacity:
                          description: How much of it one pod or node serves at 100%. Not needed in forecast.covariates.
                          x-kubernetes-preserve-unknown-fields: true
                      required:
                      - describedObject
                      - name
                      type: object
                    pods:
                      description: The sum over the target's pods of a metric in custom.metrics.k8s.io.
                      nullable: true
                      properties:
                        name:
                          description: The metric's name at the adapter.
                          maxLength: 253
                          minLength: 1
                          type: string
                        query:
                          description: PromQL for the same total, from which the history is loaded. An adapter has none.
                          maxLength: 8192
                          minLength: 1
                          nullable: true
                          type: string
                        selector:
                          description: Narrows it by its labels.
                          nullable: true
                          properties:
                            matchExpressions:
                              description: Further requirements, which must all hold.
                              items:
                                properties:
                                  key:
                                    description: The label's name.
                                    type: string
                                  operator:
                                    description: In, NotIn, Exists or DoesNotExist.
                                    type: string
                                  values:
                                    description: At least one for In and NotIn, and none for the others.
                                    items:
                                      type: string
                                    type: array
                                required:
                                - key
                                - operator
                                type: object
                              type: array
                            matchLabels:
                              additionalProperties:
                                type: string
                              description: Labels that must all be present, with these values.
                              type: object
                          type: object
                        server:
                          description: The Prometheus server for the query. By default the one named default.
                          maxLength: 63
                          minLength: 1
                          nullable: true
                          type: string
                        unitCapacity:
                          description: How much of it one pod or node serves at 100%. Not needed in forecast.covariates.
                          x-kubernetes-preserve-unknown-fields: true
                      required:
                      - name
                      type: object
                    prometheus:
                      description: Any total that Prometheus can compute.
                      nullable: true
                      properties:
                        emptyMeansZero:
                          default: false
                          description: Read an empty result as no load. Otherwise it is a gap, and holds scale-in.
                          type: boolean
                        query:
                          description: "PromQL that gives one series: a total, which does not change when the target is resized."
                          maxLength: 8192
                          minLength: 1
                          type: string
                        server:
                          default: default
                          description: One of the operator's Prometheus servers.
                          maxLength: 63
                          minLength: 1
                          type: string
                        unitCapacity:
                          description: How much of that total one pod or node serves at 100%. Not needed in forecast.covariates.
                          x-kubernetes-preserve-unknown-fields: true
                      required:
                      - query
                      type: object
                    resource:
                      description: The CPU or memory that the target's pods or nodes use.
                      nullable: true
                      properties:
                        container:
                          description: Measure this container alone, so that an idle sidecar cannot hide a busy application.
                          maxLength: 63
                          minLength: 1
                          nullable: true
                          type: string
                        name:
                          description: The resource to measure.
                          enum:
                          - cpu
                          - memory
                          type: string
                        query:
                          description: PromQL for the total usage in cores or bytes, in place of the query that Foresail writes.
                          maxLength: 8192
                          minLength: 1
                          nullable: true
                          type: string
                        server:
                          description: One of the operator's Prometheus servers. By default the one named default, if there is one.
                          maxLength: 63
                          minLength: 1
                          nullable: true
                          type: string
                        source:
                          default: MetricsAPI
                          description: Where the present usage is read. History is always back-filled from Prometheus.
                          enum:
                          - MetricsAPI
                          - Prometheus
                          type: string
                        unitCapacity:
                          description: One unit's capacity, in place of the pods' requests or the nodes' allocatable.
                          x-kubernetes-preserve-unknown-fields: true
                      required:
                      - name
                      type: object
                  type: object
                  x-kubernetes-validations:
                  - message: set one of resource, prometheus, pods, object and external
                    rule: "[has(self.resource), has(self.prometheus), has(self.pods), has(self.object), has(self.external)].exists_one(set, set)"
                maxItems: 4
                type: array
              minReplicas:
                default: 1
                description: The fewest replicas or nodes. 0 needs metrics that exist without pods, or the Headroom strategy.
                format: int32
                minimum: 0.0
                type: integer
              mode:
                default: Active
                description: |-
                  Observe forecasts and reports, and writes nothing to the target. Publish also serves the count, for a KEDA
                  trigger or an HPA's metric to read.
                enum:
                - Active
                - Observe
                - Publish
                type: string
              nodePool:
                description: When present, the units are nodes and the load is their utilisation.
                nullable: true
                properties:
                  allowUndrainedScaleIn:
                    default: false
                    description: "Scale: also shrink a target that chooses for itself which node goes. Foresail then drains nothing."
                    type: boolean
                  drainTimeout:
                    default: 10m
                    description: A drain whose stage lasts longer than this is undone.
                    maxLength: 21
                    pattern: ^([0-9]{1,6}[smh]){1,3}$
                    type: string
                  maxParallelDrains:
                    default: 1
                    description: How many nodes may drain at once.
                    format: int32
                    maximum: 100.0
                    minimum: 1.0
                    type: integer
                  placeholder:
                    default: Pods
                    description: "Headroom: what holds the spare room."
                    enum:
                    - Pods
                    - CapacityBuffer
                    type: string
                  selector:
                    description: The pool's nodes.
                    properties:
                      matchExpressions:
                        description: Further requirements, which must all hold.
                        items:
                          properties:
                            key:
                              description: The label's name.
                              type: string
                            operator:
                              description: In, NotIn, Exists or DoesNotExist.
                              type: string
                            values:
                              description: At least one for In and NotIn, and none for the others.
                              items:
                                type: string
                              type: array
                          required:
                          - key
                          - operator
                          type: object
                        type: array
                      matchLabels:
                        additionalProperties:
                          type: string
                        description: Labels that must all be present, with these values.
                        type: object
                    type: object
                    x-kubernetes-validations:
                    - message: must not be empty, which would select every node
                      rule: (has(self.matchLabels) && size(self.matchLabels) > 0) || (has(self.matchExpressions) && size(self.matchExpressions) > 0)
                  strategy:
                    default: Scale
                    description: |-
                      Scale resizes a /scale object, Standby parks the surplus hosts of a fixed fleet, and Headroom makes another
                      autoscaler add nodes early.
                    enum:
                    - Scale
                    - Standby
                    - Headroom
                    type: string
                required:
                - selector
                type: object
              nodeRoom:
                description: |-
                  For a workload: also forecast one node start-up ahead, and hold room for the extra replicas with placeholder
                  pods, so that Karpenter or Cluster Autoscaler has their nodes ready.
                nullable: true
                properties:
                  nodeStartupTime:
                    default: 5m
                    description: How long a new node takes to become ready, at most 120 steps.
                    maxLength: 21
                    pattern: ^([0-9]{1,6}[smh]){1,3}$
                    type: string
                type: object
              recoveryTime:
                description: How long scale-in is held after a start or a metrics outage. By default five steps, and at most 5m.
                maxLength: 21
                nullable: true
                pattern: ^([0-9]{1,6}[smh]){1,3}$
                type: string
              requests:
                description: "For a workload: also size its containers' requests, in place. Only the Active mode changes them."
                nullable: true
                properties:
                  allowDowntime:
                    description: With `allowEviction`, evict a workload's only pod too. It serves nothing until its replacement is ready.
                    type: boolean
                  allowEviction:
                    description: Evict a pod that cannot grow on a busy node. CPU requests then follow the forecast at a fixed count too.
                    type: boolean
                  containers:
                    description: The containers to size, the application first. Others keep their template's size.
                    items:
                      properties:
                        cpu:
                          description: Size its CPU request, under the scaler's promise.
                          nullable: true
                          properties:
                            max:
                              description: The largest request. By default, a request grows past the template's only where no more replicas are allowed.
                              x-kubernetes-preserve-unknown-fields: true
                            min:
                              description: The smallest request. By default 25m, or the template's if that is less.
                              x-kubernetes-preserve-unknown-fields: true
                            moveLimit:
                              default: false
                              description: In a Guaranteed pod, move the limit with the request. Without this, such a pod's CPU is left alone.
                              type: boolean
                          type: object
                        memory:
                          description: Size its memory request by the peaks of the last two weeks.
                          nullable: true
                          properties:
                            max:
                              description: The largest request. By default the container's limit. If it is above that limit, the limit may rise too.
                              x-kubernetes-preserve-unknown-fields: true
                            min:
                              description: The smallest request. By default 32Mi, or the template's if that is less.
                              x-kubernetes-preserve-unknown-fields: true
                            withVolumes:
                              description: Size it in a pod with persistent volumes too. The memory of such a pod is often page cache, whose use says little of the need.
                              type: boolean
                          type: object
                        name:
                          description: The name of a container or a sidecar.
                          maxLength: 63
                          minLength: 1
                          type: string
                      required:
                      - name
                      type: object
                      x-kubernetes-validations:
                      - message: "set cpu, memory or both; cpu: {} takes the default bounds"
                        rule: has(self.cpu) || has(self.memory)
                    maxItems: 4
                    minItems: 1
                    type: array
                required:
                - containers
                type: object
                x-kubernetes-validations:
                - message: requests.allowDowntime needs allowEviction; set both or neither
                  rule: "!self.?allowDowntime.orValue(false) || self.?allowEviction.orValue(false)"
              scaleTargetRef:
                description: |-
                  Anything in this namespace with a /scale subresource, or a HorizontalPodAutoscaler or KEDA ScaledObject,
                  whose minimum is then raised. Left out for the Standby and Headroom strategies.
                nullable: true
                properties:
                  apiVersion:
                    description: Such as apps/v1.
                    maxLength: 317
                    pattern: ^([a-z0-9][a-z0-9.-]*/)?v[a-z0-9]+$
                    type: string
                  kind:
                    description: Such as Deployment.
                    maxLength: 63
                    minLength: 1
                    type: string
                  name:
                    description: The object's name.
                    maxLength: 253
                    pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                    type: string
                required:
                - apiVersion
                - kind
                - name
                type: object
              schedules:
                description: Higher minimums for recurring times. For a single date, use a LoadEvent.
                items:
                  properties:
                    cron:
                      description: When the event starts, in five cron fields. The minimum is raised early enough for the pods or nodes to be ready.
                      maxLength: 200
                      minLength: 1
                      type: string
                    duration:
                      description: How long the event lasts.
                      maxLength: 32
                      pattern: ^([0-9]{1,7}[smhdw]){1,4}$
                      type: string
                    minReplicas:
                      description: The minimum replicas or nodes during the event.
                      format: int32
                      minimum: 0.0
                      type: integer
                    timeZone:
                      description: An IANA time zone. By default that of the forecast.
                      maxLength: 64
                      nullable: true
                      type: string
                  required:
                  - cron
                  - duration
                  - minReplicas
                  type: object
                maxItems: 64
                type: array
              startupTime:
                description: How long a new pod or node takes to become ready, at most 120 steps. Learned when left out.
                maxLength: 21
                nullable: true
                pattern: ^([0-9]{1,6}[smh]){1,3}$
                type: string
              threshold:
                default: 80
                description: The percentage of ready capacity that demand should stay under.
                format: int32
                maximum: 1000.0
                minimum: 1.0
                type: integer
              warmupTime:
                description: For this long after it first turns Ready, a pod's CPU counts for no more than that of the settled pods.
                maxLength: 21
                nullable: true
                pattern: ^([0-9]{1,6}[smh]){1,3}$
                type: string
            required:
            - maxReplicas
            type: object
            x-kubernetes-validations:
            - message: minReplicas must not exceed maxReplicas
              rule: self.minReplicas <= self.maxReplicas
            - message: scaleTargetRef is required, except with the Standby and Headroom strategies, which take none
              rule: has(self.scaleTargetRef) == (!has(self.nodePool) || self.nodePool.strategy == 'Scale')
            - message: minReplicas can be 0 only for a workload whose metrics are all prometheus, object or external totals, or with the Headroom strategy
              rule: "self.minReplicas > 0 || (has(self.nodePool) ? self.nodePool.strategy == 'Headroom' : has(self.metrics) && size(self.metrics) > 0 && self.metrics.all(m, has(m.prometheus) || (has(m.object) && !m.object.perPod) || (has(m.external) && !m.external.perPod)))"
            - message: startupTime can be at most 120 steps; choose a longer forecast.step
              rule: "!has(self.startupTime) || duration(self.startupTime).getSeconds() <= 120 * duration(self.forecast.step).getSeconds()"
            - message: a node pool has no containers; remove container
              rule: "!has(self.nodePool) || !has(self.metrics) || self.metrics.all(m, !has(m.resource) || !has(m.resource.container))"
            - message: nodeRoom is for a workload; a nodePool has the Headroom strategy
              rule: "!has(self.nodePool) || !has(self.nodeRoom)"
            - message: baseline is for a workload; a nodePool has no HPA
              rule: "!has(self.nodePool) || !has(self.baseline)"
            - message: the Publish mode is for a workload
              rule: "!has(self.nodePool) || self.mode != 'Publish'"
            - message: leaveReplicas is for a workload
              rule: "!has(self.nodePool) || !self.?leaveReplicas.orValue(false)"
            - message: requests is for a workload
              rule: "!has(self.nodePool) || !has(self.requests)"
          status:
            default:
              observedGeneration: -1
            description: What happened and why. Counts and conditions are written when they change, and the rest at least every 5 minutes.
            nullable: true
            properties:
              conditions:
                description: Ready, and the conditions that explain it.
                items:
                  properties:
                    lastTransitionTime:
                      description: When the status last changed.
                      format: date-time
                      type: string
                    message:
                      description: Why, for people.
                      type: string
                    observedGeneration:
                      description: The generation of the spec that was judged.
                      format: int64
                      nullable: true
                      type: integer
                    reason:
                      description: Why, in one word for programs.
                      type: string
                    status:
                      description: True, False or Unknown.
                      type: string
                    type:
                      description: What the condition is about.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              currentReplicas:
                description: The count that the target asks for.
                format: int64
                nullable: true
                type: integer
              decisions:
                description: The last ten changes of count or size, oldest first. `foresail explain --at` has those of the last week.
                items:
                  properties:
                    message:
                      description: The counts and the reason.
                      type: string
                    time:
                      description: When it was made.
                      format: date-time
                      type: string
                  required:
                  - message
                  - time
                  type: object
                type: array
              desiredReplicas:
                description: The count that Foresail wants, or in Observe mode would want.
                format: int64
                nullable: true
                type: integer
              metrics:
                description: One entry for each metric.
                items:
                  properties:
                    certainty:
                      description: "What the demand is worth: Exact, LowerBound while pods are saturated, or Unknown while part is not reported."
                      nullable: true
                      type: string
                    demand:
                      description: The present total. Absent when it could not be read.
                      format: double
                      nullable: true
                      type: number
                    error:
                      description: Why it could not be read.
                      nullable: true
                      type: string
                    forecast:
                      description: Absent while there is too little history.
                      nullable: true
                      properties:
                        errorPercent:
                          description: Its mean absolute error out of sample, in percent of the mean load. Absent until it has a record.
                          format: double
                          nullable: true
                          type: number
                        model:
                          description: The model in use.
                          type: string
                        reason:
                          description: Why it was chosen.
                          type: string
                        until:
                          description: The end of the forecast.
                          format: date-time
                          type: string
                        upperBound:
                          description: What demand should stay under until then, at the confidence asked for.
                          format: double
                          type: number
                        values:
                          description: The point forecast, in at most twelve even parts.
                          items:
                            format: double
                            type: number
                          type: array
                      required:
                      - model
                      - reason
                      - until
                      - upperBound
                      - values
                      type: object
                    history:
                      description: How much measured history there is.
                      type: string
                    idlePerPod:
                      description: The CPU that each pod has used however many there were, by idling or at a ceiling. It counts as a pod's capacity.
                      format: double
                      nullable: true
                      type: number
                    lastSampleTime:
                      description: When it was last read.
                      format: date-time
                      nullable: true
                      type: string
                    name:
                      description: CPU, memory, an adapter's name for it, or query and its position.
                      type: string
                    seasons:
                      description: The seasons in use.
                      items:
                        type: string
                      type: array
                    servedPerPod:
                      description: The most CPU that the pods have been seen to use, each. No plan counts on much more.
                      format: double
                      nullable: true
                      type: number
                    unitCapacity:
                      description: How much of it one unit can serve.
                      format: double
                      nullable: true
                      type: number
                  required:
                  - history
                  - name
                  type: object
                type: array
              mode:
                description: The mode in force, which is Observe while an admin's switch is on.
                enum:
                - Active
                - Observe
                - Publish
                - null
                nullable: true
                type: string
              nodePool:
                description: The state of a node pool.
                nullable: true
                properties:
                  awaitedSince:
                    description: Since when the count has asked for a node that has not come.
                    format: date-time
                    nullable: true
                    type: string
                  blocker:
                    description: Why the pool cannot be brought to the desired size.
                    nullable: true
                    type: string
                  draining:
                    description: The nodes that are being removed, or wait for their turn.
                    items:
                      type: string
                    type: array
                  failedDrains:
                    description: The drains in a row that ran out of time or left a pod Pending. Each makes the next wait longer.
                    nullable: true
                    properties:
                      cause:
                        description: The cause of the last.
                        type: string
                      count:
                        description: How many there have been.
                        format: int64
                        type: integer
                      last:
                        description: When the last ended.
                        format: date-time
                        type: string
                      since:
                        description: When the first of them began.
                        format: date-time
                        type: string
                    required:
                    - cause
                    - count
                    - last
                    - since
                    type: object
                  failedScaleOuts:
                    description: The tries to add nodes that have failed in a row. Each makes the next wait longer.
                    nullable: true
                    properties:
                      cause:
                        description: The cause of the last.
                        type: string
                      count:
                        description: How many there have been.
                        format: int64
                        type: integer
                      last:
                        description: When the last ended.
                        format: date-time
                        type: string
                      since:
                        description: When the first of them began.
                        format: date-time
                        type: string
                    required:
                    - cause
                    - count
                    - last
                    - since
                    type: object
                  ignoredPods:
                    description: The pending pods that ask for this pool, and that no new node would help.
                    nullable: true
                    type: string
                  joiningNodes:
                    default: 0
                    description: Nodes that have come, and may still take a while to serve.
                    format: int64
                    type: integer
                  node:
                    description: "Headroom: a typical node, by which the pool is still known when it has none."
                    nullable: true
                    properties:
                      capacity:
                        additionalProperties:
                          format: double
                          type: number
                        default: {}
                        description: What it has left after its DaemonSets, of each resource that limits the pool, in cores, bytes or pieces.
                        type: object
                      labels:
                        additionalProperties:
                          type: string
                        default: {}
                        description: Its labels.
                        type: object
                      pod:
                        additionalProperties:
                          format: double
                          type: number
                        description: What the pool's largest kind of pod requests. No placeholder is smaller.
                        type: object
                      taints:
                        default: []
                        description: The taints that reserve the pool.
                        items:
                          properties:
                            effect:
                              default: ""
                              description: Its effect.
                              type: string
                            key:
                              default: ""
                              description: The taint's key.
                              type: string
                            value:
                              default: ""
                              description: Its value.
                              type: string
                          type: object
                        type: array
                    type: object
                  readyNodes:
                    description: Nodes that are Ready and take pods.
                    format: int64
                    type: integer
                  scaleInStopped:
                    description: Why no node is removed until the spec changes.
                    nullable: true
                    type: string
                  sick:
                    description: Up to ten nodes that take no pods, each with the cause.
                    items:
                      type: string
                    type: array
                  standbyNodes:
                    description: Nodes that are parked.
                    format: int64
                    type: integer
                required:
                - readyNodes
                - standbyNodes
                type: object
              observedGeneration:
                description: The generation of the spec that this status describes.
                format: int64
                nullable: true
                type: integer
              placeholders:
                description: The placeholders that hold spare room.
                format: int64
                nullable: true
                type: integer
              promiseKept:
                description: The percentage of about the last week in which demand was under the threshold, or in Observe mode would have been.
                format: double
                nullable: true
                type: number
              publishedReplicas:
                description: "In Publish mode: the count that other autoscalers are told."
                format: int64
                nullable: true
                type: integer
              reactiveReplicas:
                description: The count that the present load alone needs.
                format: int64
                nullable: true
                type: integer
              readyReplicas:
                description: The pods or nodes that serve.
                format: int64
                nullable: true
                type: integer
              reason:
                description: The reason for the desired count.
                nullable: true
                type: string
              requests:
                description: One entry for each request that is sized.
                items:
                  properties:
                    applied:
                      description: Whether the pods are asked for it. Otherwise it is advice.
                      type: boolean
                    container:
                      description: The container's name.
                      type: string
                    desired:
                      description: The request that Foresail wants, or would want if it could resize.
                      format: double
                      type: number
                    granted:
                      description: The mean of what the pods have been granted.
                      format: double
                      type: number
                    initial:
                      description: "The request that a new pod is created with: the steady size, or more for its start."
                      format: double
                      nullable: true
                      type: number
                    lastKillTime:
                      description: The last OOM kill, eviction, restart or throttling that it allows for.
                      format: date-time
                      nullable: true
                      type: string
                    reason:
                      description: The reason for it.
                      type: string
                    recentResizes:
                      default: 0.0
                      description: How often it had changed in the hours before that. The more often, the larger the next change must be.
                      format: double
                      type: number
                    releaseTime:
                      description: When that took the place of another.
                      format: date-time
                      nullable: true
                      type: string
                    resource:
                      description: The resource. Amounts are in cores or bytes.
                      enum:
                      - cpu
                      - memory
                      type: string
                    retryTime:
                      description: After such harm, the request is not under the template's before this time.
                      format: date-time
                      nullable: true
                      type: string
                    revision:
                      description: The revision of the newest pod.
                      type: string
                    setbacks:
                      description: How often harm has lately followed a shrink.
                      format: int64
                      nullable: true
                      type: integer
                    since:
                      description: When the desired request last changed.
                      format: date-time
                      type: string
                    startup:
                      description: The most CPU that a pod has used to start.
                      format: double
                      nullable: true
                      type: number
                    template:
                      description: What the pod template asks for.
                      format: double
                      type: number
                    workload:
                      description: The workload's name.
                      type: string
                  required:
                  - applied
                  - container
                  - desired
                  - granted
                  - reason
                  - resource
                  - since
                  - template
                  - workload
                  type: object
                type: array
              savings:
                description: "For a workload: what it has used, beside a model of an HPA on the same load."
                nullable: true
                properties:
                  baseline:
                    description: The settings of the HPA, as in spec.baseline.
                    properties:
                      behavior:
                        description: Its behavior block, with the HPA's defaults.
                        nullable: true
                        properties:
                          scaleDown:
                            description: By default a window of 300 seconds, and 100% every 15 seconds.
                            nullable: true
                            properties:
                              policies:
                                description: Limits on the rate of change.
                                items:
                                  properties:
                                    periodSeconds:
                                      description: The length of the period.
                                      format: int32
                                      maximum: 1800.0
                                      minimum: 1.0
                                      type: integer
                                    type:
                                      description: Pods counts units, which in a node pool are nodes.
                                      enum:
                                      - Pods
                                      - Percent
                                      type: string
                                    value:
                                      description: The change allowed in one period.
                                      format: int32
                                      minimum: 1.0
                                      type: integer
                                  required:
                                  - periodSeconds
                                  - type
                                  - value
                                  type: object
                                maxItems: 16
                                minItems: 1
                                nullable: true
                                type: array
                              selectPolicy:
                                description: "Which policy applies: the one that allows most, the one that allows least, or no change at all."
                                enum:
                                - Max
                                - Min
                                - Disabled
                                - null
                                nullable: true
                                type: string
                              stabilizationWindowSeconds:
                                description: The most cautious count that was wanted within this time is used.
                                format: int32
                                maximum: 3600.0
                                minimum: 0.0
                                nullable: true
                                type: integer
                              tolerance:
                                description: A change of no more than this share of the count is not made. By default 0.
                                x-kubernetes-preserve-unknown-fields: true
                            type: object
                          scaleUp:
                            description: By default no window, and the larger of 4 units and 100% every 15 seconds.
                            nullable: true
                            properties:
                              policies:
                                description: Limits on the rate of change.
                                items:
                                  properties:
                                    periodSeconds:
                                      description: The length of the period.
                                      format: int32
                                      maximum: 1800.0
                                      minimum: 1.0
                                      type: integer
                                    type:
                                      description: Pods counts units, which in a node pool are nodes.
                                      enum:
                                      - Pods
                                      - Percent
                                      type: string
                                    value:
                                      description: The change allowed in one period.
                                      format: int32
                                      minimum: 1.0
                                      type: integer
                                  required:
                                  - periodSeconds
                                  - type
                                  - value
                                  type: object
                                maxItems: 16
                                minItems: 1
                                nullable: true
                                type: array
                              selectPolicy:
                                description: "Which policy applies: the one that allows most, the one that allows least, or no change at all."
                                enum:
                                - Max
                                - Min
                                - Disabled
                                - null
                                nullable: true
                                type: string
                              stabilizationWindowSeconds:
                                description: The most cautious count that was wanted within this time is used.
                                format: int32
                                maximum: 3600.0
                                minimum: 0.0
                                nullable: true
                                type: integer
                              tolerance:
                                description: A change of no more than this share of the count is not made. By default 0.
                                x-kubernetes-preserve-unknown-fields: true
                            type: object
                        type: object
                      maxReplicas:
                        description: By default the scaler's.
                        format: int32
                        minimum: 1.0
                        nullable: true
                        type: integer
                      minReplicas:
                        description: By default the scaler's.
                        format: int32
                        minimum: 0.0
                        nullable: true
                        type: integer
                      targets:
                        additionalProperties:
                          format: double
                          type: number
                        description: "Its target utilisation in percent, by the names in status.metrics, such as {CPU: 50}."
                        maxProperties: 4
                        minProperties: 1
                        type: object
                    required:
                    - targets
                    type: object
                  comparedWith:
                    description: Where the HPA's settings come from.
                    type: string
                  coreHours:
                    default: 0.0
                    description: The cores that its pods have requested, times the hours.
                    format: double
                    type: number
                  gibibyteHours:
                    default: 0.0
                    description: The GiB of memory that its pods have requested, times the hours.
                    format: double
                    type: number
                  gpusPerPod:
                    description: The GPUs that one pod requests. Such a pod is priced by them alone.
                    format: double
                    nullable: true
                    type: number
                  hours:
                    description: The hours that were counted. Those in which the scaler did not run, or was held off, are not.
                    format: double
                    type: number
                  hpaCoreHours:
                    default: 0.0
                    description: The same for the HPA, whose pods would have the template's size.
                    format: double
                    type: number
                  hpaGibibyteHours:
                    default: 0.0
                    description: The same for the HPA.
                    format: double
                    type: number
                  hpaPromiseKept:
                    description: The percentage of the time that demand would have been under the threshold with the HPA.
                    format: double
                    nullable: true
                    type: number
                  hpaReplicaHours:
                    description: What the HPA would have used.
                    format: double
                    type: number
                  hpaReplicas:
                    description: The count that the HPA would have now.
                    format: int64
                    nullable: true
                    type: integer
                  mode:
                    description: The mode that is counted.
                    enum:
                    - Active
                    - Observe
                    - Publish
                    type: string
                  replicaHours:
                    description: What the workload has used, or in Observe mode would have.
                    format: double
                    type: number
                  since:
                    description: When counting began. All but the totals begins again with another mode or baseline.
                    format: date-time
                    type: string
                  totals:
                    description: The savings over the scaler's whole life.
                    nullable: true
                    properties:
                      couldHaveSaved:
                        description: In Observe mode.
                        properties:
                          coreHours:
                            description: The same in requested cores.
                            format: double
                            type: number
                          gibibyteHours:
                            description: The same in requested GiB of memory.
                            format: double
                            type: number
                          hours:
                            description: The hours that were counted.
                            format: double
                            type: number
                          replicaHours:
                            description: The baseline's replica-hours less the scaler's. Negative if the scaler took more.
                            format: double
                            type: number
                        required:
                        - coreHours
                        - gibibyteHours
                        - hours
                        - replicaHours
                        type: object
                      saved:
                        description: In the Active and Publish modes.
                        properties:
                          coreHours:
                            description: The same in requested cores.
                            format: double
                            type: number
                          gibibyteHours:
                            description: The same in requested GiB of memory.
                            format: double
                            type: number
                          hours:
                            description: The hours that were counted.
                            format: double
                            type: number
                          replicaHours:
                            description: The baseline's replica-hours less the scaler's. Negative if the scaler took more.
                            format: double
                            type: number
                        required:
                        - coreHours
                        - gibibyteHours
                        - hours
                        - replicaHours
                        type: object
                    required:
                    - couldHaveSaved
                    - saved
                    type: object
                required:
                - baseline
                - comparedWith
                - hours
                - hpaReplicaHours
                - mode
                - replicaHours
                - since
                type: object
              sets:
                description: "What currentReplicas and desiredReplicas are: a Count, or the Minimum of the autoscaler that is the target."
                enum:
                - Count
                - Minimum
                - Requests
                - null
                nullable: true
                type: string
              startupTime:
                description: The start-up time in use, given or learned.
                nullable: true
                type: string
              troubles:
                description: When the workload's pods last had each kind of trouble, whatever its cause.
                items:
                  properties:
                    kind:
                      description: What happened.
                      enum:
                      - OOMKilled
                      - Evicted
                      - Restarted
                      - NotReady
                      type: string
                    pod:
                      description: To which pod.
                      type: string
                    time:
                      description: When it last began.
                      format: date-time
                      type: string
                  required:
                  - kind
                  - pod
                  - time
                  type: object
                type: array
            type: object
        required:
        - spec
        title: PredictiveScaler
        type: object
    served: true
    storage: true
    subresources:
      status: {}
