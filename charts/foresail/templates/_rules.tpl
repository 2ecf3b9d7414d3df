{{- define "foresail.rules.scalers" }}
- {apiGroups: [foresail.dev], resources: [predictivescalers], verbs: [get, list, watch]}
- {apiGroups: [foresail.dev], resources: [predictivescalers/status], verbs: [update]}
{{- /* Changing the owner of an object, as when a restored state is adopted, takes the right to delete it. */}}
- {apiGroups: [foresail.dev], resources: [forecaststates], verbs: [get, create, update, delete]}
- {apiGroups: [foresail.dev], resources: [loadevents], verbs: [list, watch]}
- {apiGroups: [foresail.dev], resources: [loadevents/status], verbs: [patch]}
- {apiGroups: [events.k8s.io], resources: [events], verbs: [create]}
{{- range .root.Values.scaleTargets | default (list "*.*") }}
{{- $parts := splitList "." . }}
- {apiGroups: [{{ rest $parts | join "." | quote }}], resources: ["{{ first $parts }}/scale"], verbs: [get, patch]}
{{- end }}
{{- /* To see who set the count, how pods are started, and why they were not created. */}}
- {apiGroups: [apps], resources: [deployments, statefulsets], verbs: [get]}
- {apiGroups: [""], resources: [pods], verbs: [list, watch]}
- {apiGroups: [metrics.k8s.io], resources: [pods], verbs: [list]}
- {apiGroups: [custom.metrics.k8s.io, external.metrics.k8s.io], resources: ["*"], verbs: [get, list]}
- {apiGroups: [autoscaling], resources: [horizontalpodautoscalers], verbs: [get, list, watch, patch]}
- {apiGroups: [keda.sh], resources: [scaledobjects], verbs: [get, list, watch, patch]}
{{- /* To warn of one that changes the requests that a scaler sizes by. */}}
- {apiGroups: [autoscaling.k8s.io], resources: [verticalpodautoscalers], verbs: [list, watch]}
{{- /* To warn of a minimum at which no pod may be evicted. */}}
- {apiGroups: [policy], resources: [poddisruptionbudgets], verbs: [list, watch]}
{{- if include "foresail.resizes" .root }}
{{- /* This subresource can change a pod's resources, and nothing else of it. */}}
- {apiGroups: [""], resources: [pods/resize], verbs: [get, patch]}
- {apiGroups: [""], resources: [limitranges, resourcequotas], verbs: [list, watch]}
{{- /* For scalers that allow it. */}}
- {apiGroups: [""], resources: [pods/eviction], verbs: [create]}
- {apiGroups: [foresail.dev], resources: [initialsizetables], verbs: [list, watch, create, patch, delete]}
- {apiGroups: [foresail.dev], resources: [resizerecords], verbs: [list, watch, create, update, delete]}
{{- end }}
{{- if include "foresail.servesPolicies" .root }}
- {apiGroups: [foresail.dev], resources: [predictivescalers], verbs: [create, update, delete]}
- {apiGroups: [apps], resources: [deployments, statefulsets], verbs: [list, watch]}
- {apiGroups: [argoproj.io], resources: [rollouts], verbs: [list, watch]}
{{- end }}
{{- if include "foresail.sizingVersion" .root }}
{{- /* For dry runs. An admission policy refuses every pod. */}}
- {apiGroups: [""], resources: [pods], verbs: [create]}
{{- end }}
{{- if (.root.Values.nodeRoom).enabled }}
{{- /* For a workload's placeholders, and to leave its own pods their quota. */}}
- {apiGroups: [apps], resources: [deployments], verbs: [create, patch, delete]}
- {apiGroups: [""], resources: [resourcequotas], verbs: [list]}
{{- end }}
{{- end }}

{{- define "foresail.rules.policies" }}
- {apiGroups: [foresail.dev], resources: [scalingpolicies], verbs: [get, list, watch]}
- {apiGroups: [foresail.dev], resources: [scalingpolicies/status], verbs: [update]}
- {apiGroups: [""], resources: [namespaces], verbs: [list, watch]}
{{- end }}

{{- define "foresail.rules.lease" }}
- {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create]}
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  verbs: [get, update]
  resourceNames:
    - {{ include "foresail.name" .root }}
    {{- range .root.Values.shards }}
    - {{ include "foresail.name" $.root }}-{{ . }}
    {{- end }}
{{- end }}

{{/* To see how far a pod can grow, and whether its node is busy. */}}
{{- define "foresail.rules.room" }}
- {apiGroups: [""], resources: [nodes], verbs: [list, watch]}
- {apiGroups: [""], resources: [pods], verbs: [list]}
- {apiGroups: [metrics.k8s.io], resources: [nodes], verbs: [list]}
{{- $held := list }}
{{- range (lookup "v1" "Node" "" "").items }}
{{- if regexMatch "(^| )(foresail[.]dev/held|template[.]foresail[.]dev/)" (keys (.metadata.annotations | default dict) | join " ") }}
{{- $held = append $held .metadata.name }}
{{- end }}
{{- end }}
{{- with $held }}
{{- /* To release the nodes that an earlier release has held. The next upgrade finds none. */}}
- {apiGroups: [""], resources: [nodes], resourceNames: {{ toJson . }}, verbs: [patch]}
{{- end }}
{{- end }}

{{- define "foresail.rules.nodes" }}
- {apiGroups: [""], resources: [nodes], verbs: [get, list, watch, patch]}
- {apiGroups: [""], resources: [pods], verbs: [list, watch]}
{{- /* To know where a pod fits: affinities select namespaces by label, and nodes have only so many volumes and devices. */}}
- {apiGroups: [""], resources: [namespaces], verbs: [list, watch]}
- {apiGroups: [storage.k8s.io], resources: [csinodes], verbs: [list, watch]}
- {apiGroups: [resource.k8s.io], resources: [deviceclasses, resourceslices], verbs: [list, watch]}
- {apiGroups: [""], resources: [pods/eviction], verbs: [create]}
- {apiGroups: [""], resources: [persistentvolumeclaims, persistentvolumes], verbs: [get]}
- {apiGroups: [policy], resources: [poddisruptionbudgets], verbs: [list]}
- {apiGroups: [metrics.k8s.io], resources: [nodes], verbs: [list]}
{{- /* A static Karpenter pool belongs to no namespace. */}}
- {apiGroups: [karpenter.sh], resources: [nodepools/scale], verbs: [get, patch]}
{{- end }}

{{- define "foresail.rules.pools" }}
- {apiGroups: ["*"], resources: ["*/scale"], verbs: [get, patch]}
- {apiGroups: [cluster.x-k8s.io], resources: [machinedeployments, machinesets], verbs: [get, list]}
{{- /* To see a pause, and who else sets the count. */}}
- {apiGroups: [cluster.x-k8s.io], resources: [clusters, machinepools], verbs: [get]}
- {apiGroups: [cluster.x-k8s.io], resources: [machines], verbs: [get, list, patch]}
- {apiGroups: [apps], resources: [deployments], verbs: [get, create, patch, delete]}
- {apiGroups: [""], resources: [podtemplates], verbs: [get, create, patch, delete]}
- {apiGroups: [autoscaling.x-k8s.io], resources: [capacitybuffers], verbs: [get, create, patch, delete]}
{{- end }}
