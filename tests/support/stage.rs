//! A namespace to work in.

use std::io::Write;

use reqwest::Method;
use serde_json::{Value, json};

use super::{Cluster, Release, Steer, condition, objects};

pub struct Stage<'a> {
    pub cluster: &'a Cluster,
    pub namespace: String,
    _leftovers: Option<Leftovers>,
}

/// Removes what a finished test would leave in the shared cluster to slow all later ones: each admission policy is
/// evaluated on every write of its kinds, and each HPA once a second.
struct Leftovers {
    namespace: String,
}

impl Drop for Leftovers {
    fn drop(&mut self) {
        let namespace = &self.namespace;
        let policies = "/apis/admissionregistration.k8s.io/v1/validatingadmission";
        let mutating = Cluster::shared().mutating_policies();
        let of_release = format!("labelSelector=app.kubernetes.io/instance=foresail-{namespace}");
        for collection in [
            format!("{policies}policybindings?{of_release}"),
            format!("{policies}policies?{of_release}"),
            format!("{mutating}policybindings?{of_release}"),
            format!("{mutating}policies?{of_release}"),
            format!("/apis/autoscaling/v2/namespaces/{namespace}/horizontalpodautoscalers"),
        ] {
            Cluster::shared().request(Method::DELETE, &collection, None);
        }
    }
}

impl Stage<'static> {
    pub fn new(namespace: &str) -> Self {
        let stage = Self::on(Cluster::shared(), namespace);
        Self { _leftovers: Some(Leftovers { namespace: namespace.to_owned() }), ..stage }
    }

    pub(super) fn unless_skipped(cluster: &'static Result<Cluster, String>, namespace: &str) -> Option<Self> {
        let skip = |reason: &&String| {
            assert!(!std::env::var("CI").is_ok_and(|ci| ci == "true"), "CI may skip nothing: {reason}");
            let notice = format!("SKIPPED {}: {}\n", std::thread::current().name().unwrap_or_default(), reason.trim());
            // The test harness would hide what `eprintln!` prints.
            std::io::stderr().write_all(notice.as_bytes()).unwrap();
        };
        cluster.as_ref().inspect_err(skip).ok().map(|cluster| Self::on(cluster, namespace))
    }
}

impl<'a> Stage<'a> {
    pub fn on(cluster: &'a Cluster, namespace: &str) -> Self {
        cluster.write(Method::POST, "/api/v1/namespaces", &json!({"metadata": {"name": namespace}}));
        Self::existing(cluster, namespace)
    }

    pub fn existing(cluster: &'a Cluster, namespace: &str) -> Self {
        Self { cluster, namespace: namespace.to_owned(), _leftovers: None }
    }

    /// Installs the chart for this namespace alone. `values` is YAML.
    pub fn install(&self, values: &str) -> Release<'a> {
        let base = json!({"crds": {"install": false}, "namespaces": [self.namespace], "replicas": 0, "device": "cpu", "log": {"format": "text"}});
        Release::install(self.cluster, &self.namespace, &objects::with(base, values))
    }

    #[track_caller]
    pub fn apply(&self, objects: &[Value]) {
        self.cluster.apply(&self.namespace, &objects.iter().map(Value::to_string).collect::<Vec<_>>().join("\n---\n"));
    }

    /// `object` is a plural, then perhaps a name and more, such as `deployments/web/scale`.
    pub fn path(&self, object: &str) -> String {
        let group = match object.split(['/', '?']).next().unwrap() {
            "nodes" => return format!("/api/v1/{object}"),
            "nodepools" | "nodeclaims" => return format!("/apis/karpenter.sh/v1/{object}"),
            "pods" | "configmaps" | "events" | "podtemplates" | "services" | "limitranges" | "resourcequotas" => {
                "api/v1"
            }
            "deployments" | "statefulsets" | "daemonsets" => "apis/apps/v1",
            "cronjobs" => "apis/batch/v1",
            "rollouts" => "apis/argoproj.io/v1alpha1",
            "horizontalpodautoscalers" => "apis/autoscaling/v2",
            "poddisruptionbudgets" => "apis/policy/v1",
            "leases" => "apis/coordination.k8s.io/v1",
            "predictivescalers" | "forecaststates" | "loadevents" | "resizerecords" | "initialsizetables" => {
                "apis/foresail.dev/v1alpha1"
            }
            "clusters" | "machinepools" | "machinedeployments" | "machinesets" | "machines" => {
                "apis/cluster.x-k8s.io/v1beta2"
            }
            "scaledobjects" => "apis/keda.sh/v1alpha1",
            "capacitybuffers" => "apis/autoscaling.x-k8s.io/v1beta1",
            _ => "apis/test.foresail.dev/v1",
        };
        format!("/{group}/namespaces/{}/{object}", self.namespace)
    }

    pub fn list(&self, plural: &str) -> Vec<Value> {
        self.cluster.list(&self.path(plural))
    }

    #[track_caller]
    pub fn delete(&self, object: &str) {
        self.cluster.write(Method::DELETE, &self.path(object), &json!({}));
    }

    /// The names of the pods with this label `app`, once so many of them run.
    #[track_caller]
    pub fn running_pods(&self, app: &str, count: usize) -> Vec<String> {
        let running = || self.list(&format!("pods?labelSelector=app={app}&fieldSelector=status.phase=Running"));
        let pods = super::until(app, running, |pods| pods.len() >= count);
        pods.iter().map(|pod| pod["metadata"]["name"].as_str().unwrap().to_owned()).collect()
    }

    /// The nodes labelled with this namespace as their pool.
    pub fn nodes(&self) -> Vec<Value> {
        self.list(&format!("nodes?labelSelector=pool={}", self.namespace))
    }

    /// Those that take pods. A node keeps its not-ready taint for a moment after it turns Ready.
    pub fn serving_nodes(&self) -> usize {
        self.nodes()
            .iter()
            .filter(|node| condition(&node["status"], "Ready")["status"] == "True")
            .filter(|node| node["spec"]["unschedulable"] != true)
            .filter(|node| !node["spec"]["taints"].to_string().contains("node.kubernetes.io/not-ready"))
            .count()
    }
}

impl Steer for Stage<'_> {
    fn get(&self, object: &str) -> Value {
        self.cluster.get(&self.path(object))
    }

    #[track_caller]
    fn merge(&self, object: &str, patch: &Value) {
        self.cluster.write(Method::PATCH, &self.path(object), patch);
    }

    fn events(&self, scaler: &str, reason: &str) -> Vec<String> {
        let events = self.list(&format!(
            "events?fieldSelector=involvedObject.kind=PredictiveScaler,involvedObject.name={scaler},reason={reason}"
        ));
        events.iter().map(|event| event["message"].as_str().unwrap().to_owned()).collect()
    }
}
