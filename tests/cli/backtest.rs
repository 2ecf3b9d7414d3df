use std::fs::File;

use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::*;

#[test]
fn a_trace_alone_gives_a_verdict_and_says_what_was_inferred() {
    let said = Desk::new(7, office_hours).run("backtest load.csv").unwrap();
    let parts = [
        "Step 10m",
        "Start-up time 3m, assumed",
        "Warm-up 2d8h",
        "Unit capacity",
        "Cheapest HPA",
        "equation 7",
        "Perfect foresight",
        "% less than",
    ];
    assert_eq!(parts.iter().find(|part| !said.contains(*part)), None, "{said}");
}

#[test]
fn on_noise_it_admits_that_prediction_does_not_help() {
    let desk = Desk::new(12, |bin| StdRng::seed_from_u64(bin as u64).random_range(40.0..60.0));
    assert!(desk.run("backtest load.csv --model linear").unwrap().contains("prediction does not help this load"));
}

#[test]
fn the_plan_covers_every_bin_repeats_itself_and_never_sees_the_future() {
    let plan = |later: f64| {
        let desk = Desk::new(3, |bin| office_hours(bin) * if bin < 2 * DAY { 1.0 } else { later });
        desk.write(
            "load.csv",
            &desk
                .read("load.csv")
                .lines()
                .enumerate()
                .filter(|(line, _)| !(50..60).contains(line))
                .map(|(_, row)| row)
                .collect::<Vec<_>>()
                .join("\n"),
        );
        desk.run("backtest load.csv --unit-capacity 2 --model esdnn --plan plan.csv").unwrap();
        desk.read("plan.csv").lines().map(String::from).collect::<Vec<_>>()
    };
    let (same, tripled) = (plan(1.0), plan(3.0));
    assert_eq!((same.len(), &same[1]), (1 + 3 * DAY, &format!("{START},19,30,")));
    assert_eq!(same[..=2 * DAY], tripled[..=2 * DAY]);
    assert_ne!(same[2 * DAY + 1], tripled[2 * DAY + 1]);
}

#[test]
fn a_manifest_supplies_settings_and_flags_override_them() {
    let desk = Desk::new(3, office_hours);
    let scaler = "kind: PredictiveScaler\nspec: {maxReplicas: 9, confidence: 95, forecast: {model: peak}, metrics: [{prometheus: {query: up, unitCapacity: 10}}]}";
    let hpa = "kind: HorizontalPodAutoscaler\nspec: {minReplicas: 6, metrics: [{resource: {target: {averageUtilization: 55}}}]}";
    desk.write("web.yaml", &format!("{hpa}\n---\n{scaler}\n---\n"));
    let result = desk.json("backtest load.csv --scaler web.yaml --confidence 90 --plan plan.csv");
    assert_eq!(
        [0, 1].map(|row| &result["scalers"][row]["settings"]),
        ["model peak, confidence 90%", "target 55%, minimum 6"]
    );
    assert_eq!(
        desk.read("plan.csv").lines().filter_map(|row| row.split(',').nth(1)?.parse::<u32>().ok()).max(),
        Some(9)
    );
    assert!(result["verdict"].as_str().unwrap().contains("misses the promise"));

    desk.write("typo.yaml", &scaler.replace("confidence", "confidance"));
    assert!(desk.run("backtest load.csv --scaler typo.yaml").unwrap_err().contains("confidance"));
}

#[test]
fn standard_input_reads_as_the_file_does() {
    let desk = Desk::new(2, office_hours);
    let piped =
        outcome(desk.command("backtest - --model none").stdin(File::open(desk.path().join("load.csv")).unwrap()));
    assert_eq!(piped.unwrap(), desk.run("backtest load.csv --model none").unwrap());
}

#[test]
fn bad_arguments_are_explained_and_nothing_is_overwritten() {
    let desk = Desk::new(2, office_hours);
    let before = desk.read("load.csv");
    desk.write("short.csv", &before.lines().take(20).collect::<Vec<_>>().join("\n"));
    let refusals = [
        ("missing.csv", "missing.csv"),
        ("short.csv", "too short"),
        ("load.csv --column cpu", "requests"),
        ("load.csv --model prophet", "esdnn"),
        ("load.csv --step 0s", "at least 1s"),
        ("load.csv --warmup 9d", "shorter --warmup"),
        ("load.csv --confidence NaN", "confidence"),
        ("load.csv --unit-capacity 0", "above 0"),
        ("load.csv --time-zone Mars/Olympus", "IANA"),
        ("load.csv --ignore 2023-11-15", "a / between"),
        ("load.csv --ignore Tuesday/2023-11-15", "is not a time"),
        ("load.csv --plan ./load.csv", "also an input"),
        ("load.csv --plan out --report out", "another output"),
        ("load.csv --report nowhere/report.html", "check its folder"),
    ];
    for (arguments, named) in refusals {
        let refusal = desk.run(&format!("backtest {arguments}")).unwrap_err();
        assert!(refusal.contains(named), "{arguments}: {refusal}");
    }
    assert_eq!(desk.read("load.csv"), before);
}

#[test]
fn a_guessed_capacity_leaves_room_under_the_manifests_maximum() {
    let desk = Desk::new(7, office_hours);
    desk.write("web.yaml", include_str!("../../manifests/examples/deployment.yaml"));
    let result = desk.json("backtest load.csv --scaler web.yaml --model seasonal");
    assert!(result["scalers"][0]["breach"].as_f64() < Some(0.02), "{result}");
    assert!(result["verdict"].as_str().unwrap().contains("% less than"), "{result}");
}

#[test]
fn a_named_model_that_was_not_in_charge_is_given_a_reason() {
    let said = Desk::new(1, office_hours).run("backtest load.csv --model seasonal").unwrap();
    assert!(said.contains("In charge: last 100%; for ") && said.contains("seasonal had no season to follow"), "{said}");
}

