apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: scalingpolicies.foresail.dev
spec:
  group: foresail.dev
  names:
    kind: ScalingPolicy
    plural: scalingpolicies
    singular: scalingpolicy
  scope: Cluster
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.mode
      name: Mode
      priority: 0
      type: string
    - jsonPath: .status.stages.active
      name: Active
      priority: 0
      type: integer
    - jsonPath: .status.stages.observing
      name: Observing
      priority: 0
      type: integer
    - jsonPath: .status.stages.backedOff
      name: Backed off
      priority: 0
      type: integer
    - jsonPath: .status.stages.paused
      name: Paused
      priority: 0
      type: integer
    - jsonPath: .status.stages.leftAlone
      name: Left alone
      priority: 0
      type: integer
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      priority: 0
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      priority: 0
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: Enrols workloads, and lets their scalers act once that is shown to be safe.
        properties:
          spec:
            description: Gives each workload that it selects a PredictiveScaler.
            properties:
              check:
                description: Your own test for harm, such as on latency or errors.
                nullable: true
                properties:
                  query:
                    description: PromQL that gives a series for each workload that is unwell, with the labels namespace and workload.
                    maxLength: 8192
                    minLength: 1
                    type: string
                  server:
                    default: default
                    description: One of the operator's Prometheus servers.
                    maxLength: 63
                    minLength: 1
                    type: string
                required:
                - query
                type: object
              defaults:
                default:
                  allowEviction: false
                  changeCost: null
                  confidence: null
                  forecast: null
                  threshold: null
                  warmupTime: null
                description: Settings for its scalers.
                properties:
                  allowEviction:
                    default: false
                    description: As in a PredictiveScaler's requests.
                    type: boolean
                  changeCost:
                    description: As in a PredictiveScaler.
                    maxLength: 21
                    nullable: true
                    pattern: ^([0-9]{1,6}[smh]){1,3}$
                    type: string
                  confidence:
                    description: As in a PredictiveScaler.
                    format: double
                    maximum: 99.99
                    minimum: 50.0
                    nullable: true
                    type: number
                  forecast:
                    description: As in a PredictiveScaler.
                    nullable: true
                    properties:
                      candidates:
                        description: Further models for auto to compare.
                        items:
                          maxLength: 100
                          type: string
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
                      timeZone:
                        default: UTC
                        description: The IANA time zone whose clock daily and weekly seasons follow.
                        maxLength: 64
                        type: string
                    type: object
                  threshold:
                    description: As in a PredictiveScaler.
                    format: int32
                    maximum: 1000.0
                    minimum: 1.0
                    nullable: true
                    type: integer
                  warmupTime:
                    description: As in a PredictiveScaler.
                    maxLength: 21
                    nullable: true
                    pattern: ^([0-9]{1,6}[smh]){1,3}$
                    type: string
                type: object
              maxShrinkPercent:
                description: The most that a request may shrink, in percent of its template's.
                format: int32
                maximum: 100.0
                minimum: 0.0
                nullable: true
                type: integer
              mode:
                default: Observe
                description: Observe only reports. Automatic makes a workload Active on evidence, and takes that back on harm. Active asks for no evidence.
                enum:
                - Observe
                - Automatic
                - Active
                type: string
              namespaceSelector:
                description: Chooses namespaces by their labels. By default all.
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
              promotion:
                default:
                  observeFor: 1d
                  waveInterval: 1h
                  waveSize: 10
                description: How Automatic makes workloads Active.
                properties:
                  observeFor:
                    default: 1d
                    description: How long a workload is observed first. It is also the wait after harm, which doubles each time up to 16 times that.
                    maxLength: 32
                    pattern: ^([0-9]{1,7}[smhdw]){1,4}$
                    type: string
                  waveInterval:
                    default: 1h
                    description: The least time between two waves.
                    maxLength: 32
                    pattern: ^([0-9]{1,7}[smhdw]){1,4}$
                    type: string
                  waveSize:
                    default: 10
                    description: The most workloads that are made Active at once.
                    format: int32
                    minimum: 1.0
                    type: integer
                type: object
              selector:
                description: Chooses Deployments, StatefulSets and Rollouts by their labels. By default all.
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
            type: object
          status:
            default:
              observedGeneration: -1
            description: Where its workloads stand.
            nullable: true
            properties:
              conditions:
                description: Ready, and WavesStopped while harm holds promotions back.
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
              lastWave:
                description: When it last promoted workloads.
                format: date-time
                nullable: true
                type: string
              leftAlone:
                description: Up to 500 workloads that get no scaler from it.
                items:
                  properties:
                    kind:
                      description: Its kind.
                      type: string
                    name:
                      description: Its name.
                      type: string
                    namespace:
                      description: Its namespace.
                      type: string
                    reason:
                      description: Why.
                      type: string
                  required:
                  - kind
                  - name
                  - namespace
                  - reason
                  type: object
                type: array
              observedGeneration:
                default: 0
                description: The generation of the spec that this status describes.
                format: int64
                type: integer
              stages:
                default:
                  active: 0
                  backedOff: 0
                  leftAlone: 0
                  observing: 0
                  paused: 0
                description: Its workloads by stage.
                properties:
                  active:
                    default: 0
                    description: Their scalers act.
                    format: int64
                    type: integer
                  backedOff:
                    default: 0
                    description: They observe again, and wait, since harm followed their promotion.
                    format: int64
                    type: integer
                  leftAlone:
                    default: 0
                    description: They get no scaler from it.
                    format: int64
                    type: integer
                  observing:
                    default: 0
                    description: Their scalers only report.
                    format: int64
                    type: integer
                  paused:
                    default: 0
                    description: An annotation has them observe.
                    format: int64
                    type: integer
                type: object
              waiting:
                description: What those that are not Active wait for.
                items:
                  properties:
                    example:
                      description: One of them, with the details.
                      type: string
                    reason:
                      description: One word for the cause.
                      type: string
                    workloads:
                      description: How many wait for it.
                      format: int64
                      type: integer
                  required:
                  - example
                  - reason
                  - workloads
                  type: object
                type: array
            type: object
        required:
        - spec
        title: ScalingPolicy
        type: object
    served: true
    storage: true
    subresources:
      status: {}
