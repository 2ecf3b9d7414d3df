//! What the pods of a pool request, and what one of its nodes holds.

use std::collections::BTreeMap;

use crate::{
    api::{NodeShape, NodeTaint},
    policy::{
        Occupancy,
        nodes::{Host, Pool, Resources, Role, Taint},
    },
};

/// Smaller placeholders fill the gaps that exist already, and are displaced a little at a time.
const MOST_PER_NODE: u32 = 4;
/// A placeholder is slightly under its share, so that all fit beside a small pod that comes late.
const SLACK: f64 = 0.95;

pub struct PoolRequests {
    pub shape: NodeShape,
    /// By the pods that run on the pool or wait for it. Placeholders and DaemonSets are left out.
    pub total: Resources,
    pub placeholder: Resources,
    pub occupancy: Occupancy,
}

impl PoolRequests {
    /// `remembered` speaks for a pool at zero. `None` if no node has ever been seen.
    pub fn of(pool: &Pool<'_>, remembered: Option<&NodeShape>, holding_room: bool) -> Option<Self> {
        let (mut total, mut pending) = (Resources::default(), Resources::default());
        let mut free: BTreeMap<&str, Resources> =
            pool.members().map(|host| (host.name.as_str(), host.allocatable.clone())).collect();
        for pod in pool.pods.iter().filter(|pod| pod.role != Role::Idle) {
            let Some(free) = pod.node.as_deref().and_then(|node| free.get_mut(node)) else { continue };
            free.subtract(&pod.requests);
            if pod.movable() {
                total.add(&pod.requests);
            }
        }
        let imagined = remembered.filter(|_| pool.template().is_none()).map(host_like);
        let hosts = imagined.as_ref().map_or_else(|| pool.hosts.clone(), |host| vec![host]);
        Pool { hosts, ..*pool }.waiting().iter().for_each(|pod| pending.add(&pod.requests));
        total.add(&pending);

        let shape = choose_shape(shape_of(pool, &total, remembered), remembered, holding_room)?;
        let per_node = per_node(&shape);
        let placeholder = placeholder(&shape, per_node);
        let open = pool.members().filter(|host| !host.cordoned);
        let occupancy = Occupancy {
            per_node,
            nodes: free.len() as u32,
            used: nodes_worth(&total, &shape),
            pending: nodes_worth(&pending, &shape),
            free_slots: open
                .filter_map(|host| free.get(host.name.as_str()))
                .map(|free| slots(free, &placeholder))
                .sum(),
        };
        Some(Self { shape, total, placeholder, occupancy })
    }
}

/// A new shape replaces every placeholder, so it waits until none is held, unless another resource has come to matter.
fn choose_shape(seen: Option<NodeShape>, remembered: Option<&NodeShape>, holding_room: bool) -> Option<NodeShape> {
    let (Some(seen), Some(known)) = (&seen, remembered) else { return seen.or(remembered.cloned()) };
    // A new node shows its GPUs only once their driver is up.
    let lacks_some = known.capacity.keys().any(|resource| !seen.capacity.contains_key(resource));
    let has_more = seen.capacity.len() > known.capacity.len();
    let differs = (&seen.capacity, &seen.taints) != (&known.capacity, &known.taints);
    let replace = !lacks_some && (has_more || (differs && !holding_room));
    Some(if replace { seen } else { known }.clone())
}

fn shape_of(pool: &Pool<'_>, requested: &Resources, remembered: Option<&NodeShape>) -> Option<NodeShape> {
    let node = pool.template().filter(|node| node.ready)?;
    let mut usable = node.allocatable.clone();
    usable.subtract(&pool.overhead());
    usable.0.retain(|_, amount| *amount > 0.0);
    let share = |resource: &str| requested.get(resource) / usable.get(resource).max(f64::MIN_POSITIVE);
    let fullest = NodeShape::ALWAYS.map(share).into_iter().fold(0.0, f64::max);
    let limits = |resource: &&String| {
        NodeShape::ALWAYS.contains(&resource.as_str())
            || remembered.is_some_and(|shape| shape.capacity.contains_key(*resource))
            || share(resource) > if is_device(resource) { 0.0 } else { fullest }
    };
    // The taints that every node of the pool has are what reserves it. Any other is a node's own trouble.
    let reserved = node.taints.iter().filter(|taint| pool.hosts.iter().all(|host| host.taints.contains(taint)));
    let taint = |Taint { key, value, effect }: &Taint| NodeTaint {
        key: key.clone(),
        value: value.clone(),
        effect: effect.clone(),
    };
    Some(NodeShape {
        capacity: usable.0.keys().filter(limits).map(|resource| (resource.clone(), usable.get(resource))).collect(),
        labels: node.labels.clone(),
        taints: reserved.map(taint).collect(),
    })
}