#[test]
fn amounts_and_percentages_may_be_written_as_in_a_manifest() {
    let desk = Desk::new(2, office_hours);
    let [plain, written] = [
        "--unit-capacity 0.5 --threshold 70 --confidence 95 --hpa-target 60",
        "--unit-capacity 500m --threshold 70% --confidence 95% --hpa-target 60%",
    ]
    .map(|flags| desk.run(&format!("backtest load.csv --model none {flags}")).unwrap());
    assert_eq!(plain, written);
    assert!(desk.run("backtest load.csv --threshold 0.8").unwrap_err().contains("such as 80 or 80%"));
}

#[test]
fn the_help_has_examples_and_the_models_names() {
    let help = Desk::new(0, office_hours).run("backtest --help").unwrap();
    assert!(help.contains("foresail sample | foresail backtest -") && help.contains("seasonal-peak"), "{help}");
}

#[test]
fn the_step_is_the_operators_however_long_the_history_and_finer_only_for_a_short_one() {
    let step = |spacing: usize, rows: usize| {
        let desk = Desk::new(0, office_hours);
        let rows: String = (0..rows).map(|row| format!("{},{}\n", START + spacing * row, 10 + row % 7)).collect();
        desk.write("load.csv", &format!("time,requests\n{rows}"));
        desk.json("backtest load.csv --model none")["notes"][1].as_str().unwrap().split(':').next().unwrap().to_owned()
    };
    assert_eq!([step(60, 22_000), step(15, 4_000), step(15, 400)], ["Step 1m", "Step 1m", "Step 15s"]);
}

#[test]
fn a_report_leaves_the_plan_as_it_is() {
    let desk = Desk::new(4, office_hours);
    desk.run("backtest load.csv --model linear --plan alone.csv").unwrap();
    desk.run("backtest load.csv --model linear --plan beside.csv --report report.html").unwrap();
    assert_eq!(desk.read("alone.csv"), desk.read("beside.csv"));
}

#[test]
fn it_shows_overloads_and_their_hour_and_an_ignored_load_test_is_neither_scored_nor_learned() {
    // From 22:20 to 23:00 UTC, on 18 and 19 November.
    let is_tested = |bin: usize| [4, 5].contains(&(bin / DAY)) && bin % DAY < 4;
    let desk = Desk::new(7, |bin| if is_tested(bin) { 150.0 } else { 30.0 });
    let run = |flags: &str| {
        let ours =
            desk.json(&format!("backtest load.csv --unit-capacity 1 --plan plan.csv {flags}"))["scalers"][0].take();
        let next_day =
            desk.read("plan.csv").lines().nth(6 * DAY).unwrap().split(',').nth(1).unwrap().parse::<u32>().unwrap();
        (ours["overload"].as_f64() > Some(0.0), ours["worstHour"].as_u64(), next_day > 150)
    };
    assert_eq!(run(""), (true, Some(22), true));
    let ignored = "--ignore 2023-11-18T23:20/2023-11-19 --ignore 2023-11-19T22:20Z/2023-11-19T23:00Z";
    assert_eq!(run(&format!("--time-zone Europe/Berlin {ignored}")), (false, None, false));
}

#[test]
#[cfg(feature = "wgpu")]
fn batches_on_the_gpu_give_the_plan_that_the_cpu_does() {
    let desk = Desk::new(5, office_hours);
    let [gpu, cpu] = ["gpu", "cpu"].map(|device| {
        desk.json(&format!("backtest load.csv --model esdnn --device {device}"))["scalers"][0]["meanReplicas"]
            .as_f64()
            .unwrap()
    });
    assert!((gpu / cpu - 1.0).abs() < 0.005, "{gpu} and {cpu}");
}

#[test]
fn at_a_fixed_count_a_request_is_steady_and_follows_the_day_only_if_pods_may_be_evicted() {
    let desk = Desk::new(7, |bin| office_hours(bin) / 100.0);
    let spec = "{scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: db}, minReplicas: 2, maxReplicas: 2}";
    desk.write(
        "db.yaml",
        &format!("apiVersion: foresail.dev/v1alpha1\nkind: PredictiveScaler\nmetadata: {{name: db}}\nspec: {spec}"),
    );
    let command = "backtest load.csv --size-requests --unit-capacity 4 --scaler db.yaml";
    let steady = &desk.json(command)["requests"];
    assert!(steady["meanRequest"].as_f64() >= Some(0.65) && steady["resizesPerDay"] == 0.0, "{steady}");
    let result = desk.json(&format!("{command} --allow-eviction --plan plan.csv"));
    let figure = |name: &str| result["requests"][name].as_f64().unwrap();
    // The peak of 1.04 cores needs 650m in each of two pods.
    assert!((0.65..0.652).contains(&figure("fixedRequest")) && figure("fixedReplicas") == 2.0, "{result}");
    assert!(figure("meanRequest") < 0.5 && (2.0..=8.0).contains(&figure("resizesPerDay")), "{result}");
    assert!(result["scalers"][0]["breach"].as_f64() < Some(0.01), "{result}");
    let said = desk.run(&format!("{command} --report sized.html")).unwrap();
    assert!(said.contains("Mean cores") && said.contains("times the cores of the best fixed size"), "{said}");
    assert!(desk.read("sized.html").contains("The request of a pod"));
    let plan = desk.read("plan.csv");
    assert!(
        plan.starts_with("timestamp,replicas,load,bound,request\n") && plan.lines().nth(1).unwrap().ends_with(",4")
    );
    assert!(desk.run("backtest load.csv --size-requests").unwrap_err().contains("--unit-capacity"));
}
