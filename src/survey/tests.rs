//! Single workloads, from their objects and history to their verdict.

use std::{f32::consts::TAU, sync::Arc};

use serde_json::{Value, json};

use super::{
    Terms, Verdict,
    advice::describe,
    case::{Case, CaseResult},
    footprint::GIB,
    loads::{self, Hints},
    past::{ContainerUse, WorkloadHistory},
    pods::PodProfile,
    policies::Policies,
    today::Today,
    verdict::Judgement,
    workload::{Found, Shape},
};
use crate::{
    api::{PredictiveScalerSpec, TargetRef, yaml},
    policy::nodes::Resources,
    prices::Prices,
    series::{History, Span},
};

const STEP: Span = Span::minutes(15);
const BINS: usize = 9 * 96;
const USUAL: &str = "resources: {requests: {cpu: '1', memory: 1Gi}}";

/// Four pods, whose containers each use about 0.1 cores and 100Mi. The last one is the busiest.
fn case(pod_spec: &str, neighbours: [&[&str]; 2]) -> Case {
    let target: TargetRef = yaml::read("{apiVersion: apps/v1, kind: Deployment, name: web}").unwrap();
    let [verticals, ranges] = neighbours.map(|specs| {
        let object = |spec| yaml::read(&format!("{{metadata: {{name: web, namespace: shop}}, spec: {spec}}}")).unwrap();
        specs.iter().map(object).collect()
    });
    let policies = Policies::of(Some(Vec::new()), verticals, Some((ranges, Vec::new())));
    let found = Found {
        shape: Shape::Replicas,
        today: Today::Fixed(4),
        replicas: 4,
        spec: yaml::read(&format!("{{template: {{spec: {{{pod_spec}}}}}}}")).unwrap(),
        owner: None,
        scaler: None,
        helm_release: None,
        policies: policies.applying_to("shop", &target, &Default::default()),
    };
    let pod = PodProfile::of(Vec::new(), &found).unwrap();
    let flat = |step: Span, value: f64| {
        History::from_channels(step, 0, vec![value as f32; STEP.times(BINS).steps(step)], Vec::new())
    };
    let one = |(index, name): (usize, String)| ContainerUse {
        name,
        busiest: flat(STEP, 0.1),
        cpu: flat(STEP, 0.398 + 0.003 * index as f64),
        startup: 0.0,
        kills: 0,
        peak_memory: flat(Span::minutes(60), 100.0 * GIB / 1_024.0),
    };
    let containers: Vec<_> = pod.containers(None).into_iter().enumerate().map(one).collect();
    let spec =
        "{scaleTargetRef: {apiVersion: v1, kind: A, name: a}, maxReplicas: 1, forecast: {model: last, step: 15m}}";
    let spec: PredictiveScalerSpec = yaml::read(spec).unwrap();
    let terms = Terms {
        settings: spec.validate().unwrap().settings,
        spec,
        step: STEP,
        last: STEP.times(BINS),
        now: 0,
        ignored: Vec::new(),
        scales_fixed: false,
        hints: Default::default(),
        prices: Prices::default(),
        may_patch: true,
        replaces_hpa: false,
        group_by: None,
        namespace: None,
        has_selector: false,
    };
    let past = WorkloadHistory {
        cpu: flat(STEP, 0.4 * containers.len() as f64),
        containers,
        ran: Vec::new(),
        mean_pods: 4.0,
        served: 0.1,
        revision_age: None,
        revision_seen: None,
    };
    let terms = Arc::new(terms);
    let found = Arc::new(found);
    let hints = Hints::default();
    Case { terms, target, found, hints, pod, past, paid: 1.0, largest_node: None, is_proven: true }
}

fn app(fields: &str) -> Case {
    case(&format!("containers: [{{name: app, {fields}}}]"), [&[], &[]])
}

fn conclude(case: &Case) -> CaseResult {
    let loads = loads::of("shop/web", &case.found.today, &case.pod, &case.hints, 80);
    case.conclude(loads.map(|loads| (loads, vec![case.past.cpu.clone()])).map_err(Judgement::unknown))
}

/// The resources that its scaler sizes, such as "app cpu".
fn sized(findings: &CaseResult) -> Vec<String> {
    let sized = findings.study.as_ref().unwrap().0.spec.validate().unwrap().sized;
    sized.iter().map(|it| format!("{} {}", it.container, it.resource.name())).collect()
}

fn patched(findings: &CaseResult) -> Value {
    json!(describe(findings.advice.patched()))
}

fn remarks(findings: &CaseResult) -> String {
    findings.advice.remarks().collect()
}

