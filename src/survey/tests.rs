//! Single workloads, from their objects and history to their verdict.

use std::{f32::consts::TAU, sync::Arc};

use serde_json::{Value, json};

use super::{
    Terms, Verdict,
    case::{Case, CaseResult},
    footprint::GIB,
    inventory::Found,
    loads::{self, Hints},
    past::{ContainerUse, WorkloadHistory},
    pods::PodProfile,
    policies::Policies,
    today::Today,
};
use crate::{
    api::{TargetRef, yaml},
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
    let found = Found {
        today: Today::Fixed(4),
        replicas: 4,
        selector: None,
        pod_spec: yaml::read(&format!("{{{pod_spec}}}")).unwrap(),
        owner: None,
        has_claim_templates: false,
        recreates: false,
        policies: Policies::of(Some(Vec::new()), verticals, ranges).applying_to("shop", &target, &Default::default()),
    };
    let pod = PodProfile::of(Vec::new(), &found).unwrap();
    let flat = |step: Span, value: f64| {
        History::from_channels(step, 0, vec![value as f32; STEP.times(BINS).steps(step)], Vec::new())
    };
    let one = |(index, name): (usize, String)| ContainerUse {
        name,
        cpu: flat(STEP, 0.398 + 0.003 * index as f64),
        peak_memory: flat(Span::minutes(60), 100.0 * GIB / 1_024.0),
    };
    let containers: Vec<_> = pod.containers(None).into_iter().enumerate().map(one).collect();
    let terms = Terms {
        spec: yaml::read("{maxReplicas: 1, forecast: {model: last}}").unwrap(),
        step: STEP,
        last: STEP.times(BINS),
        now: 0,
        ignored: Vec::new(),
        scales_fixed: false,
        hints: Default::default(),
        prices: Prices::default(),
        gpu_price: 0.0,
    };
    let past =
        WorkloadHistory { cpu: flat(STEP, 0.4 * containers.len() as f64), containers, ran: Vec::new(), served: 0.1 };
    Case { terms: Arc::new(terms), target, found, hints: Hints::default(), pod, past, paid: 1.0 }
}

fn app(fields: &str) -> Case {
    case(&format!("containers: [{{name: app, {fields}}}]"), [&[], &[]])
}

fn conclude(case: &Case) -> CaseResult {
    let loads = loads::of("shop/web", &case.found.today, &case.pod, &case.hints, 80);
    case.conclude(loads.map(|loads| (loads, vec![case.past.cpu.clone()])))
}

/// The resources that its scaler sizes, such as "app cpu".
fn sized(findings: &CaseResult) -> Vec<String> {
    let sized = findings.study.as_ref().unwrap().0.spec.validate().unwrap().sized;
    sized.iter().map(|it| format!("{} {}", it.container, it.resource.name())).collect()
}

fn patched(findings: &CaseResult) -> Value {
    json!(findings.fixed.as_ref().map(|fixed| fixed.describe()))
}

#[test]
fn the_busiest_container_is_listed_first_and_each_gets_its_own_fixed_size() {
    let findings =
        conclude(&case(&format!("containers: [{{name: proxy, {USUAL}}}, {{name: app, {USUAL}}}]"), [&[], &[]]));
    assert_eq!(sized(&findings), ["app cpu", "app memory", "proxy cpu", "proxy memory"]);
    assert_eq!(patched(&findings), "proxy: cpu 125m, memory 115Mi; app: cpu 126m, memory 115Mi");
    let requested = findings.study.unwrap().0.foresail.1;
    assert!((1.0..1.2).contains(&requested.cores) && requested.memory_gib == 8.0 * 115.0 / 1_024.0, "{requested:?}");
}

