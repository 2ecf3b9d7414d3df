//! The queries that Foresail writes over cAdvisor's and kube-state-metrics' series. Names stay text in them.

mod pools;
mod scope;

use std::collections::BTreeMap;

pub use pools::PoolNodes;
pub use scope::{NarrowedSelector, Refusal, ScopedQuery, scoped};

use crate::{
    api::{Resource, TargetRef},
    series::Span,
};

/// The labels that pick this cluster's series from a store of several.
pub type Matchers = BTreeMap<String, String>;

/// The API server cuts the stem of a generated name to this length, and adds five random characters.
const LONGEST_STEM: usize = 58;
/// A ReplicaSet's hash is a 32-bit number whose ten digits are spelt with these characters.
const HASH: &str = "[4-9bcdf]";
const ANY_CONTAINER: &str = r#"container!="",container!="POD""#;
const OOM_KILLED: &str = r#"reason="OOMKilled""#;

/// The series of the pods that exist now.
pub fn pod_series(resource: Resource, namespace: &str, pods: &[String], cluster: &Matchers) -> String {
    series(resource, &format!("namespace={},pod=~{},{ANY_CONTAINER}", string(namespace), any_of(pods)), cluster)
}

/// The CPU series of the whole cluster.
pub fn every_container(cluster: &Matchers) -> String {
    series(Resource::Cpu, ANY_CONTAINER, cluster)
}

/// One series for each node, which is scraped together with its containers'.
pub fn every_machine(cluster: &Matchers) -> String {
    select("machine_cpu_cores", &[], cluster)
}

