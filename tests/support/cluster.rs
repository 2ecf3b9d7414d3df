//! A real control plane on loopback, with simulated kubelets.

use std::{os::unix::process::CommandExt, path::PathBuf, process::Command, sync::LazyLock};

use reqwest::Method;
use serde_json::{Value, json};

use super::{Tethered, client, objects, part, project, run, send};

pub struct Cluster {
    _launcher: Tethered,
    pub dir: PathBuf,
    pub url: String,
    token: String,
    client: reqwest::Client,
}

impl Cluster {
    pub(super) const CONTROL_PLANE: [&str; 5] =
        ["etcd", "kube-apiserver", "kube-controller-manager", "kube-scheduler", "kubectl"];
    const CLUSTER_API: [&str; 3] = ["cluster-api", "cluster-api-crds", "cluster-api-webhooks"];

    /// `metrics` is played, metrics-server or none. The cluster has no CRDs of Foresail's, and one very large node.
    pub fn start(metrics: &str, hpa_speed_up: u32) -> Self {
        let metrics_server = (metrics == "metrics-server").then_some(metrics);
        Self::simulated(metrics_server.as_slice(), &["--metrics", metrics, "--speed-up", &hpa_speed_up.to_string()])
    }

    /// Fails, with the reason, where a part cannot be given a network of its own.
    pub fn can_isolate() -> Result<(), String> {
        run(Command::new(part("launcher")).arg("can-isolate"), "").map(drop)
    }

    pub(super) fn simulated(further_parts: &[&str], flags: &[&str]) -> Self {
        for name in [&Self::CONTROL_PLANE[..], &["kwok"], &Self::CLUSTER_API, further_parts].concat() {
            part(name);
        }
        let cluster = Self::launch(flags);
        cluster.apply("default", objects::GROUND_NODE);
        cluster
    }

    pub(super) fn launch(flags: &[&str]) -> Self {
        let dir = tempfile::Builder::new().prefix("foresail-").tempdir().unwrap().keep();
        // In a group of its own, the launcher lives to clean up when this process's whole group is killed.
        let launcher =
            Tethered::start(None, |command| command.arg("run").args(flags).arg("--dir").arg(&dir).process_group(0));
        let config: Value = serde_yaml::from_str(&std::fs::read_to_string(&launcher.announced).unwrap()).unwrap();
        let [url, token] = [&config["clusters"][0]["cluster"]["server"], &config["users"][0]["user"]["token"]]
            .map(|text| text.as_str().unwrap().to_owned());
        Self { _launcher: launcher, client: client(Some(&dir.join("ca.crt"))), dir, url, token }
    }

    pub fn with_crds(self) -> Self {
        self.kubectl(&["apply", "--server-side", "-f", project("crds").to_str().unwrap()], "").unwrap();
        self.kubectl(&["wait", "crd", "--all", "--for=condition=Established"], "").unwrap();
        self
    }

