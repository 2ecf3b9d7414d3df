//! The kinds that are served, and their discovery.

use serde_json::{Value, json};

pub struct Kind {
    pub api_version: &'static str,
    pub name: &'static str,
    pub plural: &'static str,
    pub has_status: bool,
    pub has_scale: bool,
    pub is_namespaced: bool,
}

const fn kind(api_version: &'static str, name: &'static str, plural: &'static str) -> Kind {
    Kind { api_version, name, plural, has_status: true, has_scale: false, is_namespaced: true }
}

static KINDS: [Kind; 25] = [
    Kind { is_namespaced: false, ..kind("foresail.dev/v1alpha1", "ScalingPolicy", "scalingpolicies") },
    Kind { is_namespaced: false, ..kind("v1", "Node", "nodes") },
    Kind { is_namespaced: false, ..kind("v1", "Namespace", "namespaces") },
    Kind { is_namespaced: false, ..kind("storage.k8s.io/v1", "CSINode", "csinodes") },
    Kind { has_scale: true, ..kind("cluster.x-k8s.io/v1beta2", "MachineDeployment", "machinedeployments") },
    kind("cluster.x-k8s.io/v1beta2", "MachineSet", "machinesets"),
    kind("cluster.x-k8s.io/v1beta2", "Machine", "machines"),
    kind("v1", "Pod", "pods"),
    Kind { has_status: false, ..kind("v1", "ConfigMap", "configmaps") },
    Kind { has_scale: true, ..kind("apps/v1", "Deployment", "deployments") },
    Kind { has_scale: true, ..kind("apps/v1", "StatefulSet", "statefulsets") },
    kind("autoscaling/v2", "HorizontalPodAutoscaler", "horizontalpodautoscalers"),
    kind("autoscaling.k8s.io/v1", "VerticalPodAutoscaler", "verticalpodautoscalers"),
    kind("keda.sh/v1alpha1", "ScaledObject", "scaledobjects"),
    Kind { has_status: false, ..kind("coordination.k8s.io/v1", "Lease", "leases") },
    Kind { has_status: false, ..kind("events.k8s.io/v1", "Event", "events") },
    kind("foresail.dev/v1alpha1", "PredictiveScaler", "predictivescalers"),
    Kind { has_status: false, ..kind("foresail.dev/v1alpha1", "ForecastState", "forecaststates") },
    kind("foresail.dev/v1alpha1", "LoadEvent", "loadevents"),
    Kind { has_status: false, ..kind("foresail.dev/v1alpha1", "ResizeRecord", "resizerecords") },
    Kind { has_status: false, ..kind("v1", "LimitRange", "limitranges") },
    Kind { has_status: false, ..kind("foresail.dev/v1alpha1", "InitialSizeTable", "initialsizetables") },
    kind("v1", "ResourceQuota", "resourcequotas"),
    kind("admissionregistration.k8s.io/v1", "MutatingAdmissionPolicy", "mutatingadmissionpolicies"),
    kind("policy/v1", "PodDisruptionBudget", "poddisruptionbudgets"),
];

impl Kind {
    pub fn by_plural(plural: &str) -> Option<&'static Self> {
        KINDS.iter().find(|kind| kind.plural == plural)
    }

    pub fn by_name(name: &str) -> Option<&'static Self> {
        KINDS.iter().find(|kind| kind.name == name)
    }
}

/// `None` for a group that is not served.
pub fn discovery(api_version: &str) -> Option<Value> {
    let entry = |name: String, kind: &str| json!({"name": name, "singularName": "", "kind": kind, "namespaced": true, "verbs": []});
    let mut resources = Vec::new();
    for kind in KINDS.iter().filter(|kind| kind.api_version == api_version) {
        resources.push(entry(kind.plural.to_owned(), kind.name));
        resources.extend(kind.has_scale.then(|| entry(format!("{}/scale", kind.plural), "Scale")));
        resources.extend((kind.name == "Pod").then(|| entry("pods/resize".to_owned(), "Pod")));
    }
    let list =
        json!({"kind": "APIResourceList", "apiVersion": "v1", "groupVersion": api_version, "resources": resources});
    (!resources.is_empty()).then_some(list)
}