#[test]
fn no_saving_is_claimed_for_what_the_operator_would_leave_alone() {
    let guaranteed =
        conclude(&app("resources: {requests: {cpu: 900m, memory: 1Gi}, limits: {cpu: 900m, memory: 1Gi}}"));
    assert!(guaranteed.judgement.verdict == Verdict::Keep && guaranteed.judgement.reason.contains("Guaranteed"));
    assert_eq!((sized(&guaranteed).len(), patched(&guaranteed)), (0, Value::Null));

    let restarts =
        conclude(&app(&format!("{USUAL}, resizePolicy: [{{resourceName: memory, restartPolicy: RestartContainer}}]")));
    assert_eq!(
        (sized(&restarts), patched(&restarts)),
        (vec!["app cpu".to_owned()], json!("app: cpu 125m, memory 115Mi"))
    );

    let pod = format!("containers: [{{name: app, {USUAL}}}]");
    let vertical = conclude(&case(&pod, [&["{targetRef: {apiVersion: apps/v1, kind: Deployment, name: web}}"], &[]]));
    assert!(vertical.judgement.reason.contains("VerticalPodAutoscaler web") && sized(&vertical).is_empty());

    let ranged = conclude(&case(&pod, [&[], &["{limits: [{type: Container, min: {cpu: 500m, memory: 512Mi}}]}"]]));
    assert_eq!(patched(&ranged), "app: cpu 500m, memory 512Mi");
    assert_eq!(ranged.study.unwrap().0.foresail.1.cores, 2.0);
}

#[test]
fn memory_falls_only_with_a_week_of_peaks_and_no_kill() {
    let (mut killed, mut young) = (app(USUAL), app(USUAL));
    killed.pod.killed.push("app".to_owned());
    young.past.containers[0].peak_memory = young.past.containers[0].peak_memory.without(0..72);
    for findings in [killed, young].iter().map(conclude) {
        assert_eq!((sized(&findings), patched(&findings)), (vec!["app cpu".to_owned()], json!("app: cpu 125m")));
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
        (Verdict::Unknown, json!("app: cpu 125m, memory 115Mi"))
    );
}

#[test]
fn even_on_request_a_count_with_claims_devices_or_unknown_budgets_stays() {
    let bounds = |mut case: Case, change: fn(&mut Found)| {
        Arc::get_mut(&mut case.terms).unwrap().scales_fixed = true;
        change(&mut case.found);
        let spec = conclude(&case).study.unwrap().0.spec;
        (spec.min_replicas, spec.max_replicas)
    };
    assert_eq!(bounds(app(USUAL), |_| ()), (2, 4));
    assert_eq!(bounds(app(USUAL), |found| found.has_claim_templates = true), (4, 4));
    assert_eq!(bounds(app(USUAL), |found| found.recreates = true), (4, 4));
    assert_eq!(bounds(app(USUAL), |found| found.policies.are_budgets_unknown = true), (4, 4));
    assert_eq!(bounds(app("resources: {requests: {cpu: '1', memory: 1Gi, example.com/fpga: '1'}}"), |_| ()), (4, 4));
}

#[test]
fn no_advice_puts_more_on_a_pod_than_one_has_been_seen_to_serve() {
    let advice = |served: f64| {
        let mut case = app("resources: {requests: {cpu: '2', memory: 8Gi}}");
        Arc::get_mut(&mut case.terms).unwrap().scales_fixed = true;
        let wave = (0..BINS).map(|bin| 40.0 + 10.0 * (TAU * bin as f32 / 96.0).sin()).collect();
        (case.found.today, case.found.replicas) = (Today::Fixed(60), 60);
        (case.past.cpu, case.past.served) = (History::from_channels(STEP, 0, wave, Vec::new()), served);
        let study = conclude(&case).study.unwrap().0;
        (40.0 / study.foresail.0.score.bill, study.better_hpa.unwrap().target_percent)
    };
    let [unproven, proven] = [0.8, 1.9].map(advice);
    assert!(unproven.0 <= 1.0 && unproven.1 <= 50, "{unproven:?}");
    assert!(proven.0 > 1.4 && proven.1 > 65, "{proven:?}");
}
