//! A cluster whose one node runs real containers.

use std::{os::unix::fs::MetadataExt, process::Command};

use serde_json::Value;

use super::{Cluster, Release, foresail, part, project, run};

const PARTS: [&str; 6] = ["kubelet", "kube-proxy", "metrics-server", "container-runtime", "pause-image", "web-image"];

pub fn is_root() -> bool {
    std::fs::metadata("/proc/self").is_ok_and(|process| process.uid() == 0)
}

impl Cluster {
    /// Needs root. `speed_up` shortens the timings of the HPA, and as far as they allow, of the CPU samples.
    pub fn with_real_node(speed_up: u32) -> Self {
        Self::prepare_real_node();
        Self::launch(&["--node", "--speed-up", &speed_up.to_string()])
    }

    pub fn prepare_real_node() {
        for name in Self::CONTROL_PLANE.into_iter().chain(PARTS) {
            part(name);
        }
    }

    /// Packs the operator as `make image` does, and gives the node that image.
    pub fn load_image(&self) {
        let archive = self.dir.join("foresail.tar");
        let mut pack = Command::new(project("scripts/image.py"));
        pack.arg(foresail()).arg("--dockerfile").arg(project("Dockerfile"));
        pack.args(["--tag", concat!("foresail:", env!("CARGO_PKG_VERSION")), "--output"]).arg(&archive);
        run(&mut pack, "").unwrap();

        let mut import = Command::new(part("launcher"));
        import.args(["enter", "--dir"]).arg(&self.dir).args(["ctr", "images", "import"]).arg(&archive);
        run(&mut import, "").unwrap();
    }

    /// Installs the chart with the operator's image, and waits for its pods.
    pub fn install_as_pods(&self, namespace: &str, values: &Value) -> Release<'_> {
        self.load_image();
        let release = Release::install(self, namespace, values);
        self.await_rollout(namespace, &release.name);
        release
    }

    pub fn await_rollout(&self, namespace: &str, deployment: &str) {
        let wait = ["rollout", "status", "deployment", deployment, "--namespace", namespace, "--timeout", "2m"];
        if let Err(error) = self.kubectl(&wait, "") {
            let pods = self.kubectl(&["describe", "pods", "--namespace", namespace], "").unwrap_or_default();
            panic!("{error}\n{pods}\n{}", self.logs(namespace, deployment));
        }
    }

    /// The end of what the pods of a Deployment have printed, or why that cannot be read.
    pub fn logs(&self, namespace: &str, deployment: &str) -> String {
        let object = format!("deployment/{deployment}");
        let logs = self.kubectl(&["logs", &object, "--namespace", namespace, "--all-pods", "--tail", "40"], "");
        logs.unwrap_or_else(|error| error)
    }
}
