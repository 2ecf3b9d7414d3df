//! Whether the rollout that a patch starts would finish, under the namespace's rules and on the nodes as they are. No I/O.
//!
//! Any of the patches may be merged, in any order. So none counts on the room that another frees, and the room that a
//! rise takes is kept from all the rest.

use std::{borrow::Cow, collections::BTreeMap};

use super::{
    nodes::{Nodes, in_its_zone},
    row::Row,
    template::RESOURCES,
    workload::{Found, Shape},
};
use crate::{
    actuation::requests::KARPENTER_POOL,
    policy::nodes::{Layout, Namespaces, NodeFacts, Pod, Resources},
    source::cluster::PodFacts,
};

/// What the patches that were admitted so far have left.
struct Room<'a> {
    nodes: Vec<&'a NodeFacts>,
    layout: Layout<'a>,
    /// What the rollouts may add to each line of a quota, by namespace.
    charged: BTreeMap<String, Resources>,
}

struct Rollout {
    /// A pod of the template, as it is and with the patch.
    old: PodFacts,
    new: PodFacts,
    /// Each running pod with the new requests, and how much more that is than it has.
    successors: Vec<(Pod, Resources)>,
}

/// Takes from each row's patch what the cluster would not admit.
pub fn admit(rows: &mut [Row], nodes: &Nodes) {
    let all = nodes.nodes.iter().collect::<Vec<_>>();
    let namespaces = Namespaces::new();
    let rises = |row: &Row| row.advice.patched().any(|change| change.request.rises());
    let rising: Vec<_> = rows.iter().map(|row| if rises(row) { Rollout::of(row, &all) } else { None }).collect();
    let open = all.iter().map(|node| (Cow::Borrowed(*node), node.serving()));
    let layout = Layout::new(open, nodes.running(), &namespaces);
    let mut room = Room { nodes: all.clone(), layout, charged: BTreeMap::new() };
    for (row, rollout) in rows.iter_mut().zip(&rising) {
        let Some((found, rollout)) = row.found().zip(rollout.as_ref()) else { continue };
        let taken = if all.is_empty() {
            Err("the nodes are not known".to_owned())
        } else {
            room.take(&row.namespace, found, rollout)
        };
        if let Err(why) = taken {
            row.judgement.partial |= all.is_empty();
            row.advice.withhold_rises(why);
        }
    }
    for row in rows.iter_mut().filter(|row| !rises(row)) {
        let Some((found, rollout)) = row.found().zip(Rollout::of(row, &all)) else { continue };
        if let Err(why) = room.has_enough_for_fall(&row.namespace, found, &rollout) {
            row.advice.withhold(why);
        }
    }
}

impl Rollout {
    fn of(row: &Row, nodes: &[&NodeFacts]) -> Option<Self> {
        row.advice.patched().next()?;
        let [old, new] = row.advice.pods_of_template()?;
        let requests = &new.scheduling.as_ref()?.requests;
        let successor = |pod: &Pod| {
            let mut growth = requests.clone();
            growth.merge(&pod.requests, |new, old| (new - old).max(0.0));
            (Pod { requests: requests.clone(), ..in_its_zone(pod, nodes) }, growth)
        };
        let successors = row.workload.placed().filter_map(|pod| pod.scheduling.as_deref()).map(successor).collect();
        Some(Self { old, new, successors })
    }

    /// The most that it adds to each line of a quota at any moment.
    fn charge(&self, found: &Found) -> Resources {
        let old = lines(&self.old);
        let pods = self.successors.len().max(1) as f64;
        let is_extra = found.surges() || self.successors.is_empty();
        let of_line = |(line, new): (String, f64)| {
            let growth = new - old.get(&line);
            let replaced = if is_extra { pods * growth.max(0.0) } else { growth.max(pods * growth) };
            (line, replaced + if is_extra { new } else { 0.0 })
        };
        Resources(lines(&self.new).0.into_iter().map(of_line).collect())
    }
}

