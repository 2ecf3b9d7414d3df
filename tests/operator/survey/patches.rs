//! The survey's patches, merged unread: under quotas and LimitRanges, on small nodes, and through Kustomize and Helm.

use std::{fs, path::Path, process::Command};

use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde_json::{Value, json};

use super::{
    crowded::{Crowded, in_units},
    named,
};
use crate::support::{objects::*, *};

const USUAL: &str = "requests: {cpu: 500m, memory: 2Gi}";
const DAY: i64 = 86_400;

fn rows(result: &Value) -> &[Value] {
    result["workloads"].as_array().unwrap()
}

fn assert_frees_what_it_claims(crowded: &Crowded, result: &Value, claimed: Value) {
    let before = crowded.reserved();
    assert_eq!(in_units(&result["totals"]["requested"]), before, "{result:#}");
    crowded.apply_patches();
    let after = crowded.reserved();
    assert_eq!(
        claimed,
        json!([0, 1].map(|it| before[it].as_i64().unwrap() - after[it].as_i64().unwrap())),
        "{result:#}"
    );
}

#[test]
fn every_pod_is_accounted_for_and_every_kind_with_a_template_is_patched() {
    let mut crowded = Crowded::new("every-kind", 3);
    let pod_of = |name: &str, change: &str| {
        let template = crowded.workload(name, 1, USUAL, "")["spec"]["template"].take();
        with(template, &format!("apiVersion: v1, kind: Pod, metadata: {{name: {name}-1, {change}}}"))
    };
    let template = crowded.workload("nightly", 1, USUAL, "spec: {template: {spec: {restartPolicy: Never}}}");
    let nightly = json!({"schedule": "0 0 1 1 *", "jobTemplate": {"spec": {"template": template["spec"]["template"]}}});
    let config = json!({"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "postgres"}});
    crowded.stage.apply(&[config]);
    let uid = crowded.stage.get("configmaps/postgres")["metadata"]["uid"].take();
    let owner =
        format!("ownerReferences: [{{apiVersion: v1, kind: ConfigMap, name: postgres, uid: {uid}, controller: true}}]");
    let guaranteed = "requests: {cpu: '1', memory: 2Gi}, limits: {cpu: '1', memory: 2Gi}";
    let init = "initContainers: [{name: migrate, image: app, resources: {requests: {cpu: 400m}}}]";
    crowded.stage.apply(&[
        crowded.workload("agent", 1, USUAL, "kind: DaemonSet, spec: {replicas: null}, metadata: {labels: {team: ops}}"),
        crowded.workload("canary", 1, USUAL, "apiVersion: argoproj.io/v1alpha1, kind: Rollout"),
        crowded.workload("pinned", 2, guaranteed, "metadata: {labels: {team: shop}}"),
        crowded.workload("killed", 1, "requests: {cpu: 500m, memory: 2Gi}, limits: {memory: 2Gi}", ""),
        crowded.workload("released", 2, USUAL, ""),
        crowded.workload("slow", 1, USUAL, ""),
        crowded.workload("scaled", 2, USUAL, ""),
        with_pods(crowded.workload("migrating", 1, USUAL, ""), init),
        scaler("scaled", "minReplicas: 2, maxReplicas: 2"),
        json!({"apiVersion": "batch/v1", "kind": "CronJob", "metadata": {"name": "nightly"}, "spec": nightly}),
        pod_of("db", &owner),
        pod_of("bare", ""),
    ]);
    for (app, pods) in
        [("agent", 3), ("pinned", 2), ("killed", 1), ("scaled", 2), ("migrating", 1), ("db", 1), ("bare", 1)]
    {
        crowded.record(app, pods, 0.2, 400.0);
    }
    let end = now();
    crowded.record_pod("canary-6d4b75cb6d-x7k2p", end - 8 * DAY..end, 0.2, 400.0);
    // A release each day, in which a pod and its successor overlap, and a start of two cores for two minutes.
    let present = crowded.stage.running_pods("released", 2);
    for (day, pod) in (0..8).flat_map(|day| [(day, 0), (day, 1)]) {
        let name = if day == 0 { present[pod].clone() } else { format!("released-6d4b75cb6d-x7k{day}{pod}") };
        let began = end - day * DAY - DAY / 2 + 400 * pod as i64;
        crowded.record_pod(&name, began..(began + DAY + 200).min(end), 0.2, 400.0);
        crowded.record_pod(
            &format!("nightly-2950000{day}-x7k2{pod}"),
            began + 3_600 * pod as i64..began + 3_600 * pod as i64 + 1_200,
            0.2,
            400.0,
        );
    }
    let (slow, began) = (crowded.stage.running_pods("slow", 1).remove(0), end - 2 * DAY);
    crowded.record_pod("slow-6d4b75cb6d-x7k2p", end - 8 * DAY..began, 0.04, 400.0);
    let burnt = |at: i64| (at, 0.04 * (at - began) as f64 + 1.96 * (at - began).min(120) as f64);
    crowded.gauge("container_cpu_usage_seconds_total", &slow, "", (began..end).step_by(30).map(burnt));
    let (gone, times) = ("killed-6d4b75cb6d-x7k2p", || (end - 3 * DAY..end - 2 * DAY).step_by(300));
    crowded.gauge(
        "kube_pod_container_status_last_terminated_reason",
        gone,
        r#",reason="OOMKilled""#,
        times().map(|at| (at, 1.0)),
    );
    crowded.gauge(
        "kube_pod_container_status_restarts_total",
        gone,
        "",
        times().zip((0..).map(|count| f64::from(count).min(26.0))),
    );

    let result = crowded.survey("--group-by team");
    let expected = [
        ("agent", "app cpu 500m → 250m, app memory 2Gi → 460Mi"),
        ("canary", "app cpu 500m → 250m"),
        ("nightly", "app memory 2Gi → 460Mi"),
        ("pinned", "app cpu 1 → 400m with its limit, app memory 2Gi → 575Mi with its limit"),
        (
            "killed",
            "a patch saves 33%: app cpu 500m → 250m; for the memory of app, it was killed for its memory, and restarted 26 times",
        ),
        ("released", "app cpu 500m → 250m"),
        ("slow", "for the cpu of app, a pod has used 2 cores to start"),
        ("scaled", "PredictiveScaler scaled scales it already; a patch saves"),
        ("migrating", "app cpu 500m → 400m"),
        ("postgres", "ConfigMap postgres owns it, so change it there; these requests would do: app cpu 500m → 250m"),
    ];
    assert_eq!(rows(&result).len(), expected.len());
    for (name, part) in expected {
        let reason = named(rows(&result), name)["reason"].as_str().unwrap();
        assert!(reason.contains(part), "{name}: {reason}");
    }
    let totals = &result["totals"];
    assert_eq!((&totals["remainder"]["pods"], in_units(&totals["remainder"])), (&json!(1), json!([500, 2_048])));
    assert_eq!(in_units(&totals["groups"]["ops"]["patchesSave"]), json!([750, 3 * 1_588]));

    // Neither of these has a pod now.
    let [all, canary, nightly] = [
        &totals["patchesSave"],
        &named(rows(&result), "canary")["patchSaves"],
        &named(rows(&result), "nightly")["patchSaves"],
    ]
    .map(in_units);
    let claimed =
        [0, 1].map(|it| all[it].as_i64().unwrap() - canary[it].as_i64().unwrap() - nightly[it].as_i64().unwrap());
    assert_frees_what_it_claims(&crowded, &result, json!(claimed));
    assert_eq!(crowded.stage.list("pods?labelSelector=app=pinned")[0]["status"]["qosClass"], "Guaranteed");
    let request = |object: &str, path: &str| {
        crowded
            .stage
            .get(object)
            .pointer(&format!("/spec{path}/template/spec/containers/0/resources/requests/memory"))
            .cloned()
    };
    assert_eq!(
        [request("rollouts/canary", ""), request("cronjobs/nightly", "/jobTemplate/spec")],
        [(); 2].map(|()| Some(json!("460Mi")))
    );
}

/// Workloads that use from a tenth to three times what they request, on nodes that they nearly fill.
fn random_namespace(seed: u64) -> Crowded {
    let (mut crowded, mut random) = (Crowded::new(&format!("random-{seed}"), 3), StdRng::seed_from_u64(seed));
    let ranges = [
        "{type: Container, min: {cpu: 200m, memory: 512Mi}}",
        "{type: Container, default: {cpu: '2', memory: 6Gi}, maxLimitRequestRatio: {cpu: '8'}}",
        "{type: Pod, min: {cpu: 250m}}",
    ];
    crowded.stage.apply(&[limit_range(ranges[seed as usize % ranges.len()])]);
    let mut uses = Vec::new();
    let (mut cores, mut gibibytes) = (0.0, 0);
    while cores < 9.0 && gibibytes < 34 {
        let (name, replicas) = (format!("app-{}", uses.len()), random.random_range(1..=4));
        let (cpu, memory) = (0.25 * f64::from(random.random_range(1..=2)), random.random_range(1..=2));
        let amounts = format!("{{cpu: '{cpu}', memory: {memory}Gi}}");
        let limits = if random.random_bool(0.2) { format!(", limits: {amounts}") } else { String::new() };
        let changes = ["", "", "kind: StatefulSet", "spec: {strategy: {type: Recreate}}"];
        let change = changes[random.random_range(0..changes.len())];
        crowded.stage.apply(&[crowded.workload(&name, replicas, &format!("requests: {amounts}{limits}"), change)]);
        let mut share = || if limits.is_empty() { 0.1 * 30_f64.powf(random.random()) } else { 0.2 };
        uses.push((name, replicas as usize, cpu * share(), f64::from(1_024 * memory) * share()));
        (cores, gibibytes) = (cores + cpu * f64::from(replicas), gibibytes + memory * replicas);
    }
    uses.iter().for_each(|(name, pods, cores, mebibytes)| crowded.record(name, *pods, *cores, mebibytes.round()));
    let spare = [0, 3, 100][(seed as usize / ranges.len() + seed as usize) % 3];
    let hard = format!("requests.cpu: '{}', requests.memory: {}Gi", cores + f64::from(spare), gibibytes + 2 * spare);
    crowded.stage.apply(&[quota(&hard)]);
    let used = || crowded.stage.get("resourcequotas/team")["status"]["used"].clone();
    until("the quota to be counted", used, |used| used["requests.memory"] == format!("{gibibytes}Gi"));
    crowded
}

/// `SURVEY_SEEDS` plays more.
#[test]
fn in_any_namespace_every_rollout_finishes_and_the_scheduler_frees_what_was_claimed() {
    let (seeds, mut said) = (std::env::var("SURVEY_SEEDS").map_or(3, |count| count.parse().unwrap()), String::new());
    for seed in 0..seeds {
        let mut crowded = random_namespace(seed);
        let result = crowded.survey("--model last");
        assert_frees_what_it_claims(&crowded, &result, in_units(&result["totals"]["patchesSave"]));
        said.extend(rows(&result).iter().map(|row| format!("{seed} {}\n", row["reason"])));
    }
    for part in ["a patch saves", "a patch costs", "ResourceQuota team has no room", "the nodes have no room"] {
        assert!(said.contains(part), "no seed has {part:?}: {said}");
    }
}

fn kustomized(folder: &Path, files: &[(&str, String)]) -> Vec<Value> {
    for (name, text) in files {
        fs::create_dir_all(folder.join(name).parent().unwrap()).unwrap();
        fs::write(folder.join(name), text).unwrap();
    }
    let built = run(Command::new(part("kubectl")).arg("kustomize").arg(folder.join("overlay")), "").unwrap();
    built.split("\n---\n").map(|document| serde_yaml::from_str(document).unwrap()).collect()
}

fn requests_of(workload: &Value) -> &Value {
    &workload["spec"]["template"]["spec"]["containers"][0]["resources"]["requests"]
}

#[test]
fn the_patches_go_through_kustomize_and_helm_and_a_second_survey_undoes_nothing() {
    let mut crowded = Crowded::new("merged", 2);
    let [web, old, charted] = ["web", "old", "charted"].map(|name| crowded.workload(name, 1, USUAL, ""));
    let canary = crowded.workload("canary", 1, USUAL, "apiVersion: argoproj.io/v1alpha1, kind: Rollout");
    fs::create_dir_all(crowded.path("chart/templates")).unwrap();
    fs::write(crowded.path("chart/Chart.yaml"), "{apiVersion: v2, name: shop, version: 1.0.0}").unwrap();
    fs::write(crowded.path("chart/templates/all.yaml"), serde_yaml::to_string(&charted).unwrap()).unwrap();
    let (cluster, folder) = (crowded.stage.cluster, crowded.folder.path().to_owned());
    let helm = |line: &str| {
        let path = format!("{}:{}", part("kubectl").parent().unwrap().display(), std::env::var("PATH").unwrap());
        let mut helm = cluster.command(part("helm"));
        run(
            helm.env("PATH", path)
                .env("HELM_DATA_HOME", folder.join("helm-data"))
                .current_dir(&folder)
                .args(line.split(' ')),
            "",
        )
        .unwrap()
    };
    helm("install shop chart -n merged");
    crowded.stage.apply(&[web.clone(), old, canary.clone()]);
    ["web", "old", "charted"].iter().for_each(|app| crowded.record(app, 1, 0.2, 400.0));
    crowded.record_pod("canary-6d4b75cb6d-x7k2p", now() - 8 * DAY..now(), 0.2, 400.0);
    let result = crowded.survey("--model last");
    let read = |name: &str| fs::read_to_string(folder.join(name)).ok();
    assert!(
        read("patches/merged.web.deployment.yaml")
            .unwrap()
            .contains("# app memory 2Gi -> 460Mi, since its highest peak is 400Mi.")
    );

    let advised = json!({"cpu": "250m", "memory": "460Mi"});
    let in_namespace = |namespace: &str| with(web.clone(), &format!("metadata: {{namespace: {namespace}}}"));
    let build = |objects: &[Value], overlay: &str| {
        let base =
            objects.iter().map(|object| serde_yaml::to_string(object).unwrap()).collect::<Vec<_>>().join("---\n");
        let overlay = format!("{{resources: [../base], components: [../patches], {overlay}}}");
        let files = [
            ("base/all.yaml", base),
            ("base/kustomization.yaml", "resources: [all.yaml]".into()),
            ("overlay/kustomization.yaml", overlay),
        ];
        kustomized(&folder, &files).iter().map(|it| requests_of(it) == &advised).collect::<Vec<_>>()
    };
    assert_eq!(build(&[web.clone(), canary], "namespace: merged"), [true, true]);
    assert_eq!(build(&[in_namespace("merged"), in_namespace("staging")], ""), [true, false]);

    assert_eq!(named(rows(&result), "charted")["helmRelease"], "shop");
    helm("plugin install patches/helm");
    helm("upgrade shop chart -n merged --post-renderer foresail-patches");
    assert_eq!(requests_of(&crowded.stage.get("deployments/charted")), &advised);

    // One scaler is edited, two workloads have their patches, one has gone, and then CPU doubles.
    let active = read("scalers/merged.web.yaml").unwrap().replace("Observe", "Active");
    fs::write(folder.join("scalers/merged.web.yaml"), &active).unwrap();
    crowded.stage.delete("deployments/old");
    crowded.stage.apply(&[with_resources(web.clone(), "requests: {cpu: 250m, memory: 460Mi}")]);
    crowded.await_rollouts();
    crowded.record("web", 1, 0.4, 400.0);
    crowded.record("charted", 1, 0.2, 400.0);
    crowded.survey("--model last");
    assert!(
        ["patches/merged.old.deployment.yaml", "scalers/merged.old.yaml", "patches/merged.canary.rollout.yaml"]
            .iter()
            .all(|it| read(it).is_none())
    );
    assert!([read("scalers/merged.web.yaml"), read("scalers/merged.web.yaml.withdrawn")].contains(&Some(active)));
    assert_eq!(build(&[charted], "namespace: merged"), [true]);
    build(&[web], "namespace: merged");
    assert_eq!(requests_of(&kustomized(&folder, &[])[0]), &json!({"cpu": "500m", "memory": "460Mi"}));
}
