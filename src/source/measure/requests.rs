//! What the pods of a pool request, and what one of its nodes holds.

use std::collections::BTreeMap;

use crate::{
    api::{NodeShape, NodeTaint},
    policy::{
        Occupancy,
        nodes::{NodeFacts, Pod, Pool, Resources, Role, Taint, tells_of_trouble},
    },
};

/// Smaller placeholders fill the gaps that exist already, and are displaced a little at a time.
const MAX_PER_NODE: u32 = 4;
/// A placeholder is slightly under its share, so that all fit beside a small pod that comes late.
const SLACK: f64 = 0.95;
/// Parts of the names of devices that sit in the node. For others, such as a pod's network interface, the cloud may
/// make something real.
const ACCELERATORS: [&str; 9] = ["gpu", "/mig-", "tpu", "npu", "xpu", "neuron", "gaudi", "fpga", "ascend"];

pub struct PoolRequests {
    pub shape: NodeShape,
    /// What the pods request that run on the pool or wait for it. Placeholders and DaemonSets are left out.
    pub total: Resources,
    pub placeholder: Resources,
    pub occupancy: Occupancy,
    /// A pod that waits for the pool, and would not take a placeholder's place.
    pub stranded: Option<String>,
}

impl PoolRequests {
    /// `remembered` speaks for a pool at zero. `None` if no node has ever been seen.
    pub fn of(pool: &Pool<'_>, remembered: Option<&NodeShape>, holding_room: bool) -> Option<Self> {
        let mut total = Resources::default();
        let mut pending = Resources::default();
        let mut pods = Vec::new();
        let mut free: BTreeMap<&str, Resources> =
            pool.members().map(|node| (node.name.as_str(), node.allocatable.clone())).collect();
        for pod in pool.pods.iter().filter(|pod| pod.role != Role::Idle) {
            let Some(free) = pod.node.as_deref().and_then(|node| free.get_mut(node)) else { continue };
            free.subtract(&pod.requests);
            if pod.movable() {
                total.add(&pod.requests);
                pods.push(*pod);
            }
        }
        let imagined = if pool.template().is_some() { None } else { remembered.map(node_like) };
        let nodes = imagined.as_ref().map_or_else(|| pool.nodes.clone(), |node| vec![node]);
        let waiting = Pool { nodes, ..*pool }.waiting();
        waiting.iter().for_each(|pod| pending.add(&pod.requests));
        total.add(&pending);
        pods.extend(&waiting);

        let mut shape = choose_shape(shape_of(pool, &total, &pods, remembered), remembered, holding_room)?;
        shape.taints.retain(|taint| !tells_of_trouble(&taint.key));
        let per_node = per_node(&shape);
        let placeholder = placeholder(&shape, per_node);
        let open = pool.members().filter(|node| pool.is_capacity(node));
        let occupancy = Occupancy {
            per_node,
            nodes: free.len() as u32,
            used: nodes_worth(&total, &shape),
            pending: nodes_worth(&pending, &shape),
            free_slots: open
                .filter_map(|node| free.get(node.name.as_str()))
                .map(|free| slots(free, &placeholder))
                .sum(),
        };
        let stranded = waiting.iter().find(|pod| !pod.preempts).map(|pod| pod.id());
        Some(Self { shape, total, placeholder, occupancy, stranded })
    }
}

/// A new shape replaces every placeholder, so it waits until none is held, unless another resource has come to matter.
fn choose_shape(seen: Option<NodeShape>, remembered: Option<&NodeShape>, holding_room: bool) -> Option<NodeShape> {
    let (Some(seen), Some(known)) = (&seen, remembered) else { return seen.or(remembered.cloned()) };
    // A new node shows its GPUs only once their driver is up.
    let lacks_some = known.capacity.keys().any(|resource| !seen.capacity.contains_key(resource));
    let has_more = seen.capacity.len() > known.capacity.len();
    let differs = (&seen.capacity, &seen.taints, &seen.pod) != (&known.capacity, &known.taints, &known.pod);
    let replace = !lacks_some && (has_more || (differs && !holding_room));
    Some(if replace { seen } else { known }.clone())
}

