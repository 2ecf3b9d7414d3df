//! Histories and manifests as they come.

use crate::*;

#[test]
fn one_pod_of_several_is_not_passed_off_as_the_load_and_their_sum_gives_the_totals_plan() {
    let desk = Desk::new(2, office_hours);
    let row = |bin| format!("{},{},{}\n", START + 600 * bin, office_hours(bin) - 20.0, 20 + bin % 2);
    desk.write("pods.csv", &format!("time,web-a,web-b\n{}", (0..2 * DAY).map(row).collect::<String>()));
    let total = Desk::new(2, |bin| office_hours(bin) + (bin % 2) as f64);
    total.run("backtest load.csv --model peak --plan plan.csv").unwrap();
    desk.run("backtest pods.csv --sum --model peak --plan plan.csv").unwrap();
    assert_eq!(desk.read("plan.csv"), total.read("plan.csv"));

    let unsummed = desk.command("backtest pods.csv --model none --output json").output().unwrap();
    for said in [unsummed.stdout, unsummed.stderr] {
        assert!(String::from_utf8(said).unwrap().contains("--sum"));
    }
}

#[test]
fn a_fault_in_a_manifest_is_named_with_its_field_and_line() {
    let desk = Desk::new(2, office_hours);
    let manifest = "---\n---\nkind: Service\nspec: {maxReplicas: 1}\n---\nkind: PredictiveScaler\nspec:\n  maxReplicas: 9\n  schedules:\n    - cron: 0 9 * * *\n      duration: 1h\n      minReplicas: 2\n";
    let faults = [
        (
            "maxReplicas: 9",
            "maxReplicas: many",
            "line 8: spec.maxReplicas: invalid type: string \"many\", expected a whole",
        ),
        ("minReplicas: 2", "minReplicas: [2]", "line 12: spec.schedules[0].minReplicas"),
        ("      duration: 1h\n", "", "line 10: spec.schedules[0]: missing field `duration`"),
        ("schedules", "shedules", "line 9: its spec has the unknown field \"shedules\""),
    ];
    for (sound, faulty, named) in faults {
        desk.write("web.yaml", &manifest.replace(sound, faulty));
        let refusal = desk.run("backtest load.csv --scaler web.yaml").unwrap_err();
        assert!(refusal.contains(named), "{refusal}");
    }
}

#[test]
fn a_manifest_that_nests_without_end_is_refused() {
    let desk = Desk::new(2, office_hours);
    for opening in ["[", "{a: ", "- "] {
        desk.write("deep.yaml", &opening.repeat(100_000));
        let refusal = desk.run("backtest load.csv --scaler deep.yaml").unwrap_err().to_lowercase();
        assert!(refusal.len() < 300 && (refusal.contains("depth") || refusal.contains("limit")), "{refusal}");
    }
}

#[test]
fn the_sample_is_a_history_on_which_prediction_pays() {
    let desk = Desk::new(0, office_hours);
    desk.write("sample.csv", &desk.run("sample").unwrap());
    let said = desk.run("backtest sample.csv --model seasonal").unwrap();
    assert!(said.contains("4032 bins of 5m (14d)") && said.contains("% less than"), "{said}");
}
