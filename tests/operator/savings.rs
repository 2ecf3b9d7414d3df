//! A scaler's bill beside that of the HPA that it replaced.

use serde_json::{Value, json};

use crate::support::{objects::*, *};

fn savings(stage: &Stage) -> Value {
    stage.status("web")["savings"].clone()
}

fn figure(savings: &Value, name: &str) -> f64 {
    savings[name].as_f64().unwrap_or(0.0)
}

#[test]
fn the_hpa_is_modelled_as_it_ran_and_is_still_compared_with_after_it_is_deleted_and_the_operator_restarts() {
    let stage = Stage::new("savings");
    stage.apply(&[deployment("web", 4), load("web", 0, &[1.5]), hpa("web", 40, 2, 30), scaler("web", "mode: Observe")]);
    let release = stage.install("");
    let operator = release.start();
    becomes(|| savings(&stage)["comparedWith"].clone(), "HorizontalPodAutoscaler web");
    becomes(|| savings(&stage)["hpaReplicas"].clone(), 4);
    // One pod more or less is outside the HPA's tolerance, so it has only one count to settle on.
    stage.play("web", 2.75);
    becomes(|| stage.replicas("deployments/web"), 7);
    becomes(|| savings(&stage)["hpaReplicas"].clone(), 7);

    stage.delete("horizontalpodautoscalers/web");
    stage.patch("predictivescalers/web", "spec: {mode: Active}");
    becomes(|| stage.replicas("deployments/web"), 4);
    let is_telling = |savings: &Value| {
        let [own, hpa] = ["replicaHours", "hpaReplicaHours"].map(|name| figure(savings, name));
        savings["mode"] == "Active" && figure(savings, "hours") > 0.003 && own < 0.7 * hpa
    };
    let before = until("a saving", || savings(&stage), is_telling);
    assert!((figure(&before, "hpaReplicaHours") / figure(&before, "hours") - 7.0).abs() < 0.25, "{before}");
    assert!(operator.metric("foresail_hpa_replica_hours") > operator.metric("foresail_replica_hours"));
    let explain = ["explain", "web", "--namespace", &stage.namespace];
    let said = run(stage.cluster.command(foresail()).args(explain), "").unwrap();
    let figure_after = |words: &str| {
        said.split_once(words).unwrap().1.split([' ', ',']).find_map(|word| word.parse::<f64>().ok()).unwrap()
    };
    let [saved, used, hpas] = ["\nSaving ", ": it used ", "less than the "].map(figure_after);
    assert!((saved + used - hpas).abs() < 0.02 * hpas, "{said}");
    assert!(said.contains("% less than") && said.contains("HorizontalPodAutoscaler web"), "{said}");
    let printed = run(stage.cluster.command(foresail()).args(explain).arg("--hpa"), "").unwrap();
    assert_eq!(serde_yaml::from_str::<Value>(&printed).unwrap()["spec"], hpa("web", 40, 2, 30)["spec"]);

    operator.stop();
    let stored = figure(&savings(&stage), "hours");
    let _operator = release.start();
    let after = until("the count to go on", || savings(&stage), |savings| figure(savings, "hours") > stored);
    assert_eq!([&after["since"], &after["baseline"]["targets"]], [&before["since"], &json!({"CPU": 40})]);
}