fn host_like(shape: &NodeShape) -> Host {
    let taint = |NodeTaint { key, value, effect }: &NodeTaint| Taint {
        key: key.clone(),
        value: value.clone(),
        effect: effect.clone(),
    };
    let mut allocatable = Resources(shape.capacity.clone());
    // Whatever is not on record has never limited the pool.
    for resource in ["pods", "ephemeral-storage"] {
        allocatable.0.entry(resource.to_owned()).or_insert(f64::MAX);
    }
    let taints = shape.taints.iter().map(taint).collect();
    Host { labels: shape.labels.clone(), taints, allocatable, ready: true, ..Host::default() }
}

/// Such as a GPU, which comes in whole pieces.
fn is_device(resource: &str) -> bool {
    resource.contains('/')
}

fn per_node(shape: &NodeShape) -> u32 {
    let devices = shape.capacity.iter().filter(|(resource, _)| is_device(resource));
    let divides = |parts: &u32| devices.clone().all(|(_, pieces)| pieces % f64::from(*parts) == 0.0);
    (1..=MOST_PER_NODE).rev().find(divides).unwrap_or(1)
}

/// It takes its share of every resource that can be asked for, so it stands for growth in any.
fn placeholder(shape: &NodeShape, per_node: u32) -> Resources {
    let askable =
        shape.capacity.iter().filter(|(resource, _)| *resource != "pods" && !resource.starts_with("hugepages-"));
    let share = |(resource, amount): (&String, &f64)| {
        (resource.clone(), amount / f64::from(per_node) * if is_device(resource) { 1.0 } else { SLACK })
    };
    Resources(askable.map(share).collect())
}

fn nodes_worth(requests: &Resources, shape: &NodeShape) -> f64 {
    shape.capacity.iter().map(|(resource, each)| requests.get(resource) / each).fold(0.0, f64::max)
}

fn slots(free: &Resources, placeholder: &Resources) -> u32 {
    placeholder.0.iter().map(|(resource, each)| (free.get(resource) / each) as u32).min().unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{policy::nodes::Pod, series::Span};

    fn resources(cpu: f64, gpus: f64) -> Resources {
        Resources(
            [("cpu", cpu), ("memory", 1e9 * cpu), ("nvidia.com/gpu", gpus)]
                .map(|(name, amount)| (name.to_owned(), amount))
                .into(),
        )
    }

    fn host(name: &str, gpus: f64) -> Host {
        Host { name: name.into(), allocatable: resources(8.0, gpus), ready: true, ..Host::default() }
    }

    fn pod(node: Option<&str>, role: Role, cpu: f64, gpus: f64) -> Pod {
        Pod {
            node: node.map(str::to_owned),
            unschedulable: node.is_none(),
            role,
            requests: resources(cpu, gpus),
            ..Pod::default()
        }
    }

    fn measure(hosts: &[Host], pods: &[Pod], remembered: Option<&NodeShape>) -> Option<PoolRequests> {
        let pods: Vec<&Pod> = pods.iter().collect();
        PoolRequests::of(
            &Pool {
                hosts: hosts.iter().collect(),
                pods: &pods,
                namespaces: &Default::default(),
                now: 0,
                startup: Span::minutes(1),
            },
            remembered,
            false,
        )
    }

    #[test]
    fn real_pods_count_whether_they_run_or_wait_and_placeholders_and_other_pools_do_not() {
        let pods = [
            pod(Some("a"), Role::Workload, 4.0, 0.0),
            pod(None, Role::Workload, 2.0, 0.0),
            pod(Some("a"), Role::Idle, 1.9, 0.0),
            pod(Some("elsewhere"), Role::Workload, 5.0, 0.0),
        ];
        let requests = measure(&[host("a", 0.0), host("b", 0.0)], &pods, None).unwrap();
        let Occupancy { used, pending, free_slots, .. } = requests.occupancy;
        assert_eq!((requests.total.get("cpu"), used, pending, free_slots), (6.0, 0.75, 0.25, 2 + 4));
    }

    #[test]
    fn a_placeholder_takes_whole_gpus_once_pods_ask_for_any() {
        let placeholder = |gpus, asked| {
            let requests = measure(&[host("a", gpus)], &[pod(Some("a"), Role::Workload, 1.0, asked)], None).unwrap();
            (requests.occupancy.per_node, requests.placeholder.get("nvidia.com/gpu"))
        };
        assert_eq!(
            [placeholder(8.0, 0.0), placeholder(8.0, 1.0), placeholder(6.0, 1.0), placeholder(1.0, 1.0)],
            [(4, 0.0), (4, 2.0), (3, 2.0), (1, 1.0)]
        );
    }

    #[test]
    fn a_pool_at_zero_is_known_by_the_nodes_that_it_had() {
        let shape = measure(&[host("a", 2.0)], &[pod(Some("a"), Role::Workload, 1.0, 1.0)], None).unwrap().shape;
        let waiting = [pod(None, Role::Workload, 1.0, 1.0)];
        assert!(measure(&[], &waiting, None).is_none());
        assert_eq!(measure(&[], &waiting, Some(&shape)).unwrap().occupancy.used, 0.5);
        assert_eq!(measure(&[host("new", 0.0)], &[], Some(&shape)).unwrap().shape, shape);
    }
}
