apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: resizerecords.foresail.dev
spec:
  group: foresail.dev
  names:
    kind: ResizeRecord
    plural: resizerecords
    singular: resizerecord
  scope: Namespaced
  versions:
  - name: v1alpha1
    schema:
      openAPIV3Schema:
        description: What pods requested before a PredictiveScaler resized them. The operator deletes it once that is back.
        properties:
          spec:
            description: It has its scaler's name and no owner, since it is needed after the scaler is deleted.
            properties:
              originals:
                description: One entry for each request that was changed.
                items:
                  properties:
                    container:
                      description: The container's name.
                      type: string
                    equal:
                      description: Whether its limit was the same.
                      type: boolean
                    pod:
                      description: The pod's name.
                      type: string
                    request:
                      description: Its request, in cores or bytes.
                      format: double
                      type: number
                    resource:
                      description: The resource.
                      enum:
                      - cpu
                      - memory
                      type: string
                    uid:
                      description: Its UID.
                      type: string
                  required:
                  - container
                  - equal
                  - pod
                  - request
                  - resource
                  - uid
                  type: object
                type: array
              target:
                description: The scaler's target at the time.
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
              updated:
                description: When pods were last about to be resized.
                format: date-time
                type: string
            required:
            - originals
            - target
            - updated
            type: object
        required:
        - spec
        title: ResizeRecord
        type: object
    served: true
    storage: true
