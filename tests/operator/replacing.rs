//! Replacing an HPA as the manual says, with the default settings. With `--nocapture` it prints what a user sees.

use std::f64::consts::TAU;

use crate::support::{objects::*, *};

const NAMESPACE: &str = "webshop";
const DAY: i64 = 86_400;

/// The load of `web`: 4 to 12 cores, with a rush that next begins in six hours.
fn cores(age: i64) -> f64 {
    let phase = (DAY / 8 - age).rem_euclid(DAY) as f64 / DAY as f64;
    let noise = (age as f64).sin() * 0.02;
    (6.0 - 2.0 * (TAU * phase).cos() + if (0.375..0.75).contains(&phase) { 4.0 } else { 0.0 }) * (1.0 + noise)
}

fn history(stage: &Stage) -> Recording {
    let (end, mut history) = (now(), Recording::default());
    for (name, share) in [("web", 1.0), ("admin", 0.02)] {
        let totals = (end - 8 * DAY..end).step_by(60).scan(1e6, |total, time| {
            *total += 60.0 * share * cores(end - time);
            Some((time, *total))
        });
        let pod = stage.running_pods(name, 1).remove(0);
        let labels = format!(r#"namespace="{NAMESPACE}",pod="{pod}",container="app""#);
        history = history.gauge(&format!("container_cpu_usage_seconds_total{{{labels}}}"), totals);
    }
    history
}

#[test]
fn a_surveys_manifest_goes_from_observe_to_active() {
    let (stage, folder) = (Stage::new(NAMESPACE), tempfile::tempdir().unwrap());
    let show = |program: &str, arguments: &str| {
        let mut command = stage.cluster.command(if program == "foresail" { foresail() } else { part(program) });
        command.env("NO_PROXY", "127.0.0.1").current_dir(&folder).args(arguments.split(' '));
        let said = run(command.args(["-n", NAMESPACE]), "").unwrap();
        println!("$ {program} {arguments}\n{said}");
        said
    };
    stage.apply(&[deployment("web", 10), deployment("admin", 2), load("web", 0, &[cores(0)]), hpa("web", 50, 2, 30)]);
    let prometheus = Prometheus::with_history(stage.cluster, &history(&stage));

    let survey = show("foresail", &format!("survey --manifests scalers --replace-hpa --prometheus {}", prometheus.url));
    assert_eq!(survey.lines().filter(|line| line.contains(" adopt")).count().min(2), 2, "{survey}");
    let manifests = std::fs::read_dir(folder.path().join("scalers")).unwrap().map(|file| file.unwrap().path());
    for text in manifests.map(|path| std::fs::read_to_string(path).unwrap()) {
        println!("{text}");
        assert!(!text.contains("null"));
    }

    let values = format!("prometheus: {{servers: {{default: {{url: '{}'}}}}}}", prometheus.url);
    let _operator = stage.install(&values).start();
    show("kubectl", "apply -f scalers");
    stage.delete("predictivescalers/admin");
    stage.await_reason("web", "Forecasting", "Forecasting");
    show("kubectl", "get pscaler");
    show("foresail", "explain web");
    assert_eq!(stage.replicas("deployments/web"), 10);

    show("kubectl", r#"patch pscaler web --type merge -p {"spec":{"mode":"Active"}}"#);
    println!("{}", stage.await_reason("web", "Ready", "Conflict"));
    show("kubectl", "delete hpa web");
    stage.play("web", 9.0);
    println!("{}", stage.await_event("web", "ScaledUp"));
    show("kubectl", "get pscaler");
}
