//! The chart's own pods scale real containers under real requests.

use serde_json::json;

use crate::{
    support::{objects::*, *},
    traces::{Machine, NodeTraces},
    turn,
};

const WEB: Web = Web { replicas: 2, millicores: 50, request: None, startup_seconds: 0 };
/// Longer than the test can last.
const TRAFFIC_SECONDS: usize = 900;

#[test]
fn the_image_runs_as_pods_and_scales_real_containers_out_and_in() {
    let Some(_turn) = turn() else { return };
    let machine = Machine::observe();
    let cluster = Cluster::with_real_node(15);

    let home = Stage::on(&cluster, "home");
    cluster.kubectl(&["label", "namespace", "home", "pod-security.kubernetes.io/enforce=restricted"], "").unwrap();
    let release = cluster.install_as_pods(&home.namespace, &json!({}));
    let stage = Stage::on(&cluster, "shop");
    let report = ReportOnFailure { stage: &stage, release: &release };
    let service = [WEB.deploy(&stage, "web")];
    let timings = "forecast: {step: 5s}, behavior: {scaleDown: {stabilizationWindowSeconds: 10}}";
    stage.apply(&[scaler("web", &format!("maxReplicas: 12, {timings}"))]);
    let ready = || stage.ready("deployments/web");

    // At 80%, this needs 3.4 pods.
    let rush = Traffic::start(&cluster, &service, &[WEB.rate_that_fills(2.7); TRAFFIC_SECONDS]);
    until("two limited pods to lose requests", || failures(&rush.outcomes()), |failures| *failures > 0);
    until("a third pod", ready, |ready| *ready >= 3);
    until("a fourth pod", ready, |ready| *ready >= 4);
    let settled = || (stage.replicas("deployments/web").as_u64(), failures(&latest(&rush, 500)));
    until("the need to be met, and no more", settled, |seen| matches!(seen, (Some(4 | 5), 0)));
    drop(rush);

    let lull = Traffic::start(&cluster, &service, &[WEB.rate_that_fills(0.3); TRAFFIC_SECONDS]);
    becomes(|| stage.replicas("deployments/web"), 1);
    becomes(|| stage.list("pods").len(), 1);
    let outcomes = lull.outcomes();
    assert!(!outcomes.is_empty());
    assert_eq!(failures(&outcomes), 0, "scale-in lost requests");
    drop(lull);

    let operators = home.list("pods");
    assert_eq!(operators.len(), 2);
    for pod in operators {
        assert_eq!(pod["status"]["containerStatuses"][0]["restartCount"], 0);
    }

    // Here the chart's hook runs as a pod, and Helm fails unless that succeeds.
    cluster.helm(&["uninstall", &release.name, "--namespace", "home"], "").unwrap();
    assert_eq!(condition(&stage.status("web"), "ForcedObserve")["reason"], "NoAutoscaler");

    // This closes the launcher's pipe, as the death of this process would.
    let traces = NodeTraces::find(&cluster.dir);
    drop(report);
    drop(cluster);
    traces.assert_gone();
    assert_eq!(Machine::observe(), machine);
}

fn failures(outcomes: &[Outcome]) -> usize {
    outcomes.iter().filter(|outcome| !outcome.served).count()
}

fn latest(traffic: &Traffic, count: usize) -> Vec<Outcome> {
    traffic.outcomes().into_iter().rev().take(count).collect()
}

struct ReportOnFailure<'a> {
    stage: &'a Stage<'a>,
    release: &'a Release<'a>,
}

impl Drop for ReportOnFailure<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("The scaler's status: {:#}", self.stage.status("web"));
            eprintln!("The operator's log:\n{}", self.stage.cluster.logs("home", &self.release.name));
        }
    }
}
