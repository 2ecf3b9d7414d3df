//! A namespace with one workload of every sort, and four days of their history in Prometheus.

use std::{f64::consts::TAU, path::PathBuf, sync::LazyLock};

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{objects::*, *};

pub const NAMESPACE: &str = "survey";
const DAY: i64 = 86_400;

pub struct Shop {
    pub stage: Stage<'static>,
    pub prometheus: Prometheus,
}

/// Between 4 and 12 cores, with a step in the morning.
fn cores(time: i64) -> f64 {
    let phase = (time % DAY) as f64 / DAY as f64;
    6.0 - 2.0 * (TAU * phase).cos() + if (0.375..0.75).contains(&phase) { 4.0 } else { 0.0 }
}

fn with_cpu(history: Recording, pod: &str, container: &str, share: f64, days: f64, interval: i64) -> Recording {
    let times = (now() - (days * DAY as f64) as i64..now()).step_by(interval as usize);
    let totals = times.scan(1e6, |total, time| {
        *total += share * cores(time) * interval as f64;
        Some((time, *total))
    });
    history.gauge(&series("container_cpu_usage_seconds_total", pod, container), totals)
}

fn series(metric: &str, pod: &str, container: &str) -> String {
    format!(r#"{metric}{{namespace="{NAMESPACE}",pod="{pod}",container="{container}"}}"#)
}

fn history(stage: &Stage) -> Recording {
    let pod = |name: &str| if name == "batch" { "batch-0".to_owned() } else { stage.running_pods(name, 1).remove(0) };
    let minutes = || (now() - 4 * DAY..now()).step_by(60);
    let mut history = Recording::default();
    for name in ["wasteful", "tight", "events", "queue", "unsized", "absolute", "pair", "batch"] {
        history = with_cpu(history, &pod(name), "app", 1.0, 4.0, 60);
    }
    history = with_cpu(history, &pod("idle"), "app", 0.01, 4.0, 60);
    history = with_cpu(history, &pod("young"), "app", 1.0, 0.5, 60);
    // A long-term store may keep only one sample to a bin.
    history = with_cpu(history, "database-0", "app", 1.0, 4.0, 300);
    let memory = series("container_memory_working_set_bytes", &pod("pair"), "app");
    let replicas = format!(r#"kube_deployment_status_replicas{{namespace="{NAMESPACE}",deployment="wasteful"}}"#);
    history.gauge(&memory, minutes().map(|time| (time, 24e9))).gauge(&replicas, minutes().map(|time| (time, 27.0)))
}

/// Each pod requests one core and 2 GiB.
fn workload(name: &str, replicas: u32) -> Value {
    let mut workload = with(deployment(name, replicas), &format!("metadata: {{labels: {{team: {name}}}}}"));
    workload["spec"]["template"]["spec"]["containers"][0]["resources"]["requests"]["memory"] = "2Gi".into();
    workload
}

fn objects() -> Vec<Value> {
    let behavior = "spec: {behavior: {scaleDown: {stabilizationWindowSeconds: 600}}}";
    let external = "{type: External, external: {metric: {name: jobs}, target: {type: Value, value: 5}}}";
    let both = "{type: ContainerResource, containerResource: {name: cpu, container: app, target: {type: AverageValue, averageValue: 300m}}}, {type: Resource, resource: {name: memory, target: {type: Utilization, averageUtilization: 70}}}";
    let absolute = "{type: Resource, resource: {name: cpu, target: {type: AverageValue, averageValue: 500m}}}";
    let worker = "apiVersion: test.foresail.dev/v1, kind: Worker";
    let scaled_object =
        json!({"apiVersion": "keda.sh/v1alpha1", "kind": "ScaledObject", "metadata": {"name": "events"}});
    let triggers =
        "spec: {scaleTargetRef: {name: events}, maxReplicaCount: 60, triggers: [{type: cpu, metadata: {value: '25'}}]}";
    let no_requests = "spec: {template: {spec: {containers: [{name: app, image: app}]}}}";
    let mut objects =
        ["wasteful", "tight", "events", "queue", "pair", "idle", "young"].map(|it| workload(it, 2)).to_vec();
    objects.extend([
        with(hpa("wasteful", 30, 2, 50), behavior),
        hpa("tight", 80, 2, 50),
        hpa("idle", 60, 2, 10),
        hpa("young", 30, 2, 50),
        hpa("gone", 30, 2, 50),
        with(hpa("queue", 30, 2, 50), &format!("spec: {{metrics: [{external}]}}")),
        with(hpa("pair", 30, 2, 50), &format!("spec: {{metrics: [{both}]}}")),
        with(scaled_object, triggers),
        with(workload("unsized", 1), no_requests),
        with(workload("absolute", 1), no_requests),
        with(hpa("absolute", 30, 2, 50), &format!("spec: {{metrics: [{absolute}]}}")),
        with(workload("database", 24), "kind: StatefulSet, spec: {serviceName: database}"),
        with(workload("batch", 2), worker),
        with(hpa("batch", 40, 2, 50), &format!("spec: {{scaleTargetRef: {{{worker}}}}}")),
    ]);
    objects
}

impl Shop {
    pub fn shared() -> &'static Self {
        static SHARED: LazyLock<Shop> = LazyLock::new(|| {
            let stage = Stage::new(NAMESPACE);
            stage.apply(&objects());
            stage.cluster.await_rollout(NAMESPACE, "wasteful");
            stage.running_pods("database", 24);
            Shop { prometheus: Prometheus::with_history(stage.cluster, &history(&stage)), stage }
        });
        &SHARED
    }

    /// A quick model on the shop's four days, in a folder of the caller's.
    pub fn survey(
        &self,
        folder: &tempfile::TempDir,
        kubeconfig: Option<&PathBuf>,
        flags: &str,
    ) -> Result<String, String> {
        self.survey_for_status(folder, kubeconfig, flags, 0)
    }

    pub fn survey_for_status(
        &self,
        folder: &tempfile::TempDir,
        kubeconfig: Option<&PathBuf>,
        flags: &str,
        status: i32,
    ) -> Result<String, String> {
        let mut command = self.stage.cluster.command(foresail());
        command.envs(kubeconfig.map(|path| ("KUBECONFIG", path))).env("NO_PROXY", "127.0.0.1").current_dir(folder);
        run_for_status(
            command.args(format!("survey --last 4d --model seasonal {flags}").split_whitespace()),
            "",
            status,
        )
    }

    /// Its context `reader` may read workloads and Services in the shop's namespace, and nothing else.
    pub fn readers_kubeconfig(&self, folder: &tempfile::TempDir, url: &str) -> PathBuf {
        let cluster = self.stage.cluster;
        let resources = ["deployments", "horizontalpodautoscalers", "services"];
        let rules = json!([{"apiGroups": ["", "apps", "autoscaling"], "resources": resources, "verbs": ["list"]}]);
        let object = |version, kind| json!({"apiVersion": version, "kind": kind, "metadata": {"name": "reader"}});
        let (rbac, grant) = ("rbac.authorization.k8s.io/v1", "roleRef: {kind: Role, name: reader}");
        self.stage.apply(&[
            object("v1", "ServiceAccount"),
            with(object(rbac, "Role"), &format!("rules: {rules}")),
            with(object(rbac, "RoleBinding"), &format!("{grant}, subjects: [{{kind: ServiceAccount, name: reader}}]")),
        ]);
        let path = format!("/api/v1/namespaces/{NAMESPACE}/serviceaccounts/reader/token");
        let token = cluster.write(Method::POST, &path, &json!({"spec": {}}));
        let config = json!({
            "clusters": [{"name": "local", "cluster": {"server": url, "certificate-authority": cluster.dir.join("ca.crt")}}],
            "users": [{"name": "reader", "user": {"token": token["status"]["token"]}}],
            "contexts": [{"name": "reader", "context": {"cluster": "local", "user": "reader", "namespace": NAMESPACE}}],
            "current-context": "another",
        });
        let path = folder.path().join("kubeconfig");
        std::fs::write(&path, config.to_string()).unwrap();
        path
    }
}
