apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: loadevents.foresail.dev
spec:
  group: foresail.dev
  names:
    kind: LoadEvent
    plural: loadevents
    singular: loadevent
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.start
      name: Start
      priority: 0
      type: string
    - jsonPath: .spec.end
      name: End
      priority: 0
      type: string
    - jsonPath: .spec.factor
      name: Factor
      priority: 0
      type: number
    - jsonPath: .spec.minReplicas
      name: Min
      priority: 0
      type: integer
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A dated event that the PredictiveScalers of its namespace prepare for, and do not learn as the usual load.
        properties:
          spec:
            description: A period in which the load is not the usual one, such as a sale or a load test. Scalers do not learn from it.
            properties:
              end:
                description: When it is over.
                maxLength: 32
                pattern: ^[0-9]{4}-[0-9]{2}-[0-9]{2}([T ][0-9]{2}:[0-9]{2}(:[0-9]{2})?(Z|[+-][0-9]{2}:[0-9]{2})?)?$
                type: string
              factor:
                description: The load will be this many times what is usual at those hours.
                format: double
                maximum: 1000.0
                minimum: 1.0
                nullable: true
                type: number
              minReplicas:
                description: A floor for the count of each scaler.
                format: int32
                minimum: 0.0
                nullable: true
                type: integer
              selector:
                description: Chooses scalers by their labels. By default it is for all in its namespace.
                nullable: true
                properties:
                  matchExpressions:
                    description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                    items:
                      description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                      properties:
                        key:
                          description: key is the label key that the selector applies to.
                          type: string
                        operator:
                          description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                          type: string
                        values:
                          description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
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
                    description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                    type: object
                type: object
              start:
                description: When it begins, such as 2027-11-26T08:00. Without an offset, it is in each scaler's forecast.timeZone.
                maxLength: 32
                pattern: ^[0-9]{4}-[0-9]{2}-[0-9]{2}([T ][0-9]{2}:[0-9]{2}(:[0-9]{2})?(Z|[+-][0-9]{2}:[0-9]{2})?)?$
                type: string
            required:
            - end
            - start
            type: object
        required:
        - spec
        title: LoadEvent
        type: object
    served: true
    storage: true