#[test]
fn the_busiest_container_is_listed_first_and_each_gets_its_own_fixed_size() {
    let findings =
        conclude(&case(&format!("containers: [{{name: proxy, {USUAL}}}, {{name: app, {USUAL}}}]"), [&[], &[]]));
    assert_eq!(sized(&findings), ["app cpu", "app memory", "proxy cpu", "proxy memory"]);
    assert_eq!(
        patched(&findings),
        "proxy cpu 1 → 125m, proxy memory 1Gi → 115Mi, app cpu 1 → 126m, app memory 1Gi → 115Mi"
    );
    let requested = findings.study.unwrap().0.foresail.1;
    assert!((1.0..1.2).contains(&requested.cores) && requested.memory_gib == 8.0 * 115.0 / 1_024.0, "{requested:?}");
}

#[test]
fn no_saving_is_claimed_for_what_the_operator_would_leave_alone() {
    let guaranteed =
        conclude(&app("resources: {requests: {cpu: 900m, memory: 1Gi}, limits: {cpu: 900m, memory: 1Gi}}"));
    assert!(guaranteed.judgement.verdict == Verdict::Keep && guaranteed.judgement.reason.contains("Guaranteed"));
    assert_eq!(
        (sized(&guaranteed).len(), patched(&guaranteed)),
        (0, json!("app cpu 900m → 199m with its limit, app memory 1Gi → 144Mi with its limit"))
    );

    let restarts =
        conclude(&app(&format!("{USUAL}, resizePolicy: [{{resourceName: memory, restartPolicy: RestartContainer}}]")));
    assert_eq!(
        (sized(&restarts), patched(&restarts)),
        (vec!["app cpu".to_owned()], json!("app cpu 1 → 125m, app memory 1Gi → 115Mi"))
    );

    let pod = format!("containers: [{{name: app, {USUAL}}}]");
    let vertical = conclude(&case(&pod, [&["{targetRef: {apiVersion: apps/v1, kind: Deployment, name: web}}"], &[]]));
    assert!(vertical.judgement.reason.contains("VerticalPodAutoscaler web") && sized(&vertical).is_empty());

    let ranged = conclude(&case(&pod, [&[], &["{limits: [{type: Container, min: {cpu: 500m, memory: 512Mi}}]}"]]));
    assert_eq!(patched(&ranged), "app cpu 1 → 500m, app memory 1Gi → 512Mi");
    assert_eq!(ranged.study.unwrap().0.foresail.1.cores, 2.0);
}

#[test]
fn memory_falls_only_with_a_week_of_peaks_and_no_kill() {
    let mut killed = app(USUAL);
    let mut young = app(USUAL);
    killed.past.containers[0].kills = 26;
    let of_killed = conclude(&killed);
    assert!(
        remarks(&of_killed).contains("restarted 26 times")
            && of_killed.footprint.unwrap().waste.requests.memory_gib == 0.0
    );
    young.past.containers[0].peak_memory = young.past.containers[0].peak_memory.without(0..72);
    for findings in [killed, young].iter().map(conclude) {
        assert_eq!((sized(&findings), patched(&findings)), (vec!["app cpu".to_owned()], json!("app cpu 1 → 125m")));
    }
}

#[test]
fn a_count_that_something_unknown_changes_is_not_pinned_and_a_rollout_is_no_such_change() {
    let with_counts = |count: fn(usize) -> f32| {
        let mut case = app(USUAL);
        case.past.ran = (0..BINS).map(count).collect();
        conclude(&case).judgement
    };
    let nightly = with_counts(|bin| if bin % 96 < 32 { 1.0 } else { 4.0 });
    assert!(nightly.verdict == Verdict::Keep && nightly.reason.contains("would fight"), "{nightly:?}");
    assert_eq!(with_counts(|bin| if bin % 96 == 40 { 5.0 } else { 4.0 }).verdict, Verdict::Adopt);
}

#[test]
fn a_container_without_requests_is_given_some_in_its_patch() {
    let findings = conclude(&app("image: app"));
    assert_eq!(
        (findings.judgement.verdict, patched(&findings)),
        (Verdict::Unknown, json!("app cpu none → 125m (a rise), app memory none → 115Mi (a rise)"))
    );
}

#[test]
fn even_on_request_a_count_with_claims_devices_or_unknown_budgets_stays() {
    let bounds = |mut case: Case, change: fn(&mut Found)| {
        Arc::get_mut(&mut case.terms).unwrap().scales_fixed = true;
        change(Arc::make_mut(&mut case.found));
        let spec = conclude(&case).study.unwrap().0.spec;
        (spec.min_replicas, spec.max_replicas)
    };
    assert_eq!(bounds(app(USUAL), |_| ()), (2, 4));
    assert_eq!(bounds(app(USUAL), |found| found.spec["volumeClaimTemplates"] = json!([{}])), (4, 4));
    assert_eq!(bounds(app(USUAL), |found| found.spec["strategy"] = json!({"type": "Recreate"})), (4, 4));
    assert_eq!(bounds(app(USUAL), |found| found.policies.are_budgets_unknown = true), (4, 4));
    assert_eq!(bounds(app("resources: {requests: {cpu: '1', memory: 1Gi, example.com/fpga: '1'}}"), |_| ()), (4, 4));
}

