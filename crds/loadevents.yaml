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
    - jsonPath: .status.scalers
      name: Scalers
      priority: 0
      type: string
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
              start:
                description: When it begins, such as 2027-11-26T08:00. Without an offset, it is in each scaler's forecast.timeZone.
                maxLength: 32
                pattern: ^[0-9]{4}-[0-9]{2}-[0-9]{2}([T ][0-9]{2}:[0-9]{2}(:[0-9]{2})?(Z|[+-][0-9]{2}:[0-9]{2})?)?$
                type: string
            required:
            - end
            - start
            type: object
            x-kubernetes-validations:
            - message: end must come after start
              rule: self.start.find('(Z|[+-][0-9]{2}:[0-9]{2})$') != self.end.find('(Z|[+-][0-9]{2}:[0-9]{2})$') || self.start.replace(' ', 'T') < self.end.replace(' ', 'T')
          status:
            description: Which scalers it reaches.
            nullable: true
            properties:
              scalers:
                default: []
                description: The names of the first 100.
                items:
                  type: string
                type: array
            type: object
        required:
        - spec
        title: LoadEvent
        type: object
    served: true
    storage: true
    subresources:
      status: {}
