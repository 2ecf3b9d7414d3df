//! Lists and watches that fail.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering},
};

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
fn a_process_that_cannot_list_backs_off_and_leaves_the_lease_to_one_that_can() {
    let stage = Stage::new("cannot-list");
    stage.apply(&[deployment("web", 1), load("web", 0, &[3.0]), scaler("web", "")]);
    let release = stage.install("");
    let proxy = Proxy::before(stage.cluster);
    // Short watches meet the fault soon.
    proxy.intercept(|request| {
        request.path = request.path.replace("timeoutSeconds=290", "timeoutSeconds=3");
        None
    });
    let blind = release.start_as(&release.name, &proxy.url).leading();
    let refusals = Arc::new(AtomicUsize::new(0));
    let counter = refusals.clone();
    // Lists go through and every watch of pods fails, which is the order that defeats a plain back-off.
    proxy.intercept(move |request| {
        let is_for_pods =
            request.path.starts_with("/api/v1/namespaces/cannot-list/pods?") && !request.path.contains("Selector");
        let is_watch = request.path.contains("watch=true");
        let is_refused = is_for_pods && (is_watch || counter.load(Ordering::Relaxed) >= 3);
        counter.fetch_add(is_refused.into(), Ordering::Relaxed);
        is_refused.then(|| (500, "etcd is unwell".to_owned()))
    });
    let _sighted = release.start().leading();
    stage.play("web", 6.0);
    becomes(|| stage.replicas("deployments/web"), 8);
    assert_eq!(blind.metrics(["foresail_leader", "foresail_namespaces_unlisted"]), [0.0, 1.0]);
    assert!(refusals.load(Ordering::Relaxed) < 15, "{refusals:?}");

    proxy.heal();
    becomes(|| blind.get("/readyz").0, 200);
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
