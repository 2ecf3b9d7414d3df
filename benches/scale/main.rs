//! `make bench-scale`: what many scalers cost, and what pods cost that no scaler selects.
//!
//! `SCALERS`, `PODS`, `NEIGHBOURS` and `ENROLLED` list the sizes to run, and any may be empty. Memory and CPU are read from `/proc`.

mod enrolment;
mod fleet;
mod meter;
mod relay;
#[path = "../../tests/support/mod.rs"]
mod support;
mod tenant;

use std::time::Instant;

use fleet::Fleet;
use meter::Metered;
use reqwest::Method;
use serde_json::json;
use support::{objects::*, *};

const WATCHED_SECONDS: f64 = 60.0;
const SCALERS_AMONG_PODS: usize = 100;
const PODS_REPLACED_A_SECOND: usize = 20;
const PROBES: usize = 20;

fn main() {
    let (counts, pods) = (sizes("SCALERS", "1000 2000 4000"), sizes("PODS", "100000"));
    if !counts.is_empty() {
        many_scalers(&counts);
    }
    pods.into_iter().for_each(many_pods);
    sizes("NEIGHBOURS", "200").into_iter().for_each(greedy_tenant);
    sizes("ENROLLED", "500").into_iter().for_each(enrolment::run);
}

fn sizes(name: &str, default: &str) -> Vec<usize> {
    let list = std::env::var(name).unwrap_or_else(|_| default.to_owned());
    list.split_whitespace().map(|size| size.parse().expect("a list of numbers")).collect()
}

/// One cluster grows from each count to the next.
fn many_scalers(counts: &[usize]) {
    let cluster = Cluster::start("played", 1).with_crds();
    let mut fleet = Fleet::seeded(&cluster);
    for &count in counts {
        println!("\n{count} scalers, restarted with all due to train");
        fleet.grow_to(count);
        let operator = Metered::start(&cluster, &fleet.release);
        operator.watch("while restoring", || operator.await_restored(count));
        operator.watch("while training", || pause(WATCHED_SECONDS));
        println!("  load step to scale write: {}", reaction(&fleet));
        println!("  peak: {:.0} MiB", operator.mebibytes("VmHWM"));
    }
}

fn many_pods(count: usize) {
    println!("\n{SCALERS_AMONG_PODS} scalers among {count} other pods");
    let cluster = Cluster::start("played", 1).with_crds();
    let (mut fleet, others) = (Fleet::seeded(&cluster), Stage::on(&cluster, "others"));
    fleet.grow_to(SCALERS_AMONG_PODS);
    // With no scheduler to place them, no simulated kubelet has to keep them running.
    let template = with(deployment("other", 0)["spec"]["template"].clone(), "spec: {schedulerName: none}");
    let create = |index: usize| {
        let pod = with(template.clone(), &format!("metadata: {{name: other-{index}}}"));
        cluster.write(Method::POST, &others.path("pods"), &pod);
    };
    until(
        "the namespace's account",
        || cluster.get("/api/v1/namespaces/others/serviceaccounts/default"),
        |it| it.is_object(),
    );
    fleet::in_parallel(0..count, create);

    let operator = Metered::start(&cluster, &fleet.release);
    operator.watch("while restoring", || operator.await_restored(SCALERS_AMONG_PODS));
    operator.watch(&format!("while {PODS_REPLACED_A_SECOND} pods a second are replaced"), || {
        let started = Instant::now();
        for index in 0..PODS_REPLACED_A_SECOND * WATCHED_SECONDS as usize {
            pause((index as f64 / PODS_REPLACED_A_SECOND as f64 - started.elapsed().as_secs_f64()).max(0.0));
            cluster.write(Method::DELETE, &others.path(&format!("pods/other-{index}")), &json!({}));
            create(count + index);
        }
    });
    println!("  peak: {:.0} MiB", operator.mebibytes("VmHWM"));
}

fn greedy_tenant(neighbours: usize) {
    println!("\n{neighbours} scalers beside a namespace that takes all it can");
    let cluster = Cluster::start("played", 1).with_crds();
    let (mut fleet, greedy) = (Fleet::seeded(&cluster), Stage::on(&cluster, "greedy"));
    fleet.grow_to(neighbours);
    let values =
        format!("prometheus: {{servers: {{shared: {{url: '{}', trustedNamespaces: ['*']}}}}}}", tenant::server());
    let release =
        Release::install(&cluster, "home", &with(json!({"crds": {"install": false}, "replicas": 0}), &values));
    let operator = Metered::start(&cluster, &release);
    operator.await_restored(neighbours);
    tenant::move_in(&greedy);
    operator.watch("while it is at work", || pause(2.0 * WATCHED_SECONDS));

    let (newcomer, started) = (&fleet.stages[0], Instant::now());
    let fields = "metrics: [{prometheus: {server: shared, query: light, unitCapacity: 10}}], forecast: null";
    newcomer.apply(&[deployment("new", 1), scaler("new", fields)]);
    newcomer.await_reason("new", "Forecasting", "Forecasting");
    println!("  a neighbour's new scaler loads 14 days and forecasts in {:.0?}", started.elapsed());
    println!("  load step to scale write: {}", reaction(&fleet));
    for name in ["large-0", "slow-0", "heavy-0", "heavy-1", "bomb-0"] {
        let status = greedy.status(name);
        let reasons = ["Ready", "HeldBack", "StateSaved"].map(|kind| condition(&status, kind)["reason"].to_string());
        println!("  {name}: {}", reasons.join(", "));
    }
    let lease = cluster.get("/apis/coordination.k8s.io/v1/namespaces/home/leases/foresail-home");
    println!(
        "  the Lease changed hands {} times; peak: {:.0} MiB",
        lease["spec"]["leaseTransitions"],
        operator.mebibytes("VmHWM")
    );
    ["heavy-0", "heavy-1"].iter().for_each(|name| greedy.delete(&format!("predictivescalers/{name}")));
    pause(5.0);
    operator.watch("after its heavy scalers are deleted", || pause(20.0));
}

/// Steps up some loads, one every 0.75 s so that they fall all over a 15 s cycle, and times each target's change.
fn reaction(fleet: &Fleet) -> String {
    let time = |(index, stage): (usize, &Stage)| {
        pause(0.75 * index as f64);
        let (before, started) = (stage.replicas("deployments/web-0"), Instant::now());
        stage.play("web-0", 3.0);
        while stage.replicas("deployments/web-0") == before && started.elapsed().as_secs() < 120 {
            pause(0.5);
        }
        started.elapsed()
    };
    let mut times: Vec<_> = std::thread::scope(|scope| {
        let stages = fleet.stages.iter().rev().take(PROBES).enumerate();
        let probes: Vec<_> = stages.map(|probe| scope.spawn(move || time(probe))).collect();
        probes.into_iter().map(|probe| probe.join().unwrap()).collect()
    });
    times.sort();
    format!("median {:.1?}, slowest {:.1?}", times[times.len() / 2], times[times.len() - 1])
}