impl<'a> Room<'a> {
    /// Sets aside what a rollout to larger pods needs, if that is there.
    fn take(&mut self, namespace: &str, found: &Found, rollout: &'a Rollout) -> Result<(), String> {
        let mut charge = self.admits(namespace, found, rollout)?;
        let mut layout = self.layout.clone();
        let is_daemon = found.shape == Shape::Daemon;
        let mut grows = |(pod, growth): &'a (Pod, Resources)| {
            let more = if is_daemon && found.surges() { &pod.requests } else { growth };
            layout.reserve(pod.node.as_deref().unwrap_or_default(), more)
                || (!is_daemon && (layout.place(pod) || self.can_come(pod)))
        };
        if !rollout.successors.iter().all(&mut grows) {
            return Err("the nodes have no room for larger pods".to_owned());
        }
        let extra = if found.surges() && !is_daemon { rollout.successors.first() } else { None };
        if extra.is_some_and(|(pod, _)| !layout.place(pod) && !self.can_come(pod)) {
            return Err("the nodes have no room for a rollout of larger pods".to_owned());
        }
        charge.0.values_mut().for_each(|amount| *amount = amount.max(0.0));
        self.layout = layout;
        self.charged.entry(namespace.to_owned()).or_default().add(&charge);
        Ok(())
    }

    /// Once its first pod has a place, each old one leaves room for the next.
    fn has_enough_for_fall(&self, namespace: &str, found: &Found, rollout: &Rollout) -> Result<(), String> {
        self.admits(namespace, found, rollout)?;
        let mut pods = rollout.successors.iter().map(|(pod, _)| pod);
        let has_room = match found.shape {
            _ if self.nodes.is_empty() || !found.surges() => true,
            Shape::Daemon => pods.all(|pod| self.layout.fits(pod)),
            _ => pods.next().is_none_or(|pod| self.layout.fits(pod) || self.can_come(pod)),
        };
        has_room.then_some(()).ok_or("no node has room for the extra pod of a rollout".to_owned())
    }

    /// Returns the rollout's charge on the quotas.
    fn admits(&self, namespace: &str, found: &Found, rollout: &Rollout) -> Result<Resources, String> {
        let rules = &found.policies.rules;
        let charge = rollout.charge(found);
        for (container, resource) in rollout.new.containers(None).flat_map(|one| RESOURCES.map(|it| (one, it))) {
            let request = container.asked.request(resource);
            let limit = container.asked.limit(resource);
            let (least, most) = rules.range("Container", resource, limit);
            if request.unwrap_or(0.0) < least - 1e-9 || limit.or(request).is_some_and(|it| it > most) {
                return Err(format!("a LimitRange would refuse the {} of {}", resource.name(), container.name));
            }
        }
        let earlier = |line: &str| self.charged.get(namespace).map_or(0.0, |charged| charged.get(line));
        match rules.exceeded_quota(|line| Some(charge.0.get(line)? + earlier(line))) {
            Some(quota) => Err(format!("ResourceQuota {quota} has no room for the rollout")),
            None => Ok(charge),
        }
    }

    fn can_come(&self, pod: &Pod) -> bool {
        self.nodes.iter().any(|node| pod.is_on(node) && node.labels.contains_key(KARPENTER_POOL))
    }
}

/// What one pod counts for in each line that a quota may have.
fn lines(pod: &PodFacts) -> Resources {
    let mut lines = BTreeMap::from([("pods".to_owned(), 1.0), ("count/pods".to_owned(), 1.0)]);
    for resource in RESOURCES {
        let name = resource.name();
        let request = pod.reserved(resource);
        let limit = pod.containers(None).filter_map(|one| one.asked.limit(resource)).sum::<f64>();
        let limit = pod.init_containers.iter().filter_map(|one| one.asked.limit(resource)).fold(limit, f64::max);
        lines.extend([
            (name.to_owned(), request),
            (format!("requests.{name}"), request),
            (format!("limits.{name}"), limit),
        ]);
    }
    lines.retain(|_, amount| *amount > 0.0);
    Resources(lines)
}