fn shape_of(
    pool: &Pool<'_>,
    requested: &Resources,
    pods: &[&Pod],
    remembered: Option<&NodeShape>,
) -> Option<NodeShape> {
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
    // A last node has no other to show which of its taints are its own trouble. Those that it has gained with age are.
    let is_gained = |taint: &Taint| {
        let is_new = |known: &NodeShape| known.taints.iter().all(|known| known.key != taint.key);
        pool.nodes.len() == 1 && !pool.is_recent(node.born()) && remembered.is_some_and(is_new)
    };
    let reserved = node.taints.iter().filter(|taint| pool.is_own_taint(taint) && !is_gained(taint));
    let taint = |Taint { key, value, effect }: &Taint| NodeTaint {
        key: key.clone(),
        value: value.clone(),
        effect: effect.clone(),
    };
    let capacity = usable.0.keys().filter(limits).map(|resource| (resource.clone(), usable.get(resource))).collect();
    Some(NodeShape {
        pod: largest_kind(pods, &capacity).or(remembered.map(|known| known.pod.clone())).unwrap_or_default(),
        capacity,
        labels: node.labels.clone(),
        taints: reserved.map(taint).collect(),
    })
}

/// An autoscaler with several sizes of node buys the cheapest that the placeholders fit, so each must be as large as
/// the pods that will come. Those are like ones that there are several of, if there are any.
fn largest_kind(pods: &[&Pod], capacity: &BTreeMap<String, f64>) -> Option<BTreeMap<String, f64>> {
    let mut kinds = BTreeMap::<Vec<u64>, (u32, &Pod)>::new();
    for pod in pods {
        kinds.entry(capacity.keys().map(|name| pod.requests.get(name).to_bits()).collect()).or_insert((0, pod)).0 += 1;
    }
    let rank = |(count, pod): &(u32, &Pod)| (*count > 1, (1e6 * share_of_node(&pod.requests.0, capacity)) as u64);
    let (_, pod) = kinds.into_values().max_by_key(rank)?;
    let held = capacity.keys().filter(|name| can_be_held(name) && pod.requests.get(name) > 0.0);
    Some(held.map(|name| (name.clone(), pod.requests.get(name))).collect())
}

fn node_like(shape: &NodeShape) -> NodeFacts {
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
    NodeFacts { labels: shape.labels.clone(), taints, allocatable, ready: true, ..NodeFacts::default() }
}

/// Such as a GPU, which comes in whole pieces.
fn is_device(resource: &str) -> bool {
    resource.contains('/')
}

/// Whether a placeholder may ask for it.
pub fn can_be_held(resource: &str) -> bool {
    let is_accelerator = ACCELERATORS.iter().any(|part| resource.to_ascii_lowercase().contains(part));
    resource != "pods" && !resource.starts_with("attachable-volumes-") && (!is_device(resource) || is_accelerator)
}

fn per_node(shape: &NodeShape) -> u32 {
    let devices = shape.capacity.iter().filter(|(resource, _)| is_device(resource) && can_be_held(resource));
    let divides = |parts: &u32| devices.clone().all(|(_, pieces)| pieces % f64::from(*parts) == 0.0);
    let largest_pods = (1.0 / share_of_node(&shape.pod, &shape.capacity) + 1e-9) as u32;
    (1..=MAX_PER_NODE.min(largest_pods)).rev().find(divides).unwrap_or(1)
}

/// What a placeholder requests: its share of every resource that can be asked for, so that it stands for growth in any.
fn placeholder(shape: &NodeShape, per_node: u32) -> Resources {
    let askable = shape.capacity.iter().filter(|(name, _)| can_be_held(name) && !name.starts_with("hugepages-"));
    let share = |(resource, amount): (&String, &f64)| {
        let share = amount / f64::from(per_node) * if is_device(resource) { 1.0 } else { SLACK };
        (resource.clone(), share.max(shape.pod.get(resource).copied().unwrap_or(0.0)))
    };
    Resources(askable.map(share).collect())
}

fn nodes_worth(requests: &Resources, shape: &NodeShape) -> f64 {
    share_of_node(&requests.0, &shape.capacity)
}

fn share_of_node(requests: &BTreeMap<String, f64>, capacity: &BTreeMap<String, f64>) -> f64 {
    capacity.iter().filter_map(|(resource, each)| Some(requests.get(resource)? / each)).fold(0.0, f64::max)
}

