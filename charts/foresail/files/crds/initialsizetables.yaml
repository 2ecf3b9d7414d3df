apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: initialsizetables.foresail.dev
spec:
  group: foresail.dev
  names:
    kind: InitialSizeTable
    plural: initialsizetables
    singular: initialsizetable
  scope: Namespaced
  versions:
  - name: v1alpha1
    schema:
      openAPIV3Schema:
        description: The requests that a namespace's new pods are created with. The operator writes it.
        properties:
          spec:
            description: A namespace has one, since the API server evaluates a policy once for each of its parameters.
            properties:
              workloads:
                additionalProperties:
                  properties:
                    requests:
                      description: One entry for each request that differs from the template's, in a new pod or in a running one.
                      items:
                        properties:
                          container:
                            description: The container's name.
                            type: string
                          moveLimit:
                            description: Whether the pod is Guaranteed, so that its limit moves with the request.
                            type: boolean
                          request:
                            description: What it gets instead.
                            type: string
                          resource:
                            description: The resource.
                            enum:
                            - cpu
                            - memory
                            type: string
                          template:
                            description: What the template asks for. A pod that asks for anything else is left as it is.
                            type: string
                        required:
                        - container
                        - moveLimit
                        - request
                        - resource
                        - template
                        type: object
                      type: array
                    scaler:
                      description: The name of the PredictiveScaler that sizes it.
                      type: string
                    selector:
                      description: The label selector of its pods.
                      type: string
                  required:
                  - requests
                  - scaler
                  - selector
                  type: object
                default: {}
                description: By the kind and name of the pods' controller, without a ReplicaSet's hash.
                type: object
            type: object
        required:
        - spec
        title: InitialSizeTable
        type: object
    served: true
    storage: true
