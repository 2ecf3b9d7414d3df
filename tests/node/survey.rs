//! The API server proxies only to a pod's address, so this takes a real node.

use std::process::Command;

use serde_json::{Value, json};

use crate::{
    support::{objects::*, *},
    turn,
};

/// Three days of three cores, as the data of a Prometheus in this folder.
fn write_history(folder: &std::path::Path) {
    let series = r#"container_cpu_usage_seconds_total{namespace="shop",pod="web-6d4b75cb6d-x7k2p",container="app"}"#;
    let start = now() - 3 * 86_400;
    let samples: String =
        (start..now()).step_by(60).map(|at| format!("{series} {} {at}\n", 3 * (at - start))).collect();
    std::fs::write(folder.join("history.txt"), samples + "# EOF\n").unwrap();
    std::fs::write(folder.join("prometheus.yml"), "{}").unwrap();
    let fill = ["tsdb", "create-blocks-from", "openmetrics", "--max-block-duration=1000h", "history.txt", "data"];
    run(Command::new(part("promtool")).args(fill).current_dir(folder), "").unwrap();
}

#[test]
fn a_survey_finds_prometheus_by_its_service_and_reads_through_the_api_server() {
    let Some(_turn) = turn() else { return };
    let (cluster, folder) = (Cluster::with_real_node(1), tempfile::tempdir().unwrap());
    write_history(folder.path());
    // It listens in the node's network, where a pod on the host's network lends it an address.
    let (launcher, prometheus) = (part("launcher"), part("prometheus"));
    let _prometheus = Tethered::start(Some(&folder.path().join("log")), |command| {
        command.arg("tether").arg(launcher).args(["enter", "--dir"]).arg(&cluster.dir);
        command.arg(prometheus).current_dir(&folder)
    });
    let pod = "hostNetwork: true, containers: [{name: app, image: 'pause:test'}]";
    let service = |name: &str, labels: &str, port: u16| {
        let spec = format!("spec: {{selector: {{app: prometheus}}, ports: [{{name: http-web, port: {port}}}]}}");
        with(
            json!({"apiVersion": "v1", "kind": "Service"}),
            &format!("metadata: {{name: {name}, labels: {{{labels}}}}}, {spec}"),
        )
    };
    Stage::on(&cluster, "monitoring").apply(&[
        with_pods(deployment("prometheus", 1), pod),
        service("abandoned", "app: prometheus", 9_091),
        service("stack", "app: kube-prometheus-stack-prometheus", 9_090),
    ]);
    cluster.await_rollout("monitoring", "prometheus");
    // An HPA leaves a count of zero alone, so no image is needed.
    Stage::on(&cluster, "shop").apply(&[deployment("web", 0), hpa("web", 25, 1, 20)]);

    let survey =
        || run(cluster.command(foresail()).args("survey -n shop --last 3d --model last -o json".split(' ')), "");
    let result: Value = serde_json::from_str(&until("a survey", survey, Result::is_ok).unwrap()).unwrap();
    let web = &result["workloads"][0];
    assert!(result["notes"][0].as_str().unwrap().contains("the Service monitoring/stack"), "{result}");
    assert!(web["verdict"] == "adopt" && web["foresail"]["meanReplicas"] == 4.0, "{result}");
}