fn slots(free: &Resources, placeholder: &Resources) -> u32 {
    placeholder.0.iter().map(|(resource, each)| (free.get(resource) / each) as u32).min().unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::series::Span;

    fn resources(cpu: f64, gpus: f64) -> Resources {
        Resources(
            [("cpu", cpu), ("memory", 1e9 * cpu), ("nvidia.com/gpu", gpus)]
                .map(|(name, amount)| (name.to_owned(), amount))
                .into(),
        )
    }

    fn node(name: &str, gpus: f64) -> NodeFacts {
        NodeFacts { name: name.into(), allocatable: resources(8.0, gpus), ready: true, ..NodeFacts::default() }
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

    fn measure(nodes: &[NodeFacts], pods: &[Pod], remembered: Option<&NodeShape>) -> Option<PoolRequests> {
        let pods: Vec<&Pod> = pods.iter().collect();
        PoolRequests::of(
            &Pool {
                nodes: nodes.iter().collect(),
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
        let requests = measure(&[node("a", 0.0), node("b", 0.0)], &pods, None).unwrap();
        let Occupancy { used, pending, free_slots, .. } = requests.occupancy;
        assert_eq!((requests.total.get("cpu"), used, pending, free_slots), (6.0, 0.75, 0.25, 1 + 2));
    }

    #[test]
    fn a_placeholder_takes_whole_gpus_once_pods_ask_for_any() {
        let placeholder = |gpus, asked| {
            let requests = measure(&[node("a", gpus)], &[pod(Some("a"), Role::Workload, 1.0, asked)], None).unwrap();
            (requests.occupancy.per_node, requests.placeholder.get("nvidia.com/gpu"))
        };
        assert_eq!(
            [placeholder(8.0, 0.0), placeholder(8.0, 1.0), placeholder(6.0, 1.0), placeholder(1.0, 1.0)],
            [(4, 0.0), (4, 2.0), (3, 2.0), (1, 1.0)]
        );
    }

    #[test]
    fn a_placeholder_is_as_large_as_the_pods_that_come_and_asks_for_nothing_that_a_cloud_makes() {
        const INTERFACES: &str = "vpc.amazonaws.com/pod-eni";
        let mut node = node("a", 0.0);
        let mut pods = [3.0, 3.0, 7.0].map(|cpu| pod(None, Role::Workload, cpu, 0.0));
        node.allocatable.0.insert(INTERFACES.to_owned(), 9.0);
        pods[0].requests.0.insert(INTERFACES.to_owned(), 1.0);
        pods[1].requests.0.insert(INTERFACES.to_owned(), 1.0);
        let PoolRequests { occupancy, placeholder, .. } = measure(&[node], &pods, None).unwrap();
        assert_eq!((occupancy.per_node, placeholder.get("cpu"), placeholder.get(INTERFACES)), (2, 3.8, 0.0));
    }

    #[test]
    fn a_taint_of_the_last_nodes_own_is_not_remembered_as_the_pools() {
        let known = measure(&[node("a", 0.0)], &[], None).unwrap().shape;
        for (key, remembered) in [("ToBeDeletedByClusterAutoscaler", None), ("repair", Some(&known))] {
            let taints = vec![Taint { key: key.into(), value: String::new(), effect: "NoSchedule".into() }];
            let last = NodeFacts { taints, created: -3_600, ..node("a", 0.0) };
            assert_eq!(measure(&[last], &[], remembered).unwrap().shape.taints, [], "{key}");
        }
    }

    #[test]
    fn a_pool_at_zero_is_known_by_the_nodes_that_it_had() {
        let shape = measure(&[node("a", 2.0)], &[pod(Some("a"), Role::Workload, 1.0, 1.0)], None).unwrap().shape;
        let waiting = [pod(None, Role::Workload, 1.0, 1.0)];
        assert!(measure(&[], &waiting, None).is_none());
        assert_eq!(measure(&[], &waiting, Some(&shape)).unwrap().occupancy.used, 0.5);
        assert_eq!(measure(&[node("new", 0.0)], &[], Some(&shape)).unwrap().shape, shape);
    }
}
