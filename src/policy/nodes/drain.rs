//! The stages of a node's removal. Each is written on the node before it is acted on, so a restart can go on from it.

use serde::{Deserialize, Serialize};

use super::{Blocker, NodeFacts};
use crate::series::Span;

pub const DRAINING_TAINT: &str = "foresail.dev/draining";

/// Stored as JSON in an annotation.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Mark {
    pub version: u32,
    /// The scaler, as `namespace/name`.
    pub owner: String,
    pub stage: Stage,
    /// When this stage began.
    pub since: i64,
    /// The pool's count when the release began.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub replicas: Option<u32>,
    /// The Machine that is marked, as `version/name`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub machine: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Stage {
    /// It takes no more pods, and waits for its turn.
    Tainted,
    Evicting,
    /// Empty. Its Machine is to be marked and the count lowered, or its volumes have yet to be detached.
    Releasing,
    /// The count is lowered, and its Machine should now go.
    Released,
    Standby,
    /// Called back, and not Ready yet.
    Waking,
}

impl Mark {
    pub const VERSION: u32 = 1;

    pub fn new(owner: &str, stage: Stage, now: i64) -> Self {
        Self { version: Self::VERSION, owner: owner.to_owned(), stage, since: now, replicas: None, machine: None }
    }

    pub fn leaving(&self) -> bool {
        self.stage != Stage::Waking
    }

    /// Whether the node still counts, but is on its way out.
    pub fn draining(&self) -> bool {
        matches!(self.stage, Stage::Tainted | Stage::Evicting | Stage::Releasing)
    }
}

impl NodeFacts {
    pub fn stage(&self) -> Option<Stage> {
        self.mark.as_ref().map(|mark| mark.stage)
    }

    /// Whether it takes up a place in its pool's count.
    pub fn is_member(&self) -> bool {
        !matches!(self.stage(), Some(Stage::Standby | Stage::Released))
    }
}

pub struct DrainFacts {
    pub now: i64,
    /// The scheduler may bind pods for this long after the taint.
    pub settle: Span,
    pub timeout: Span,
    /// Whether the pool is still meant to lose this node.
    pub wanted: bool,
    pub turn: DrainTurn,
    pub blocker: Option<Blocker>,
    /// Whether any pod has yet to be evicted.
    pub occupied: bool,
    /// What the drain waits for just now: a budget, a pod's exit, or a volume.
    pub delay: Option<Blocker>,
    pub release: Release,
}

/// When a tainted node may be drained.
#[derive(Clone, Debug, PartialEq)]
pub enum DrainTurn {
    Now,
    Later,
    Never(String),
}

#[derive(Clone, Copy)]
pub enum Release {
    Standby,
    Machine {
        replicas: u32,
        rolling_out: bool,
        /// Its own Machine is gone or being deleted.
        going: bool,
        /// More Machines are left than the count asks for.
        surplus: bool,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub enum Step {
    Wait,
    Enter(Stage),
    Evict,
    LowerCount,
    Undo(Undo),
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Undo {
    #[error("the node is needed again")]
    Needed,
    #[error("{0}")]
    Blocked(Blocker),
    #[error("it was not done within the drain timeout{}", .0.as_ref().map(|blocker| format!(": {blocker}")).unwrap_or_default())]
    Overdue(Option<Blocker>),
    #[error("the pool is rolling out")]
    Rollout,
    #[error("{0}")]
    Halted(String),
    #[error("another Machine was deleted in place of the marked one")]
    WrongMachine,
}

pub fn next_step(mark: &Mark, facts: &DrainFacts) -> Step {
    let waited = facts.now - mark.since;
    let overdue = waited >= facts.timeout.secs();
    let (replicas, rolling_out, going, surplus) = match facts.release {
        Release::Machine { replicas, rolling_out, going, surplus } => (Some(replicas), rolling_out, going, surplus),
        Release::Standby => (None, false, false, true),
    };
    match mark.stage {
        Stage::Standby | Stage::Waking => Step::Wait,
        _ if going => Step::Wait,
        Stage::Released if replicas >= mark.replicas => Step::Undo(Undo::Needed),
        Stage::Released if !surplus => Step::Undo(Undo::WrongMachine),
        Stage::Released if !overdue => Step::Wait,
        // The count was lowered, and the operator stopped before it could say so.
        Stage::Releasing if replicas < mark.replicas => Step::Enter(Stage::Released),
        // Giving up on pods that are already leaving would only start over on another node. Their grace period ends.
        Stage::Evicting if overdue && facts.occupied => Step::Undo(Undo::Overdue(facts.delay.clone())),
        Stage::Releasing | Stage::Released if overdue => Step::Undo(Undo::Overdue(facts.delay.clone())),
        _ if !facts.wanted => Step::Undo(Undo::Needed),
        _ if rolling_out => Step::Undo(Undo::Rollout),
        Stage::Tainted if let DrainTurn::Never(why) = &facts.turn => Step::Undo(Undo::Halted(why.clone())),
        Stage::Tainted if waited < facts.settle.secs() || facts.turn == DrainTurn::Later => Step::Wait,
        _ if let Some(blocker) = &facts.blocker => Step::Undo(Undo::Blocked(blocker.clone())),
        Stage::Tainted => Step::Enter(Stage::Evicting),
        _ if facts.occupied => Step::Evict,
        Stage::Evicting if matches!(facts.delay, Some(Blocker::Attached(_))) => Step::Enter(Stage::Releasing),
        _ if facts.delay.is_some() => Step::Wait,
        _ if replicas.is_none() => Step::Enter(Stage::Standby),
        Stage::Releasing if replicas == mark.replicas => Step::LowerCount,
        _ => Step::Enter(Stage::Releasing),
    }
}
