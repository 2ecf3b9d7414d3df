//! One writer at a time.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering},
};

use crate::simulation::{api::Response, link::Link, process::Values, stage::*};

#[test]
fn a_leader_that_cannot_renew_stops_writing_before_another_starts() {
    let stage = Stage::new();
    stage.apply(&[deployment("web", 1), load("web", 0, &[1.0, 3.0]), scaler("web", "")]);
    let [first, second] = [(); 2].map(|()| stage.link().recording());
    let writes = |link: &Link| {
        link.passed()
            .into_iter()
            .filter(|request| request.method != "GET" && !request.path.contains("leases"))
            .map(|request| request.at)
            .collect::<Vec<_>>()
    };
    let old = stage.start_with(&first, Values::default()).leading();
    let new = stage.start_with(&second, Values::default());
    becomes(|| new.get("/readyz").0, 200);
    until("writes", || writes(&first).len(), |count| *count > 3);

    first.intercept(|request| request.path.contains("leases").then(|| Response::refusal((500, "no lease for you"))));
    until("the new leader's writes", || writes(&second).len(), |count| *count > 3);
    assert!(writes(&first).last() < writes(&second).first());
    assert_eq!((old.get("/readyz").0, old.get("/healthz").0, old.metric("foresail_leader")), (503, 200, 0.0));

    first.heal();
    new.stop();
    old.leading().stop();
    assert!(stage.get("leases/foresail")["spec"]["holderIdentity"].is_null());
}

#[test]
fn a_process_that_cannot_list_backs_off_and_leaves_the_lease_to_one_that_can() {
    let stage = Stage::new();
    stage.apply(&[deployment("web", 1), load("web", 0, &[3.0]), scaler("web", "")]);
    let link = stage.link();
    let blind = stage.start_with(&link, Values::default()).leading();
    let refusals = Arc::new(AtomicUsize::new(0));
    let counter = refusals.clone();
    // Lists go through and every watch of pods fails, which is the order that defeats a plain back-off.
    link.intercept(move |request| {
        let is_for_pods = request.path.starts_with("/api/v1/pods?") && !request.path.contains("Selector");
        let is_watch = request.path.contains("watch=true");
        let is_refused = is_for_pods && (is_watch || counter.load(Ordering::Relaxed) >= 3);
        counter.fetch_add(is_refused.into(), Ordering::Relaxed);
        is_refused.then(|| Response::refusal((500, "etcd is unwell")))
    });
    let _sighted = stage.start().leading();
    stage.play("web", 6.0);
    becomes(|| stage.replicas("deployments/web"), 8);
    assert_eq!(["foresail_leader", "foresail_namespaces_unlisted"].map(|name| blind.metric(name)), [0.0, 1.0]);
    assert!(refusals.load(Ordering::Relaxed) < 15, "{refusals:?}");

    link.heal();
    becomes(|| blind.get("/readyz").0, 200);
}