    /// The cluster of all tests that keep to a namespace. It ends with this process.
    pub fn shared() -> &'static Self {
        static SHARED: LazyLock<Cluster> = LazyLock::new(|| {
            let cluster = Cluster::start("played", 15);
            cluster.apply("default", &std::fs::read_to_string(project("tests/fixtures/kinds.yaml")).unwrap());
            let buffers = part("karpenter-crds").join("autoscaling.x-k8s.io_capacitybuffers.yaml");
            cluster.apply("default", &std::fs::read_to_string(buffers).unwrap());
            cluster.with_crds()
        });
        &SHARED
    }

    pub fn command(&self, program: PathBuf) -> Command {
        let mut command = Command::new(program);
        command.env("KUBECONFIG", self.dir.join("kubeconfig")).env("KUBECACHEDIR", self.dir.join("cache"));
        command
    }

    /// A script that finds `foresail`, `kubectl` and `helm` on its path.
    pub fn shell(&self, script: &str) -> Command {
        let folders =
            [super::foresail(), part("kubectl"), part("helm")].map(|program| program.parent().unwrap().to_owned());
        let path = std::env::var_os("PATH").unwrap();
        let path = std::env::join_paths(folders.into_iter().chain(std::env::split_paths(&path))).unwrap();
        let mut command = self.command("sh".into());
        command.env("PATH", path).args(["-ec", script]);
        command
    }

    pub fn kubectl(&self, args: &[&str], input: &str) -> Result<String, String> {
        run(self.command(part("kubectl")).args(args), input)
    }

    pub fn helm(&self, args: &[&str], input: &str) -> Result<String, String> {
        run(self.command(part("helm")).args(args), input)
    }

    pub fn try_apply(&self, namespace: &str, manifest: &str) -> Result<String, String> {
        // kubectl would take a document that begins with a brace for JSON.
        self.kubectl(
            &["apply", "--server-side", "--force-conflicts", "--namespace", namespace, "-f", "-"],
            &format!("---\n{manifest}"),
        )
    }

    #[track_caller]
    pub fn apply(&self, namespace: &str, manifest: &str) {
        self.try_apply(namespace, manifest).unwrap_or_else(|error| panic!("{error}\n{manifest}"));
    }

    pub fn request(&self, method: Method, path: &str, body: Option<&Value>) -> (u16, String) {
        let kind = if method == Method::PATCH { "application/merge-patch+json" } else { "application/json" };
        let request = self
            .client
            .request(method, format!("{}{path}", self.url))
            .bearer_auth(&self.token)
            .header("Content-Type", kind);
        send(request.body(body.map(Value::to_string).unwrap_or_default()))
    }

    /// Null if it cannot be read.
    pub fn get(&self, path: &str) -> Value {
        match self.request(Method::GET, path, None) {
            (200, body) => serde_json::from_str(&body).unwrap(),
            _ => Value::Null,
        }
    }

    pub fn list(&self, path: &str) -> Vec<Value> {
        self.get(path)["items"].as_array().cloned().unwrap_or_default()
    }

    #[track_caller]
    pub fn write(&self, method: Method, path: &str, body: &Value) -> Value {
        let (status, reply) = self.request(method, path, Some(body));
        assert!((200..300).contains(&status), "{path}: {status} {reply}");
        serde_json::from_str(&reply).unwrap()
    }

    /// The path of those policies and their bindings, without its last word.
    pub fn mutating_policies(&self) -> String {
        let path = |version: &str| format!("/apis/admissionregistration.k8s.io/{version}/mutatingadmission");
        let is_stable = self.request(Method::GET, &format!("{}policies?limit=1", path("v1")), None).0 == 200;
        path(if is_stable { "v1" } else { "v1beta1" })
    }

    /// With the rights of a ServiceAccount, for the API server or a proxy at `url`.
    pub fn kubeconfig(&self, namespace: &str, account: &str, url: &str) -> Value {
        let path = format!("/api/v1/namespaces/{namespace}/serviceaccounts/{account}/token");
        let token = self.write(Method::POST, &path, &json!({"spec": {"expirationSeconds": 86_400}}));
        json!({
            "clusters": [{"name": "local", "cluster": {"server": url, "certificate-authority": self.dir.join("ca.crt")}}],
            "users": [{"name": "operator", "user": {"token": token["status"]["token"]}}],
            "contexts": [{"name": "local", "context": {"cluster": "local", "user": "operator", "namespace": namespace}}],
            "current-context": "local",
        })
    }

    /// The launcher starts it again. If it is doing so now, the file still names the process that has gone.
    pub fn kill(&self, part: &str) {
        let running = || {
            let pid = std::fs::read_to_string(self.dir.join(format!("{part}.pid"))).ok()?;
            let command = std::fs::read_to_string(format!("/proc/{pid}/cmdline")).ok()?;
            command.contains(self.dir.to_str()?).then_some(pid)
        };
        super::signal(&super::until(part, running, Option::is_some).unwrap(), "KILL");
    }
}
