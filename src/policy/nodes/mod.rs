//! Node pools: how many nodes pods need, which node can go, and what a drain does next.

mod drain;
mod fit;
mod objects;
mod pending;
mod phase;
mod protection;
mod provisioning;
mod removal;
mod selector;
mod sizing;
mod spread;

pub use drain::{DRAINING_TAINT, DrainFacts, DrainTurn, Mark, Release, Stage, Step, Undo, next_step};
pub use fit::{Layout, largest_first};
pub use objects::{
    Budget, Health, NAME_LABELS, Namespaces, NodeFacts, Placement, Pod, PodTerm, Resources, Role, Taint, Tolerated,
    Toleration, Volume, ZONE_LABELS,
};
pub use phase::{NodeFault, NodePhase, tells_of_removal, tells_of_trouble};
pub use protection::{POD_ANNOTATIONS, Protection, Waivers, defies_evaluation, forbids_eviction};
pub use provisioning::{Provisioning, Streak};
pub use removal::{Blocker, DrainPlanner};
pub use selector::{Labels, Requirement, Selector, SelectorOperator};
pub use sizing::Pool;
pub use spread::Spread;

#[cfg(test)]
mod tests;
