//! The survey's advice on an ordinary cluster, and what is left standing when it is followed unread.

use serde_json::{Value, json};
use tempfile::{TempDir, tempdir};

use super::{figure, named, untidy::*};
use crate::support::{objects::*, *};

const FIXED: [&str; 6] = ["postgres", "kafka", "memcached", "quorum", "singleton", "static"];

fn reason<'a>(rows: &'a [Value], name: &str) -> &'a str {
    named(rows, name)["reason"].as_str().unwrap()
}

fn file(folder: &TempDir, name: &str) -> Option<Value> {
    Some(serde_yaml::from_str(&std::fs::read_to_string(folder.path().join(name)).ok()?).unwrap())
}

/// The steps change the cluster, so they are one test.
#[test]
fn the_advice_is_complete_and_safe_to_follow_unread() {
    let (untidy, folder) = (Untidy::on(Stage::new(NAMESPACE)), tempdir().unwrap());
    let said = untidy.survey(&folder, "-o json --manifests scalers --patches patches --report survey.html");
    let result: Value = serde_json::from_str(&said).unwrap();
    let rows = result["workloads"].as_array().unwrap();
    each_verdict_names_its_cause(&untidy, rows, &folder);
    most_of_the_waste_is_found(&untidy, &result);
    a_flag_frees_only_the_counts_that_nothing_holds(&untidy, &folder);
    the_patches_apply(&untidy, &folder);
    all_is_left_standing(&untidy, rows, &folder);
}

fn each_verdict_names_its_cause(untidy: &Untidy, rows: &[Value], folder: &TempDir) {
    let expected = [
        ("small-0", "adopt", "with smaller requests"),
        ("postgres", "adopt", "its count stays at 3"),
        ("front", "adopt", "the autoscaler's CPU target 40% → "),
        ("guarded", "adopt", "PodDisruptionBudget guarded needs a minimum of 4"),
        ("llm", "unknown", "--query untidy/llm=PROMQL"),
        ("exporter", "keep", "bought for their GPUs"),
        ("coredns", "keep", "system-cluster-critical"),
        ("owned", "keep", "ConfigMap revision owns it"),
        ("jvm", "adopt", "its memory metric holds the count up"),
        ("tested", "adopt", "if it was a load test, add --ignore"),
    ];
    assert_eq!(rows.len(), 32);
    assert!(!reason(rows, "tested").contains("a rise"), "{}", reason(rows, "tested"));
    for (name, verdict, cause) in expected {
        assert!(named(rows, name)["verdict"] == verdict && reason(rows, name).contains(cause), "{}", named(rows, name));
    }
    for name in FIXED {
        let spec = &file(folder, &format!("scalers/untidy.{name}.yaml")).expect(name)["spec"];
        let count = u64::from(untidy.workloads.iter().find(|it| it.name == name).unwrap().replicas);
        assert!(
            spec["minReplicas"].as_u64().unwrap_or(1) == count
                && spec["maxReplicas"] == count
                && spec["requests"].is_object(),
            "{spec}"
        );
    }
    let memcached = file(folder, "scalers/untidy.memcached.yaml").unwrap();
    assert_eq!(memcached["spec"]["requests"]["containers"], json!([{"name": "app", "cpu": {}}]));
    // Every pod is sized for the primary, which uses 0.36 cores on average.
    assert!(figure(named(rows, "postgres"), "/foresail/cores") > 3.0 * 0.36 / 0.8);
    // Forty jobs at ten for each pod.
    assert!((4.0..5.0).contains(&figure(named(rows, "worker"), "/now/meanReplicas")), "{}", named(rows, "worker"));
    let worker = &file(folder, "scalers/untidy.worker.yaml").unwrap()["spec"];
    assert_eq!(
        [&worker["scaleTargetRef"]["kind"], &worker["metrics"][0]["prometheus"]["query"]],
        ["ScaledObject", JOBS]
    );
    assert_eq!(figure(named(rows, "llm"), "/requested/costPerMonth"), 4.0 * 600.0);

    let period = reason(rows, "tested").rsplit_once("--ignore ").unwrap().1.split(';').next().unwrap();
    let calm = untidy.survey(folder, &format!("-o json -l name=tested --ignore {period} --manifests calm"));
    let manifests = read_as_kubectl(&folder.path().join("calm"));
    let (event, scaler) = (&manifests[0]["spec"], &manifests[1]["metadata"]);
    assert!(event["start"].as_str().unwrap().starts_with(&period[..16]), "{manifests:?}");
    assert_eq!(event["selector"]["matchLabels"]["foresail.dev/surveyed"], scaler["labels"]["foresail.dev/surveyed"]);
    untidy
        .stage
        .cluster
        .kubectl(&["apply", "--dry-run=server", "-f", folder.path().join("calm").to_str().unwrap()], "")
        .unwrap();
    let calm = &serde_json::from_str::<Value>(&calm).unwrap()["workloads"][0];
    assert!(calm["verdict"] == "adopt" && !calm["reason"].to_string().contains("burst"), "{calm}");
}

