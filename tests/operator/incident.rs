//! The admin's switch that puts every scaler into Observe.

use crate::support::{objects::*, *};

#[test]
fn one_command_stops_all_scaling_through_a_restart_and_a_deleted_lease_and_one_resumes_it() {
    let stage = Stage::new("incident");
    let annotate = |change: &str| {
        stage.cluster.kubectl(&["annotate", "lease", "--all", "--namespace", "incident", change], "").unwrap()
    };
    let minimum = || stage.get("horizontalpodautoscalers/api")["spec"]["minReplicas"].clone();
    stage.apply(&[deployment("web", 1), load("web", 0, &[3.0]), scaler("web", "")]);
    stage.apply(&[deployment("api", 2), load("api", 0, &[4.5]), hpa("api", 1_000, 2, 10), scaler("api", FEEDING)]);
    let release = stage.install("");
    let operator = release.start();
    becomes(|| stage.replicas("deployments/web"), 4);
    becomes(minimum, 6);

    annotate("foresail.dev/observe=the database is down");
    for (name, reason) in [("web", "NoAutoscaler"), ("api", "AdminSwitch")] {
        assert!(stage.await_reason(name, "ForcedObserve", reason).contains("the database is down"));
        assert_eq!(stage.status(name)["mode"], "Observe");
    }
    becomes(minimum, 2);
    becomes(|| operator.metric("foresail_forced_observe"), 1.0);
    let explained = run(stage.cluster.command(foresail()).args(["explain", "web", "-n", "incident"]), "").unwrap();
    assert!(explained.contains("in Active mode, but an admin's switch has it only observe."), "{explained}");

    stage.delete("leases/foresail-incident");
    until("a new Lease", || stage.get("leases/foresail-incident"), |lease| lease.is_object());
    operator.stop();
    stage.play("web", 6.0);
    let _operator = release.start();
    becomes(|| stage.status("web")["desiredReplicas"].clone(), 8);
    stays(|| stage.replicas("deployments/web"), 4, 3);
    let decisions = stage.status("web")["decisions"].to_string();
    assert!(decisions.contains("(not done)"), "{decisions}");

    annotate("foresail.dev/observe-");
    becomes(|| stage.replicas("deployments/web"), 8);
    becomes(minimum, 6);
    until("the condition to go", || stage.status("web"), |status| condition(status, "ForcedObserve").is_null());
}
