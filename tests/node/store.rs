//! A real Prometheus behind a Service of the real node.

use std::process::Command;

use serde_json::json;
use tempfile::TempDir;

use crate::support::{objects::*, *};

/// Stores listen in the node's network, where a pod on the host's network lends them an address. Each Service has a
/// name, labels in YAML and a port.
pub fn lend_address<'a>(cluster: &'a Cluster, services: &[(&str, &str, u16)]) -> Stage<'a> {
    let service = |(name, labels, port): &(&str, &str, u16)| {
        let spec = format!("spec: {{selector: {{app: prometheus}}, ports: [{{name: http-web, port: {port}}}]}}");
        let metadata = format!("metadata: {{name: {name}, labels: {{{labels}}}}}");
        with(json!({"apiVersion": "v1", "kind": "Service"}), &format!("{metadata}, {spec}"))
    };
    let monitoring = Stage::on(cluster, "monitoring");
    let pod = "hostNetwork: true, containers: [{name: app, image: 'pause:test'}]";
    monitoring.apply(&[with_pods(deployment("prometheus", 1), pod)]);
    monitoring.apply(&services.iter().map(service).collect::<Vec<_>>());
    cluster.await_rollout("monitoring", "prometheus");
    monitoring
}

/// What cAdvisor would have counted of a pod that has used so many `cores` for the last `hours`.
pub fn steady_cpu(namespace: &str, pod: &str, hours: i64, cores: f64) -> String {
    let start = now() - hours * 3_600;
    let series = format!(r#"container_cpu_usage_seconds_total{{namespace="{namespace}",pod="{pod}",container="app"}}"#);
    (start..now()).step_by(60).map(|at| format!("{series} {} {at}\n", cores * (at - start) as f64)).collect()
}

/// The `samples` are in the OpenMetrics format.
pub fn start(cluster: &Cluster, port: u16, samples: &str) -> (Tethered, TempDir) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("history.txt"), format!("{samples}# EOF\n")).unwrap();
    std::fs::write(folder.path().join("prometheus.yml"), "{}").unwrap();
    let fill = ["tsdb", "create-blocks-from", "openmetrics", "--max-block-duration=1000h", "history.txt", "data"];
    run(Command::new(part("promtool")).args(fill).current_dir(&folder), "").unwrap();
    let store = Tethered::start(Some(&folder.path().join("log")), |command| {
        command.arg("tether").arg(part("launcher")).args(["enter", "--dir"]).arg(&cluster.dir);
        command.arg(part("prometheus")).arg(format!("--web.listen-address=:{port}")).current_dir(&folder)
    });
    until("the store to be ready", || store.log(), |log| log.contains("Server is ready"));
    (store, folder)
}
