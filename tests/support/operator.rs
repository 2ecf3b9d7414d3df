//! The operator as the chart would run it: with the Deployment's arguments and the ServiceAccount's token.

use std::{
    path::{Path, PathBuf},
    sync::atomic::{AtomicUsize, Ordering},
};

use serde_json::{Value, json};

use super::{Cluster, Tethered, becomes, client, foresail, project, run, send, sum_of_samples, until};

pub struct Release<'a> {
    cluster: &'a Cluster,
    namespace: String,
    /// What the chart calls its objects.
    pub name: String,
    environment: Vec<(String, String)>,
}

impl<'a> Release<'a> {
    /// Installs or upgrades a release named after its namespace.
    pub fn install(cluster: &'a Cluster, namespace: &str, values: &Value) -> Self {
        Self::install_from(&project("charts/foresail"), cluster, namespace, values)
    }

    pub fn install_from(chart: &Path, cluster: &'a Cluster, namespace: &str, values: &Value) -> Self {
        let name = format!("foresail-{namespace}");
        let args = [
            "upgrade",
            "--install",
            &name,
            chart.to_str().unwrap(),
            "--namespace",
            namespace,
            "--create-namespace",
            "--disable-openapi-validation",
            "--values",
            "-",
        ];
        cluster.helm(&args, &values.to_string()).unwrap();
        Self { cluster, namespace: namespace.to_owned(), name, environment: Vec::new() }
    }

    /// What a cloud's webhook would add to the pod.
    pub fn with_environment(self, environment: Vec<(String, String)>) -> Self {
        Self { environment, ..self }
    }

    pub fn start(&self) -> Operator {
        self.start_as(&self.name, &self.cluster.url)
    }

    /// Runs what the pods of `deployment` would, against the API server or a proxy at `url`.
    pub fn start_as(&self, deployment: &str, url: &str) -> Operator {
        static STARTED: AtomicUsize = AtomicUsize::new(0);
        let stem = self.cluster.dir.join(format!("{deployment}-{}", STARTED.fetch_add(1, Ordering::Relaxed)));
        let (namespace, name) = (&self.namespace, &self.name);
        let config = self.cluster.get(&format!("/api/v1/namespaces/{namespace}/configmaps/{name}"));
        let servers = write(&stem, "yaml", config["data"]["prometheus.yaml"].as_str().unwrap());
        let deployment = self.cluster.get(&format!("/apis/apps/v1/namespaces/{namespace}/deployments/{deployment}"));
        let pod = &deployment["spec"]["template"]["spec"];
        let local = |argument: &Value| match argument.as_str().unwrap().split_once('=') {
            Some(("--listen", _)) => "--listen=127.0.0.1:0".to_owned(),
            Some(("--prometheus-config", _)) => format!("--prometheus-config={}", servers.display()),
            Some(("--management-kubeconfig", path)) => {
                format!("--management-kubeconfig={}", write(&stem, "management", &self.mounted(pod, path)).display())
            }
            _ => argument.as_str().unwrap().to_owned(),
        };
        let arguments = pod["containers"][0]["args"].as_array().unwrap().iter().map(local);
        let kubeconfig = write(&stem, "kubeconfig", &self.kubeconfig(url).to_string());
        let process = Tethered::start(Some(&stem.with_extension("log")), |command| {
            command
                .arg("tether")
                .arg(foresail())
                .args(arguments)
                .env("KUBECONFIG", kubeconfig)
                .envs([("NO_PROXY", "127.0.0.1"), ("NODEVICE_SELECT", "1")])
                .envs(self.environment.clone())
                .current_dir(&self.cluster.dir)
        });
        Operator { address: process.address_after("listening"), process, client: client(None) }
    }

    /// No pod really runs here, so this runs the hook's command, and ends its pod as a kubelet would.
    pub fn uninstall(&self) -> Result<String, String> {
        let (cluster, Self { namespace, name, .. }) = (self.cluster, self);
        std::thread::scope(|scope| {
            let helm = scope.spawn(|| cluster.helm(&["uninstall", name, "--namespace", namespace], ""));
            let path = format!("/api/v1/namespaces/{namespace}/pods");
            let of_hook = || cluster.list(&format!("{path}?labelSelector=job-name&fieldSelector=status.phase=Running"));
            let pod = until("the hook's pod", of_hook, |pods| !pods.is_empty()).remove(0);
            let kubeconfig = write(&cluster.dir.join(name), "hook", &self.kubeconfig(&cluster.url).to_string());
            let arguments = pod["spec"]["containers"][0]["args"].as_array().unwrap().iter().filter_map(Value::as_str);
            let mut command = cluster.command(foresail());
            let said = run(command.env("KUBECONFIG", kubeconfig).args(arguments).arg("--timeout=1s"), "");
            let status = json!({"status": {"phase": if said.is_ok() { "Succeeded" } else { "Failed" }}});
            let path = format!("{path}/{}/status", pod["metadata"]["name"].as_str().unwrap());
            cluster.write(reqwest::Method::PATCH, &path, &status);
            let uninstalled = helm.join().unwrap();
            assert_eq!(uninstalled.is_ok(), said.is_ok(), "{uninstalled:?} {said:?}");
            said
        })
    }

    fn kubeconfig(&self, url: &str) -> Value {
        self.cluster.kubeconfig(&self.namespace, &self.name, url)
    }

    /// What the kubelet would put at `path`, from a Secret that the pod mounts.
    fn mounted(&self, pod: &Value, path: &str) -> String {
        let find = |list: &Value, field: &str, wanted: &Value| {
            list.as_array().unwrap().iter().find(|item| item[field] == *wanted).expect("the file is mounted").clone()
        };
        let (folder, key) = path.rsplit_once('/').unwrap();
        let mount = find(&pod["containers"][0]["volumeMounts"], "mountPath", &folder.into());
        let volume = find(&pod["volumes"], "name", &mount["name"]);
        let secret = volume["secret"]["secretName"].as_str().unwrap();
        let output = format!("--output=go-template={{{{index .data {key:?} | base64decode}}}}");
        self.cluster.kubectl(&["get", "secret", secret, "--namespace", &self.namespace, &output], "").unwrap()
    }
}

fn write(stem: &Path, extension: &str, text: &str) -> PathBuf {
    let path = stem.with_extension(extension);
    std::fs::write(&path, text).unwrap();
    path
}

pub struct Operator {
    pub process: Tethered,
    pub address: String,
    client: reqwest::Client,
}

impl Operator {
    pub fn get(&self, path: &str) -> (u16, String) {
        send(self.client.get(format!("http://{}{path}", self.address)))
    }

    /// The sum of the samples whose line starts with `prefix`.
    pub fn metric(&self, prefix: &str) -> f64 {
        self.metrics([prefix])[0]
    }

    /// From one scrape, so that they can be compared.
    pub fn metrics<const N: usize>(&self, prefixes: [&str; N]) -> [f64; N] {
        let scrape = self.get("/metrics").1;
        prefixes.map(|prefix| sum_of_samples(&scrape, prefix))
    }

    #[track_caller]
    pub fn leading(self) -> Self {
        becomes(|| self.metric("foresail_leader"), 1.0);
        self
    }

    /// As the kubelet would, and it must end well.
    pub fn stop(mut self) {
        self.process.signal("TERM");
        assert!(self.process.exit_status().success());
    }
}

impl Drop for Operator {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = self.process.log();
            eprintln!(
                "The end of the operator's log:\n{}",
                &log[log.ceil_char_boundary(log.len().saturating_sub(6_000))..]
            );
        }
    }
}