#[test]
fn no_advice_puts_more_on_a_pod_than_one_has_been_seen_to_serve() {
    let advice = |served: f64| {
        let mut case = app("resources: {requests: {cpu: '2', memory: 8Gi}}");
        Arc::get_mut(&mut case.terms).unwrap().scales_fixed = true;
        let wave = (0..BINS).map(|bin| 40.0 + 10.0 * (TAU * bin as f32 / 96.0).sin()).collect();
        let found = Arc::make_mut(&mut case.found);
        (found.today, found.replicas) = (Today::Fixed(60), 60);
        (case.past.cpu, case.past.served) = (History::from_channels(STEP, 0, wave, Vec::new()), served);
        let study = conclude(&case).study.unwrap().0;
        (40.0 / study.foresail.0.score.bill, study.better_hpa.unwrap().target_percent)
    };
    let [unproven, proven] = [0.8, 1.9].map(advice);
    assert!(unproven.0 <= 1.0 && unproven.1 <= 50, "{unproven:?}");
    assert!(proven.0 > 1.4 && proven.1 > 65, "{proven:?}");
}

/// With this total of cores in each bin, counted back from the last.
fn using(mut case: Case, cores: impl Fn(usize) -> f32) -> Case {
    let history =
        |pods: f32| History::from_channels(STEP, 0, (0..BINS).rev().map(|age| cores(age) / pods).collect(), Vec::new());
    (case.past.cpu, case.past.containers[0].cpu, case.past.containers[0].busiest) =
        (history(1.0), history(1.0), history(4.0));
    case
}

#[test]
fn a_new_revision_gets_what_it_has_used_and_is_no_load_test_and_nothing_falls_in_its_first_hour() {
    let mut released = using(app(USUAL), |age| if (1..6).contains(&age) { 2.4 } else { 0.8 });
    released.past.revision_age = Some(STEP.times(6));
    let findings = conclude(&released);
    assert!(patched(&findings).to_string().contains("cpu 1 → 75") && !findings.judgement.reason.contains("load test"));
    released.past.revision_seen = Some(Span::minutes(20));
    assert_eq!(patched(&conclude(&released)), "");
}

#[test]
fn a_pod_keeps_room_to_start_and_a_limit_that_it_sits_at_is_named() {
    let mut slow = app(USUAL);
    slow.past.containers[0].startup = 2.0;
    let findings = conclude(&slow);
    assert!(patched(&findings) == "app memory 1Gi → 115Mi" && remarks(&findings).contains("used 2 cores to start"));

    let limited = app("resources: {requests: {cpu: 400m, memory: 1Gi}, limits: {cpu: 500m}}");
    let findings = conclude(&using(limited, |age| if age % 96 < 48 { 2.0 } else { 0.4 }));
    assert!(remarks(&findings).contains("at its CPU limit of 500m for 50% of the time"), "{}", remarks(&findings));
}

#[test]
fn a_request_rises_no_further_than_a_node_holds_or_a_default_limit_allows() {
    let hungry = |mut case: Case| {
        case.past.containers[0].peak_memory.raise(5, (14.2 * GIB) as f32);
        case.largest_node = Some(Resources([("cpu".into(), 8.0), ("memory".into(), 14.0 * GIB)].into()));
        let findings = conclude(&case);
        (findings.advice.containers[0].memory.advised.unwrap() / GIB, remarks(&findings))
    };
    let (gib, remarks) = hungry(app(USUAL));
    assert!(gib == 14.0 && remarks.contains("more than the largest node holds"), "{gib}: {remarks}");
    let range = "{limits: [{type: Container, default: {memory: 2Gi}}]}";
    assert_eq!(hungry(case(&format!("containers: [{{name: app, {USUAL}}}]"), [&[], &[range]])).0, 2.0);
}

#[test]
fn a_peak_that_a_scaler_would_forget_goes_into_its_manifest() {
    let mut case = app("resources: {requests: {cpu: '1', memory: 8Gi}}");
    let peaks = (0..60 * 24).map(|hour| if hour % 720 == 500 { 2_900.0 } else { 400.0 } * (GIB / 1_024.0) as f32);
    case.past.containers[0].peak_memory = History::from_channels(Span::minutes(60), 0, peaks.collect(), Vec::new());
    Arc::get_mut(&mut case.terms).unwrap().last = Span::days(60);
    let requests = json!(conclude(&case).study.unwrap().0.spec.requests);
    assert_eq!(requests["containers"][0]["memory"]["min"], "3335Mi");
}

#[test]
fn without_proof_of_the_cluster_or_its_rules_there_is_advice_but_no_patch() {
    let mut unproven = app(USUAL);
    let mut unruled = app(USUAL);
    unproven.is_proven = false;
    Arc::make_mut(&mut unruled.found).policies.are_rules_unknown = true;
    for findings in [unproven, unruled].iter().map(conclude) {
        assert!(!findings.advice.has_patch() && findings.advice.changes().count() == 2);
    }
}
