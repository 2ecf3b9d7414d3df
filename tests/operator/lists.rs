//! Lists and watches that fail.

use reqwest::Method;

use crate::support::{objects::*, *};

/// The namespace's RoleBinding goes with it, so its lists are refused.
#[test]
fn a_served_namespace_that_is_gone_stops_no_other_and_is_served_once_it_is_back() {
    let (stage, gone) = (Stage::new("staying"), Stage::new("leaving"));
    for stage in [&stage, &gone] {
        stage.apply(&[deployment("web", 1), load("web", 0, &[3.0]), scaler("web", "")]);
    }
    let install = || stage.install("namespaces: [staying, leaving]");
    let release = install();
    let binding = "/apis/rbac.authorization.k8s.io/v1/namespaces/leaving/rolebindings/foresail-staying-scalers";
    stage.cluster.write(Method::DELETE, binding, &serde_json::json!({}));
    let operator = release.start();
    becomes(|| stage.replicas("deployments/web"), 4);
    assert_eq!((operator.metric("foresail_namespaces_unlisted"), operator.get("/readyz").0), (1.0, 200));

    install();
    becomes(|| gone.replicas("deployments/web"), 4);
    becomes(|| operator.metric("foresail_namespaces_unlisted"), 0.0);
}

#[test]
fn a_certificate_that_is_not_accepted_is_named_once_for_each_watch() {
    let stage = Stage::new("untrusted");
    let stranger = Cluster::start("none", 1);
    let release = stage.install("");
    let operator = release.start_as(&release.name, &stranger.url);
    let warnings = || operator.process.log().lines().filter(|line| line.contains("WARN")).map(str::to_owned).collect();
    let first: Vec<String> = until("the Lease to fail", warnings, |lines: &Vec<_>| lines.concat().contains("lease"));
    assert!(first.iter().all(|line| line.contains("certificate")), "{first:?}");
    stays(warnings, first, 5);
}
