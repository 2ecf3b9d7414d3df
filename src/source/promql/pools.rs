//! The queries for a pool's history.

use super::{ANY_CONTAINER, Matchers, any_of, literal, select, series, string, usage};
use crate::{
    api::Resource,
    policy::nodes::{Requirement, Selector, SelectorOperator},
    series::Span,
    source::cluster::ClusterView,
};

/// How a pool's nodes are told from others. kube-state-metrics exports no node label unless it is told to, so their
/// names count as well.
pub struct PoolNodes {
    selector: Selector,
    /// A PromQL string with a regular expression.
    names: String,
    /// The same for every node that exists, if a node that has gone cannot be told by its name.
    present: Option<String>,
}

impl PoolNodes {
    pub fn of(nodes: &ClusterView) -> Self {
        let names = |inside: bool| -> Vec<String> {
            let matching = nodes.nodes.iter().filter(|node| nodes.selector.matches(&node.labels) == inside);
            matching.map(|node| node.name.clone()).collect()
        };
        Self::new(nodes.selector.clone(), &names(true), &names(false))
    }

    /// `own` and `others` name the nodes that exist now, in the pool and outside it.
    fn new(selector: Selector, own: &[String], others: &[String]) -> Self {
        let is_exclusive = |stem: &&str| !others.iter().any(|other| other.starts_with(*stem));
        let (names, present) = match common_stem(own).filter(is_exclusive) {
            Some(stem) => (string(&format!("{}.+", literal(stem))), None),
            None => (any_of(own), Some(any_of(&[own, others].concat()))),
        };
        Self { selector, names, present }
    }

    pub fn label_keys(&self) -> Vec<&str> {
        self.selector.0.iter().map(|requirement| requirement.key.as_str()).collect()
    }

    /// The number of nodes that may have been the pool's, for all that their names and labels say. A pool that had no
    /// node at some time had no label either, so a day's labels show that they were exported.
    pub fn unknown_nodes(&self, cluster: &Matchers) -> Option<String> {
        let gone = select("kube_node_info", &[&format!("node!~{}", self.present.as_ref()?)], cluster);
        let exists = |requirement: &Requirement| {
            label_matcher(&Requirement { operator: SelectorOperator::Exists, ..requirement.clone() })
        };
        let wanted = self
            .selector
            .0
            .iter()
            .filter(|it| !matches!(it.operator, SelectorOperator::NotIn | SelectorOperator::DoesNotExist));
        let keys: Vec<String> = wanted.map(exists).collect();
        let labelled = select("kube_node_labels", &keys.iter().map(String::as_str).collect::<Vec<_>>(), cluster);
        Some(format!("count({gone}) unless count(last_over_time({labelled}[1d]))"))
    }

