//! The API server proxies only to a pod's address, so this takes a real node.

use serde_json::Value;

use crate::{
    store,
    support::{objects::*, *},
    turn,
};

/// So many hours of three cores in the shop, and of the `witness` pod.
fn history(hours: i64, witness: &str) -> String {
    store::steady_cpu("shop", "web-6d4b75cb6d-x7k2p", hours, 3.0)
        + &store::steady_cpu("monitoring", witness, hours, 3.0)
}

#[test]
fn a_survey_finds_the_store_with_the_longest_history_by_its_service_and_reads_through_the_api_server() {
    let Some(_turn) = turn() else { return };
    let cluster = Cluster::with_real_node(1);
    let services = [
        ("abandoned", "app: prometheus", 9_091),
        ("stack", "app: kube-prometheus-stack-prometheus", 9_090),
        ("thanos", "app: thanos-query", 10_902),
    ];
    let witness = store::lend_address(&cluster, &services).running_pods("prometheus", 1).remove(0);
    let _stores =
        [(24, 9_090), (72, 10_902)].map(|(hours, port)| store::start(&cluster, port, &history(hours, &witness)));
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