/// The need is CPU at 80% and the peak of memory plus 15%, at today's minimum counts.
fn most_of_the_waste_is_found(untidy: &Untidy, result: &Value) {
    let rows = result["workloads"].as_array().unwrap();
    let waste = |workload: &Workload| {
        let least = workload.hpa.as_ref().map_or(workload.replicas.into(), |hpa| figure(hpa, "/spec/minReplicas"));
        let need = 23.0 * workload.cores / 0.8 + 3.0 * least * 1.15 * workload.peak_gib;
        let row = named(rows, &workload.name);
        (row["now"]["costPerMonth"].as_f64().unwrap_or(figure(row, "/requested/costPerMonth")) - need).max(0.0)
    };
    let waste: f64 = untidy.workloads.iter().filter(|it| it.name != "llm").map(waste).sum();
    let patches = figure(result, "/totals/patchesSave/costPerMonth");
    let [saving, requests, replicas] = ["savingPerMonth", "waste/requests/costPerMonth", "waste/replicas/costPerMonth"]
        .map(|path| figure(result, &format!("/totals/{path}")));
    println!("Safe advice finds {saving:.0} of a waste of {waste:.0}, and its patches {patches:.0}.");
    assert!(saving > 0.7 * waste && saving < waste, "{saving} of {waste}");
    assert!(
        (requests + replicas - waste).abs() < 0.1 * waste && requests > 3.0 * replicas,
        "{requests}, {replicas}, {waste}"
    );

    // The 92 pods of one core fill six nodes of sixteen.
    let pools = result["pools"].as_array().unwrap();
    let (ordinary, gpu) = (named(pools, "untidy"), named(pools, "untidy-gpu"));
    assert_eq!(json!([ordinary["nodes"], ordinary["nodesPacked"], ordinary["nodesWithAdvice"]]), json!([10, 6, 3]));
    assert_eq!([figure(gpu, "/unrequested/costPerMonth"), figure(gpu, "/nodesSaved")], [600.0, 0.0]);
}

fn a_flag_frees_only_the_counts_that_nothing_holds(untidy: &Untidy, folder: &TempDir) {
    let llm = format!("--query untidy/llm={PROMPTS} --unit-capacity untidy/llm=10");
    let said = untidy.survey(folder, &format!("-o json -l fixed=true --scale-fixed {llm}"));
    let rows = super::workloads(&said);
    let causes = ["has volumes", "has volumes", "would not fit 2 pods", "would lose its slack", "has one replica"];
    for (name, cause) in FIXED.into_iter().zip(causes) {
        let row = named(&rows, name);
        assert!(
            reason(&rows, name).contains(cause) && row["foresail"]["meanReplicas"] == row["now"]["meanReplicas"],
            "{row}"
        );
    }
    assert!(["owned", "coredns"].iter().all(|name| named(&rows, name)["verdict"] == "keep"));
    assert!(figure(named(&rows, "static"), "/foresail/meanReplicas") < 4.0);
    let llm = named(&rows, "llm");
    let gpus_saved = 4.0 - figure(llm, "/foresail/gpus");
    assert!(gpus_saved > 0.5 && (figure(llm, "/savingPerMonth") - 600.0 * gpus_saved).abs() < 1e-6, "{llm}");
}