    /// Each node's is from the first that has it of: its root cgroup, node-exporter, and the sum of its containers.
    /// kube-prometheus-stack drops the first.
    pub fn usage(&self, resource: Resource, cluster: &Matchers, window: Span) -> String {
        let cadvisor = |matchers| with_node(&usage(resource, &series(resource, matchers, cluster), window));
        let root = format!("max by (node) ({})", cadvisor(r#"id="/""#));
        let placement =
            format!("max by (namespace, pod, node) ({})", select("kube_pod_info", &[r#"node!="""#], cluster));
        let exported = node_exporter(resource, cluster, window);
        let exported = format!(
            "max by (node) ({exported} * on (namespace, pod) group_left (node) topk by (namespace, pod) (1, {placement}))"
        );
        let containers =
            format!("sum by (node) (max by (node, namespace, pod, container) ({}))", cadvisor(ANY_CONTAINER));
        format!("sum(({root} or {exported} or {containers}) and on (node) {})", self.members(cluster))
    }

    /// What the pods on the nodes have requested, less DaemonSets, finished pods and placeholders.
    pub fn requests(&self, resource: &str, cluster: &Matchers) -> String {
        let no_placeholder = r#"pod!~".*-headroom-.*""#;
        let requests = if resource == "pods" {
            select("kube_pod_info", &[no_placeholder], cluster)
        } else {
            let name: String = resource.chars().map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect();
            let of_resource = format!("resource={}", string(&name));
            select("kube_pod_container_resource_requests", &[&of_resource, no_placeholder], cluster)
        };
        let nodes = self.members(cluster);
        let daemons = select("kube_pod_owner", &[r#"owner_kind="DaemonSet""#], cluster);
        let finished = select("kube_pod_status_phase", &[r#"phase=~"Succeeded|Failed""#], cluster);
        let pods =
            format!("({requests} and on (node) {nodes}) unless on (namespace, pod) ({daemons} or {finished} == 1)");
        // While kube-state-metrics reports any node at all, a pool that has none requests nothing.
        let any_node = select("kube_node_info", &[], cluster);
        format!("sum(max by (namespace, pod, container) ({pods})) or 0 * count({any_node})")
    }

    fn members(&self, cluster: &Matchers) -> String {
        let labels: Vec<String> = self.selector.0.iter().map(label_matcher).collect();
        let by_label = select("kube_node_labels", &labels.iter().map(String::as_str).collect::<Vec<_>>(), cluster);
        let by_name = select("kube_node_info", &[&format!("node=~{}", self.names)], cluster);
        format!("({by_label} or {by_name})")
    }
}

/// What all the names begin with, up to a dash. Providers name a pool's nodes so, those that have gone included.
fn common_stem(names: &[String]) -> Option<&str> {
    let first = names.first()?;
    // On AWS a name is an address or an id, and what a few have in common is chance.
    if let Some(stem) = ["ip-", "i-"].into_iter().find(|stem| first.starts_with(stem)) {
        return names.iter().all(|name| name.starts_with(stem)).then_some(stem);
    }
    let mut stems = first.rmatch_indices('-').map(|(dash, _)| &first[..=dash]);
    stems.find(|stem| names.iter().all(|name| name.starts_with(stem)))
}

/// Where cAdvisor's series have no `node`, their `instance` is the node's name.
fn with_node(query: &str) -> String {
    format!(
        r#"label_replace(label_join({query}, "host", "/", "node", "instance"), "node", "$1", "host", "/?([^/:]+).*")"#
    )
}

/// A node's usage by the exporter's pod, since the exporter's own name for the host need not be the node's.
fn node_exporter(resource: Resource, cluster: &Matchers, window: Span) -> String {
    let each = match resource {
        Resource::Cpu => {
            let busy = select("node_cpu_seconds_total", &[r#"mode!~"idle|iowait|steal""#], cluster);
            format!("max by (namespace, pod, cpu, mode) (rate({busy}[{}s]))", window.secs())
        }
        Resource::Memory => {
            let [total, available] =
                ["Total", "Available"].map(|part| select(&format!("node_memory_Mem{part}_bytes"), &[], cluster));
            format!("max by (namespace, pod) ({total} - {available})")
        }
    };
    format!("sum by (namespace, pod) ({each})")
}

fn label_matcher(Requirement { key, operator, values }: &Requirement) -> String {
    // kube-state-metrics turns labels into snake case.
    let mut label = String::from("label_");
    for (index, c) in key.char_indices() {
        if c.is_ascii_uppercase() && key[..index].ends_with(|c: char| c.is_ascii_lowercase() || c.is_ascii_digit()) {
            label.push('_');
        }
        label.push(if c.is_ascii_alphanumeric() { c.to_ascii_lowercase() } else { '_' });
    }
    match operator {
        SelectorOperator::In => format!("{label}=~{}", any_of(values)),
        SelectorOperator::NotIn => format!("{label}!~{}", any_of(values)),
        SelectorOperator::DoesNotExist => format!("{label}=\"\""),
        SelectorOperator::Exists | SelectorOperator::Gt | SelectorOperator::Lt => format!("{label}!=\"\""),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn nodes(selector: &str, own: &[&str], others: &[&str]) -> PoolNodes {
        let owned = |names: &[&str]| names.iter().map(|&name| name.to_owned()).collect::<Vec<_>>();
        PoolNodes::new(Selector::parse(selector).unwrap(), &owned(own), &owned(others))
    }

    #[test]
    fn labels_stay_text() {
        let members = nodes("cloud.example/nodePool in (a.1,b),!spot", &[], &[]).members(&Matchers::new());
        assert!(members.contains(r#"{label_cloud_example_node_pool=~"a\\.1|b",label_spot=""}"#), "{members}");
    }

    #[test]
    fn nodes_that_have_gone_are_known_by_a_stem_that_no_other_node_has() {
        let names = |own, others| nodes("pool=a", own, others).names;
        assert_eq!(names(&["gke-web-1f-x7", "gke-web-2c-k9"], &["gke-db-3d-p2"]), r#""gke-web-.+""#);
        assert_eq!(names(&["ip-10-0-1-7", "ip-10-0-2-9"], &["ip-10-0-3-4"]), r#""ip-10-0-1-7|ip-10-0-2-9""#);
        assert_eq!(names(&["ip-10-0-1-7", "ip-10-0-1-9"], &["ip-10-0-3-4"]), r#""ip-10-0-1-7|ip-10-0-1-9""#);
        assert_eq!([names(&["ada", "alan"], &[]), names(&[], &[])], [r#""ada|alan""#, r#""""#]);
    }
}
