apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: forecaststates.foresail.dev
spec:
  group: foresail.dev
  names:
    kind: ForecastState
    plural: forecaststates
    singular: forecaststate
  scope: Namespaced
  versions:
  - name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A part of what a PredictiveScaler has learned. Written by the operator, and deleted with the scaler.
        properties:
          spec:
            description: History, weights and calibration, or a part of them.
            properties:
              checksum:
                description: The CRC-32 of data, in hexadecimal.
                type: string
              data:
                description: Compressed, in base64.
                type: string
              format:
                description: The version of the format of data.
                format: int32
                type: integer
            required:
            - checksum
            - data
            - format
            type: object
        required:
        - spec
        title: ForecastState
        type: object
    served: true
    storage: true
