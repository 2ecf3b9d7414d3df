//! The API server proxies only to a pod's address, so this takes a real node.

use std::process::Command;

use serde_json::{Value, json};

use crate::{
    support::{objects::*, *},
    turn,
};

/// So many hours of three cores in the shop, and of the `witness` pod, as the data of a Prometheus in this folder.
fn write_history(folder: &std::path::Path, hours: i64, witness: &str) {
    let start = now() - hours * 3_600;
    let of_pod = |(namespace, pod): (&str, &str)| {
        let series =
            format!(r#"container_cpu_usage_seconds_total{{namespace="{namespace}",pod="{pod}",container="app"}}"#);
        (start..now()).step_by(60).map(move |at| format!("{series} {} {at}\n", 3 * (at - start)))
    };
    let samples: String =
        [("shop", "web-6d4b75cb6d-x7k2p"), ("monitoring", witness)].into_iter().flat_map(of_pod).collect();
    std::fs::write(folder.join("history.txt"), samples + "# EOF\n").unwrap();
    std::fs::write(folder.join("prometheus.yml"), "{}").unwrap();
    let fill = ["tsdb", "create-blocks-from", "openmetrics", "--max-block-duration=1000h", "history.txt", "data"];
    run(Command::new(part("promtool")).args(fill).current_dir(folder), "").unwrap();
}

#[test]
fn a_survey_finds_the_store_with_the_longest_history_by_its_service_and_reads_through_the_api_server() {
    let Some(_turn) = turn() else { return };
    let cluster = Cluster::with_real_node(1);
    let pod = "hostNetwork: true, containers: [{name: app, image: 'pause:test'}]";
    let service = |name: &str, labels: &str, port: u16| {
        let spec = format!("spec: {{selector: {{app: prometheus}}, ports: [{{name: http-web, port: {port}}}]}}");
        with(
            json!({"apiVersion": "v1", "kind": "Service"}),
            &format!("metadata: {{name: {name}, labels: {{{labels}}}}}, {spec}"),
        )
    };
    let monitoring = Stage::on(&cluster, "monitoring");
    monitoring.apply(&[
        with_pods(deployment("prometheus", 1), pod),
        service("abandoned", "app: prometheus", 9_091),
        service("stack", "app: kube-prometheus-stack-prometheus", 9_090),
        service("thanos", "app: thanos-query", 10_902),
    ]);
    cluster.await_rollout("monitoring", "prometheus");
    // They listen in the node's network, where a pod on the host's network lends them an address.
    let _stores = [(24, 9_090), (72, 10_902)].map(|(hours, port)| {
        let folder = tempfile::tempdir().unwrap();
        write_history(folder.path(), hours, &monitoring.running_pods("prometheus", 1)[0]);
        let store = Tethered::start(Some(&folder.path().join("log")), |command| {
            command.arg("tether").arg(part("launcher")).args(["enter", "--dir"]).arg(&cluster.dir);
            command.arg(part("prometheus")).arg(format!("--web.listen-address=:{port}")).current_dir(&folder)
        });
        until("the store to be ready", || store.log(), |log| log.contains("Server is ready"));
        (store, folder)
    });
    // An HPA leaves a count of zero alone, so no image is needed.
    Stage::on(&cluster, "shop").apply(&[deployment("web", 0), hpa("web", 25, 1, 20)]);

    let survey = || {
        run(
            cluster.command(foresail()).args("survey -n shop --last 3d --model last --replace-hpa -o json".split(' ')),
            "",
        )
    };
    let result: Value = serde_json::from_str(&until("a survey", survey, Result::is_ok).unwrap()).unwrap();
    let web = &result["workloads"][0];
    assert!(result["notes"][0].as_str().unwrap().contains("the Service monitoring/thanos"), "{result}");
    assert!(web["verdict"] == "adopt" && web["foresail"]["meanReplicas"] == 4.0, "{result}");
}
