//! Pods that cannot use what they request, with the default settings and scrapes every 15 seconds.

use crate::simulation::stage::*;

/// `ceiling` is the most CPU that a pod can use.
fn servers(pods: u32, request: &str, ceiling: f64, cores: f64) -> Stage {
    let stage = Stage::new();
    stage.cluster().resolution = 15;
    let traits = format!("test.foresail.dev/ceiling: '{ceiling}', test.foresail.dev/startup: 10s");
    let workload = with_resources(deployment("web", pods), &format!("requests: {{cpu: '{request}'}}"));
    let workload = with(workload, &format!("spec: {{template: {{metadata: {{annotations: {{{traits}}}}}}}}}"));
    stage.apply(&[workload, load("web", 0, &[cores]), default_scaler("web", "maxReplicas: 60")]);
    stage
}

/// The counts without repeats, and the core-seconds that went unserved.
fn watch(stage: &Stage, minutes: usize) -> (Vec<u32>, f64) {
    let mut counts = Vec::new();
    let mut unserved = 0.0;
    for _ in 0..60 * minutes {
        pause(1.0);
        let mut cluster = stage.cluster();
        let workload = &cluster.app("web").workload;
        counts.push(workload.replicas);
        unserved += workload.unserved;
    }
    counts.dedup();
    (counts, unserved)
}

#[test]
fn single_threads_that_request_two_cores_keep_the_pods_that_they_need_also_after_a_restart() {
    let stage = servers(10, "2", 1.0, 9.0);
    for _ in 0..2 {
        let operator = stage.start();
        let (counts, unserved) = watch(&stage, 60);
        assert!(counts.iter().all(|count| *count >= 9) && counts.ends_with(&[10]) && unserved < 1e-6, "{counts:?}");
        operator.stop();
    }
    assert_eq!(stage.status("web")["metrics"][0]["servedPerPod"], 1.0);
}

#[test]
fn pods_that_can_use_their_request_are_given_it_in_small_steps() {
    let stage = servers(20, "2", 64.0, 16.7);
    let _operator = stage.start();
    let (counts, _) = watch(&stage, 90);
    assert!(counts.windows(2).all(|pair| pair[0] <= pair[1] + 2) && counts.ends_with(&[11]), "{counts:?}");
}

#[test]
fn what_pods_served_in_the_history_needs_no_proof_again() {
    let stage = servers(20, "2", 64.0, 16.7);
    stage.cluster().retention = 3 * 3_600;
    let _operator = stage.start();
    assert_eq!(watch(&stage, 12).0, [20, 11]);
}

#[test]
fn single_threads_just_above_the_threshold_get_the_pods_for_a_step() {
    let stage = servers(4, "1200m", 1.0, 3.0);
    let _operator = stage.start();
    pause(600.0);
    stage.play("web", 10.0);
    let (counts, _) = watch(&stage, 2);
    assert!(counts.last() >= Some(&10), "{counts:?}");
    assert_eq!(watch(&stage, 60).1, 0.0);
}

#[test]
fn a_ceiling_under_the_threshold_is_found_when_the_load_reaches_it() {
    let stage = servers(10, "1", 0.65, 5.5);
    stage.patch("predictivescalers/web", "spec: {minReplicas: 10}");
    let _operator = stage.start();
    pause(600.0);
    stage.play("web", 12.0);
    watch(&stage, 5);
    let (counts, unserved) = watch(&stage, 60);
    assert_eq!((counts.last(), unserved), (Some(&24), 0.0));
}

#[test]
fn a_scale_in_that_meets_a_ceiling_is_taken_back_and_not_tried_again() {
    let stage = servers(20, "1", 0.65, 10.5);
    let _operator = stage.start();
    let (counts, unserved) = watch(&stage, 180);
    assert!(unserved < 0.001 * 10.5 * 180.0 * 60.0, "{unserved} core-seconds: {counts:?}");
    assert_eq!(watch(&stage, 60).1, 0.0);
}