fn the_patches_apply(untidy: &Untidy, folder: &TempDir) {
    let apply = |name: &str| {
        let text = std::fs::read_to_string(folder.path().join("patches").join(name)).unwrap();
        let mut kubectl = untidy.stage.cluster.command(part("kubectl"));
        kubectl.args(text.lines().nth(1).unwrap().split(' ').skip(2)).args(["--dry-run=server", "-o", "json"]);
        serde_json::from_str::<Value>(&run(kubectl.current_dir(folder.path().join("patches")), "").unwrap()).unwrap()
    };
    // It peaks at 0.08 cores and 0.3 GiB in each pod, and its HPA aims at 70%.
    let container = &apply("untidy.small-0.deployment.yaml")["spec"]["template"]["spec"]["containers"][0];
    let requests = &container["resources"]["requests"];
    let millicores: u32 = requests["cpu"].as_str().unwrap().trim_end_matches('m').parse().unwrap();
    assert!(
        (108..=125).contains(&millicores) && requests["memory"] == "354Mi" && container["image"] == "app",
        "{container}"
    );
    let target = figure(
        &apply("untidy.front.horizontalpodautoscaler.yaml"),
        "/spec/metrics/0/resource/target/averageUtilization",
    );
    assert!((55.0..80.0).contains(&target), "{target}");
    apply("untidy.postgres.statefulset.yaml");
    assert!(
        ["owned", "coredns", "llm"]
            .iter()
            .all(|name| file(folder, &format!("patches/untidy.{name}.deployment.yaml")).is_none())
    );
}

/// Time is compressed, and the load is at its lowest. Bounds, metrics and sizes are as the survey wrote them.
fn all_is_left_standing(Untidy { stage, prometheus, workloads }: &Untidy, rows: &[Value], folder: &TempDir) {
    let pods = |name: &str| stage.list(&format!("pods?labelSelector=app={name}"));
    let uids = |name: &str| pods(name).iter().map(|pod| pod["metadata"]["uid"].clone()).collect::<Vec<_>>();
    let before = FIXED.map(uids);
    let adopted: Vec<&Workload> = workloads.iter().filter(|it| named(rows, &it.name)["verdict"] == "adopt").collect();
    let quick = "spec: {mode: Active, recoveryTime: 3s, startupTime: 3s, forecast: {step: 3s, history: 90s, model: none, seasons: []}, behavior: {scaleDown: {stabilizationWindowSeconds: 0}}}";
    let mut objects = Vec::new();
    for workload in &adopted {
        objects.push(with(file(folder, &format!("scalers/untidy.{}.yaml", workload.name)).unwrap(), quick));
        objects.push(load(&workload.name, 0, &[workload.cores / 2.0]));
    }
    stage.apply(&objects);
    let _operator = stage.install(&format!("requests: {{enabled: true}}, prometheus: {}", prometheus.values())).start();

    let request = |name: &str| pods(name)[0]["spec"]["containers"][0]["resources"]["requests"].clone();
    pause(45.0);
    for name in FIXED.iter().chain(&["small-0"]) {
        until("smaller pods", || request(name), |request| request["cpu"] != "1");
    }
    assert_eq!(FIXED.map(uids), before);
    assert_eq!(request("memcached")["memory"], "2Gi");
    for name in ["postgres", "kafka", "quorum", "guarded"] {
        becomes(|| stage.get(&format!("poddisruptionbudgets/{name}"))["status"]["disruptionsAllowed"].clone(), 1);
    }
    for (name, count) in [("llm", 4), ("coredns", 3), ("owned", 3)] {
        assert_eq!((pods(name).len(), &request(name)["cpu"]), (count, &json!("1")));
    }

    stage.patch("predictivescalers/quorum", "spec: {minReplicas: 2}");
    assert!(stage.await_reason("quorum", "EvictionAllowed", "BudgetWithoutSlack").contains("set minReplicas to 3"));
    let explain = || run(stage.cluster.command(foresail()).args(["explain", "-A", "-o", "json"]), "").unwrap();
    let has_saved = |fleet: &Value| figure(&fleet["namespaces"][NAMESPACE], "/saved/coreHours") > 0.0;
    let fleet = until("a saving", || serde_json::from_str(&explain()).unwrap(), has_saved);
    assert_eq!(fleet["namespaces"][NAMESPACE]["scalers"], adopted.len());
    assert_eq!(named(fleet["attention"].as_array().unwrap(), "quorum")["reason"], "BudgetWithoutSlack");
}