/// The number of clusters, whatever label tells them apart: each made its `kube-system` at another moment.
pub fn cluster_count(cluster: &Matchers) -> String {
    let created = select("kube_namespace_created", &[r#"namespace="kube-system""#], cluster);
    format!(r#"count(count_values("created", {created}))"#)
}

/// The number of values of a label among the containers' series. `None` if the label's name would need quotes.
pub fn value_count(label: &str, cluster: &Matchers) -> Option<String> {
    let series = series(Resource::Cpu, &format!(r#"{ANY_CONTAINER},{label}!="""#), cluster);
    is_label_name(label).then(|| format!("count(count by ({label}) ({series}))"))
}

/// One of kube-state-metrics' figures for an object, such as the `spec_replicas` of a `deployment`.
pub fn object_figure(
    kind: &'static str,
    figure: &'static str,
    namespace: &str,
    name: &str,
    cluster: &Matchers,
) -> String {
    let object = format!("namespace={},{kind}={}", string(namespace), string(name));
    format!("max({})", select(&format!("kube_{kind}_{figure}"), &[&object], cluster))
}

pub fn is_label_name(name: &str) -> bool {
    name.starts_with(|c: char| !c.is_ascii_digit()) && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

/// The matchers as they stand between a selector's braces.
pub fn matchers(labels: &Matchers) -> String {
    equalities(labels).collect::<Vec<_>>().join(",")
}

pub fn workload_series(
    resource: Resource,
    namespace: &str,
    workload: &TargetRef,
    containers: &[String],
    cluster: &Matchers,
) -> String {
    series(resource, &workload_containers(namespace, workload, containers), cluster)
}

/// Pods that have gone are known by their names alone: cAdvisor's series carry no pod labels.
pub fn workload_containers(namespace: &str, workload: &TargetRef, containers: &[String]) -> String {
    containers_of(namespace, Some(workload), &[], containers)
}

/// The matchers for the containers of a workload's pods, and of the `further` ones.
pub fn containers_of(
    namespace: &str,
    workload: Option<&TargetRef>,
    further: &[String],
    containers: &[String],
) -> String {
    let pods: Vec<String> = workload.map(pod_names).into_iter().chain(further.iter().map(|pod| literal(pod))).collect();
    let containers =
        if containers.is_empty() { ANY_CONTAINER.to_owned() } else { format!("container=~{}", any_of(containers)) };
    format!("namespace={},pod=~{},{containers}", string(namespace), string(&pods.join("|")))
}

/// Which of these pods have lately been scraped, each with its cgroup if the store keeps that.
pub fn pods_seen(namespaces: &[String], pods: &[String], cluster: &Matchers) -> String {
    let matchers = format!("namespace=~{},pod=~{},{ANY_CONTAINER}", any_of(namespaces), any_of(pods));
    format!("count by (namespace, pod, id) (last_over_time({}[1h]))", series(Resource::Cpu, &matchers, cluster))
}

fn pod_names(workload: &TargetRef) -> String {
    let stem = format!("{}-", workload.name);
    let cut = literal(&stem[..stem.floor_char_boundary(LONGEST_STEM)]);
    let hash = match LONGEST_STEM.saturating_sub(stem.len()) {
        0 => String::new(),
        room @ 1..=5 => format!("{HASH}{{{room}}}"),
        room @ 6..=10 => format!("({HASH}{{{room}}}|{HASH}{{5,{}}}-)", room - 1),
        _ => format!("{HASH}{{5,10}}-"),
    };
    let [hashed, random] = [hash.as_str(), ""].map(|hash| format!("{cut}{hash}[a-z0-9]{{5}}"));
    let numbered = format!("{}[0-9]+", literal(&stem));
    match workload.kind.as_str() {
        "Deployment" | "Rollout" => hashed,
        "StatefulSet" => numbered,
        "ReplicationController" | "DaemonSet" => random,
        // A Job's pods may have an index, and a CronJob names each Job after its minute.
        "Job" => format!("{random}|{cut}[0-9]+-[a-z0-9]{{5}}"),
        "CronJob" => format!("{cut}[0-9-]{{5,}}[a-z0-9]{{5}}"),
        "ReplicaSet" if workload.group() == "apps" => random,
        _ => format!("{hashed}|{numbered}|{random}"),
    }
}

/// A kubelet that is scraped twice must not count twice.
pub fn total_usage(resource: Resource, series: &str, window: Span) -> String {
    format!("sum(max by (pod, container) ({}))", usage(resource, series, window))
}

pub fn cpu_of_each(series: &str, window: Span) -> String {
    format!("max by (pod, container) ({})", usage(Resource::Cpu, series, window))
}

pub fn peak_of_each(series: &str, window: Span) -> String {
    format!("max by (container) (max_over_time({series}[{}s]))", window.secs())
}

/// The containers whose last end was an OOM kill, by kube-state-metrics.
pub fn killed(containers: &str, window: Span, cluster: &Matchers) -> String {
    let reason = select("kube_pod_container_status_last_terminated_reason", &[containers, OOM_KILLED], cluster);
    format!("max by (pod, container) (max_over_time({reason}[{}s])) == 1", window.secs())
}

pub fn restarts(containers: &str, window: Span, cluster: &Matchers) -> String {
    let restarts = select("kube_pod_container_status_restarts_total", &[containers], cluster);
    format!("max by (pod, container) (max_over_time({restarts}[{}s]))", window.secs())
}

/// The CPU that a pod uses, in the mean.
pub fn mean_cpu(series: &str, window: Span) -> String {
    format!("avg(sum by (pod) (max by (pod, container) ({})))", usage(Resource::Cpu, series, window))
}

/// The use of the busiest pod, which may be multiplied by the number of pods.
pub fn busiest_cpu(series: &str, window: Span, times_pods: bool) -> String {
    let each = format!("max by (pod) ({})", usage(Resource::Cpu, series, window));
    if times_pods { format!("max({each}) * count({each})") } else { format!("max({each})") }
}

/// The use of the busiest pod among those that did not run five minutes before.
pub fn starting_cpu(series: &str, window: Span) -> String {
    format!("max({} unless on (pod, container) ({series} offset 5m))", usage(Resource::Cpu, series, window))
}

pub fn peak(series: &str, window: Span) -> String {
    format!("max(max_over_time({series}[{}s]))", window.secs())
}

/// The highest memory limit at which a container was killed, by kube-state-metrics. The limit is the lowest of some
/// minutes, since it may have been raised in answer.
pub fn killed_at_limit(containers: &str, window: Span, cluster: &Matchers) -> String {
    let figure = |name: &str, own: &[&str]| {
        select(&format!("kube_pod_container_{name}"), &[&[containers], own].concat(), cluster)
    };
    let limit = figure("resource_limits", &[r#"resource="memory""#]);
    let killed = figure("status_last_terminated_reason", &[OOM_KILLED]);
    let restarts = figure("status_restarts_total", &[]);
    let and = "and on (pod, container)";
    let at_kill = format!("min_over_time({limit}[15m]) {and} ({killed} == 1) {and} (increase({restarts}[4m]) > 0)");
    format!("max(max_over_time(({at_kill})[{}s:2m]))", window.secs())
}

/// The longest range in a query, such as the 2m of `rate(requests[2m])`.
pub fn longest_window(query: &str) -> Option<Span> {
    let ranges = query.split('[').skip(1).filter_map(|rest| rest.split([']', ':']).next());
    // Prometheus 3 also takes a bare number of seconds.
    let span = |range: &str| range.parse().ok().or_else(|| format!("{range}s").parse().ok());
    ranges.filter_map(|range| span(range.trim())).max().filter(|window| *window > Span::default())
}

pub fn series(resource: Resource, matchers: &str, cluster: &Matchers) -> String {
    let name = match resource {
        Resource::Cpu => "container_cpu_usage_seconds_total",
        Resource::Memory => "container_memory_working_set_bytes",
    };
    select(name, &[matchers], cluster)
}

fn select(name: &str, matchers: &[&str], cluster: &Matchers) -> String {
    let matchers: Vec<String> = matchers.iter().map(|&matcher| matcher.to_owned()).chain(equalities(cluster)).collect();
    format!("{name}{{{}}}", matchers.join(","))
}

fn usage(resource: Resource, series: &str, window: Span) -> String {
    let function = if resource == Resource::Cpu { "rate" } else { "last_over_time" };
    format!("{function}({series}[{}s])", window.secs())
}

fn equalities(cluster: &Matchers) -> impl Iterator<Item = String> {
    cluster.iter().map(|(label, value)| format!("{label}={}", string(value)))
}

fn any_of(values: &[String]) -> String {
    string(&values.iter().map(|value| literal(value)).collect::<Vec<_>>().join("|"))
}

/// A regular expression that matches this text alone.
fn literal(text: &str) -> String {
    text.chars().flat_map(|c| r"\.+*?()|[]{}^$".contains(c).then_some('\\').into_iter().chain([c])).collect()
}

/// JSON's escapes are a subset of PromQL's.
fn string(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_text() {
        let workload = TargetRef { api_version: "apps/v1".into(), kind: "StatefulSet".into(), name: "a.b\"}".into() };
        let cluster = Matchers::from([("cluster".to_owned(), "eu\"1".to_owned())]);
        assert_eq!(
            workload_series(Resource::Memory, "shop", &workload, &["app".into(), "x|y".into()], &cluster),
            r#"container_memory_working_set_bytes{namespace="shop",pod=~"a\\.b\"\\}-[0-9]+",container=~"app|x\\|y",cluster="eu\"1"}"#
        );
    }

    #[test]
    fn the_longest_range_or_subquery_is_the_window() {
        let queries = [
            "queue_length",
            r#"rate(a{code=~"[45].."}[20s]) / rate(b[ 1m30s ])"#,
            "max_over_time(a[5m:1m])",
            "rate(a[30])",
        ];
        assert_eq!(queries.map(|query| longest_window(query).map(Span::secs)), [None, Some(90), Some(300), Some(30)]);
    }
}
