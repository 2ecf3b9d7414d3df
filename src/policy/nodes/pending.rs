//! Which unschedulable pods a pool should grow for.

use super::{NAME_LABELS, Pod, Pool, Requirement, SelectorOperator, fit::largest_first};

#[derive(Default)]
pub struct Pending<'a> {
    /// The Pending pods that a new node would take, largest first.
    pub waiting: Vec<&'a Pod>,
    /// The pods that ask for this pool's nodes in vain, each with the end of a sentence about it.
    pub ignored: Vec<(&'a Pod, &'static str)>,
}

impl Pending<'_> {
    pub fn describe_ignored(&self) -> Option<String> {
        let (pod, why) = self.ignored.iter().min_by_key(|(pod, _)| (&pod.namespace, &pod.name))?;
        let first = format!("the pending pod {} {why}, so the pool is not sized for it", pod.id());
        Some(match self.ignored.len() - 1 {
            0 => first,
            others => format!("{first}, nor for {others} more"),
        })
    }
}

impl<'a> Pool<'a> {
    /// The unschedulable pods that an empty node of this pool could take.
    pub fn waiting(&self) -> Vec<&'a Pod> {
        self.sort_pending(self.pods.iter().copied().filter(|pod| pod.needs_room()).collect()).waiting
    }

    pub fn sort_pending(&self, pods: Vec<&'a Pod>) -> Pending<'a> {
        let mut pending = Pending::default();
        if pods.is_empty() {
            return pending;
        }
        let mut layout = self.layout();
        let models = self.models();
        for pod in largest_first(pods) {
            let wants = &pod.placement;
            if wants.impossible.is_none() && models.iter().any(|model| layout.fits_new_node(model, pod)) {
                pending.waiting.push(pod);
            } else if self.nodes.iter().any(|node| wants.selects(node) && wants.tolerates_all(node)) {
                let misfit = if is_pinned(pod) { "is pinned to a node" } else { "would fit on no new node" };
                pending.ignored.push((pod, wants.impossible.unwrap_or(misfit)));
            }
        }
        pending
    }

    /// What is left of `waiting` for another pool, when this one has the first claim and may grow to `most` nodes.
    /// A pod that has waited for longer than a node may take is anyone's.
    pub fn leaves(&self, waiting: Vec<&'a Pod>, most: u32) -> Vec<&'a Pod> {
        if self.ready() >= most {
            return waiting;
        }
        let (recent, mut left): (Vec<&Pod>, Vec<&Pod>) = waiting.iter().partition(|pod| self.is_recent(pod.created));
        let taken: std::collections::BTreeSet<String> =
            self.sort_pending(recent.clone()).waiting.into_iter().map(Pod::id).collect();
        left.extend(recent.into_iter().filter(|pod| !taken.contains(&pod.id())));
        largest_first(left)
    }
}

fn is_pinned(pod: &Pod) -> bool {
    let names_a_node =
        |rule: &Requirement| rule.operator == SelectorOperator::In && NAME_LABELS.contains(&rule.key.as_str());
    pod.placement.nodes.iter().flatten().flat_map(|selector| &selector.0).any(names_a_node)
}
