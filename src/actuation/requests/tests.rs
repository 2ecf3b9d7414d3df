use serde_json::json;

use super::{
    Ceiling, NamespaceRules,
    bounds::{Allowance, Setting, allowance},
    fit::{self, Slot},
};
use crate::{
    api::{Resource, yaml},
    source::cluster::PodFacts,
};

const MEBIBYTE: f64 = (1 << 20) as f64;
const APP: &str = "name: app, resources: {requests: {cpu: '1', memory: 2Gi}, limits: {cpu: '4', memory: 4Gi}}";

fn pod(spec: &str) -> PodFacts {
    PodFacts::of(&yaml::read(&format!("{{spec: {{{spec}}}, status: {{}}}}")).unwrap(), false).unwrap()
}

/// For `app`, the only sized container of two such pods, on nodes with 8 cores for a pod.
fn allowed(pod: &PodFacts, resource: Resource, ranges: &str, quota: &str) -> Allowance {
    let range = yaml::read(&format!("{{spec: {{limits: [{ranges}]}}}}")).unwrap();
    let quota = yaml::read(&format!("{{metadata: {{name: team}}, {quota}}}")).unwrap();
    let rules = NamespaceRules::of([range], [quota]);
    let container = pod.containers(Some("app")).next().unwrap();
    let original = fit::original(pod, container, resource).unwrap();
    let setting = Setting {
        rules: &rules,
        template_total: pod.request(resource, None).unwrap(),
        sized_total: original.request,
        pods: 2,
        charged: 2.0 * pod.reserved(resource),
        largest_node: (resource == Resource::Cpu).then_some(8.0),
        is_for_template: false,
    };
    allowance(&Slot { pod, container, original: &original, moves_limit: resource == Resource::Memory }, &setting)
}

#[test]
fn cpu_keeps_to_the_scheduler_the_limit_both_kinds_of_range_quotas_and_nodes() {
    let alone = format!("containers: [{{{APP}}}]");
    let unlimited = "containers: [{name: app, resources: {requests: {cpu: '1'}}}]";
    let with_proxy = format!(
        "containers: [{{{APP}}}, {{name: proxy, resources: {{requests: {{cpu: 200m}}, limits: {{cpu: '2'}}}}}}]"
    );
    let with_init =
        format!("{with_proxy}, initContainers: [{{name: migrate, resources: {{requests: {{cpu: 900m}}}}}}]");
    let quota = |spec: &str| format!("spec: {{{spec}}}, status: {{used: {{requests.cpu: '5'}}}}");
    let team = Some(Ceiling::Quota("team".to_owned()));
    let table = [
        (&*alone, "", String::new(), (0.0, 4.0, None)),
        (&with_init, "", String::new(), (0.7, 4.0, None)),
        (&alone, "{type: Container, min: {cpu: 300m}}", String::new(), (0.3, 4.0, None)),
        (&alone, "{type: Container, maxLimitRequestRatio: {cpu: '6'}}", String::new(), (0.667, 4.0, None)),
        (&with_proxy, "{type: Pod, min: {cpu: 500m}}", String::new(), (0.3, 4.0, None)),
        (&with_proxy, "{type: Pod, maxLimitRequestRatio: {cpu: '10'}}", String::new(), (0.4, 4.0, None)),
        (&format!("{unlimited}, overhead: {{cpu: 500m}}"), "", String::new(), (0.0, 7.5, Some(Ceiling::Node))),
        (&alone, "", quota("hard: {requests.cpu: '9'}"), (0.0, 2.0, team.clone())),
        (&alone, "", quota("hard: {requests.cpu: '4'}"), (0.0, 1.0, team)),
        (&alone, "", quota("hard: {requests.cpu: '4'}, scopes: [Terminating]"), (0.0, 4.0, None)),
    ];
    for (spec, ranges, quota, expected) in table {
        let Allowance { bounds, ceiling } = allowed(&pod(spec), Resource::Cpu, ranges, &quota);
        let [least, most] = [bounds.least, bounds.most].map(|cores| (cores * 1e3).round() / 1e3);
        assert_eq!((least, most, ceiling), expected, "{spec}; {ranges}; {quota}");
    }
}

#[test]
fn a_raised_memory_limit_stays_within_the_range() {
    let pod = pod(&format!("containers: [{{{APP}}}]"));
    let most = allowed(&pod, Resource::Memory, "{type: Container, max: {memory: 6Gi}}", "").bounds.most;
    let container = pod.containers(None).next().unwrap();
    let original = fit::original(&pod, container, Resource::Memory).unwrap();
    let change = Slot { pod: &pod, container, original: &original, moves_limit: true }.change(most);
    let resources = json!({"requests": {"memory": "6143Mi"}, "limits": {"memory": "6144Mi"}});
    assert_eq!(fit::spec(&[change])["containers"][0]["resources"], resources);
}

#[test]
fn memory_is_never_under_the_heap_that_a_runtime_was_given() {
    let table = [
        ("args: [-Xmx1g, -jar, shop.jar]", 1_178.0),
        ("command: [sh, -c, 'exec java -Xms512M -Xmx800m -jar shop.jar']", 920.0),
        ("env: [{name: JAVA_TOOL_OPTIONS, value: '-XX:MaxRAMPercentage=75.0'}]", 2_048.0),
        ("command: [/usr/bin/java, -jar, shop.jar]", 1_178.0),
        ("env: [{name: NODE_OPTIONS, value: --max-old-space-size=1000}]", 1_150.0),
        ("env: [{name: GOMEMLIMIT, value: 200MiB}]", 230.0),
        ("args: [-Xmx, -Xmxlots, '--max-old-space-size=inf']", 0.0),
    ];
    for (fields, mebibytes) in table {
        let pod = pod(&format!("containers: [{{{APP}, {fields}}}]"));
        assert_eq!(allowed(&pod, Resource::Memory, "", "").bounds.least / MEBIBYTE, mebibytes, "{fields}");
    }
}

#[test]
fn a_request_that_its_container_reads_is_left_alone() {
    let variable = |field: &str| {
        format!("containers: [{{{APP}, env: [{{name: N, valueFrom: {{resourceFieldRef: {{resource: {field}}}}}}}]}}]")
    };
    let file = "{name: info, downwardAPI: {items: [{path: m, resourceFieldRef: {containerName: app, resource: requests.memory}}]}}";
    let table = [
        (variable("requests.cpu"), [true, false]),
        (variable("limits.cpu"), [false, false]),
        (format!("containers: [{{{APP}}}], volumes: [{file}]"), [false, true]),
    ];
    for (spec, expected) in table {
        let pod = pod(&spec);
        let is_exempt = |resource| {
            let container = pod.containers(None).next().unwrap();
            let original = fit::original(&pod, container, resource).unwrap();
            Slot { pod: &pod, container, original: &original, moves_limit: false }.exemption().is_some()
        };
        assert_eq!([Resource::Cpu, Resource::Memory].map(is_exempt), expected, "{spec}");
    }
}
