//! The one account of what a workload's pods have lacked. No I/O.

use crate::{
    api::Resource,
    policy::{BEYOND_A_KILL, MEMORY_MARGIN, Shortage, ShortageKind},
    series::Span,
    source::cluster::{Container, PodFacts},
};

/// The limit of a container that was killed longer ago may have been raised since.
const FRESH_KILL: Span = Span::minutes(5);
/// A restart so soon after a pod's creation or a resize may be due to its size.
const SOON_AFTER: Span = Span::minutes(60);

/// What one container has last suffered. `template` is its original request, and `resized` when the size last changed.
pub fn of(
    pod: &PodFacts,
    container: &Container,
    resource: Resource,
    template: f64,
    resized: i64,
    now: i64,
) -> Option<Shortage> {
    let granted = container.allocation.request(resource)?;
    let shortage =
        |kind, at: i64, needed| Shortage { kind, at, needed, was_shrunk: granted < template && at >= resized };
    match (resource, &pod.eviction, container.last_ending) {
        (Resource::Memory, Some(eviction), _) => {
            let (_, used) = eviction.usage.iter().find(|(name, _)| *name == container.name)?;
            Some(shortage(ShortageKind::Eviction, eviction.at, *used))
        }
        (Resource::Memory, None, Some(ending)) if ending.is_out_of_memory => {
            let had = container.allocation.limit(resource).unwrap_or(granted);
            let is_fresh = now - ending.at <= FRESH_KILL.secs();
            let needed = if is_fresh { BEYOND_A_KILL * had } else { template / MEMORY_MARGIN };
            Some(shortage(ShortageKind::OomKill, ending.at, needed))
        }
        (Resource::Cpu, None, Some(ending)) if !ending.is_out_of_memory && !pod.terminating => {
            let is_soon = ending.at - resized.max(pod.created) <= SOON_AFTER.secs();
            is_soon.then(|| shortage(ShortageKind::Restart, ending.at, 0.0))
        }
        _ => None,
    }
}
