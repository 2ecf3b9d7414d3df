//! The real KEDA and the real prometheus-adapter, in a cluster of their own.

use std::sync::OnceLock;

use serde_json::{Value, json};

use super::{Cluster, Prometheus, Proxy, Stage, Tethered, part, project, prometheus::free_address, until};

impl Stage<'static> {
    /// A namespace in the cluster that the tests with KEDA share, or none if the test has to be skipped.
    pub fn with_keda(namespace: &str) -> Option<Self> {
        let start = || {
            let parts = ["keda-operator", "keda-adapter", "keda-crds"];
            Cluster::simulated(&parts, &["--keda", "--speed-up", "15"]).with_crds()
        };
        static SHARED: OnceLock<Result<Cluster, String>> = OnceLock::new();
        Self::unless_skipped(SHARED.get_or_init(|| Cluster::can_isolate().map(|()| start())), namespace)
    }
}

impl Cluster {
    /// Serves these gauges in custom.metrics.k8s.io, for the objects that their labels name. A cluster can have one.
    pub fn serve_custom_metrics(&self, prometheus: &Prometheus, gauges: &[&str]) -> (Tethered, Proxy) {
        let rule = |name: &&str| {
            let query = "sum(<<.Series>>{<<.LabelMatchers>>}) by (<<.GroupBy>>)";
            json!({"seriesQuery": name, "resources": {"template": "<<.Resource>>"}, "metricsQuery": query})
        };
        let rules = json!({"rules": gauges.iter().map(rule).collect::<Vec<_>>()});
        std::fs::write(self.dir.join("adapter.yaml"), rules.to_string()).unwrap();
        // This release gets the sign of a query's timeout wrong.
        let gateway = Proxy::start(&prometheus.url, None);
        gateway.intercept(|request| {
            request.path = request.path.replace("timeout=-", "timeout=");
            None
        });
        let port = free_address().split_off("127.0.0.1:".len());
        let adapter = Tethered::start(Some(&self.dir.join("prometheus-adapter.log")), |command| {
            command.arg("tether").arg(part("prometheus-adapter")).current_dir(&self.dir);
            command.args(
                ["lister", "authentication", "authorization"].map(|role| format!("--{role}-kubeconfig=kubeconfig")),
            );
            command.args(["--config=adapter.yaml", "--metrics-relist-interval=1s", "--metrics-max-age=1m"]);
            command.args(["--tls-cert-file=tls.crt", "--tls-private-key-file=tls.key", "--bind-address=127.0.0.1"]);
            command.args(["--secure-port", &port, "--prometheus-url", &gateway.url])
        });
        let service = std::fs::read_to_string(project("tests/cluster/kubernetes/launcher/metrics-api.yaml")).unwrap();
        self.apply("kube-system", &service.replace("GROUP", "custom.metrics.k8s.io").replace("PORT", &port));
        until("the adapter", || self.get("/apis/custom.metrics.k8s.io/v1beta1"), Value::is_object);
        (adapter, gateway)
    }
}
