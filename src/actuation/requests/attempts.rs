//! Which resizes to ask for now, given what has become of the earlier ones. No I/O.

use std::collections::BTreeMap;

use super::{
    fit::{self, RequestChange},
    view::{PodSizes, Sizes},
};
use crate::{api::Resource, fault::Fault, series::Span, source::cluster::PodFacts};

/// Of one scaler, so that a large workload holds up neither its own pass nor the API server.
const MAX_IN_A_PASS: usize = 16;
/// In passes: how long a request is left alone after someone else has undone its resize.
const AFTER_REVERT: usize = 240;

/// By the pod's UID.
#[derive(Default)]
pub struct Attempts(BTreeMap<(String, Resource), Attempt>);

enum Attempt {
    Accepted { changes: Vec<RequestChange>, was_seen: bool },
    Failed { fault: Fault, until: i64 },
}

/// One patch. A kubelet grants all that a pod asks for or nothing, so a pod is asked for one resource at a time.
pub struct Due<'a> {
    pub sizes: &'a PodSizes,
    pub changes: Vec<RequestChange>,
    pub is_withdrawal: bool,
}

impl Attempts {
    pub fn failure(&self, pod: &PodFacts, resource: Resource) -> Option<&Fault> {
        let attempt = self.0.get(&(pod.uid.clone(), resource))?;
        if let Attempt::Failed { fault, .. } = attempt { Some(fault) } else { None }
    }

    /// Records a resize. After a `fault`, the same resource is not asked for again before `until`.
    pub fn note(&mut self, pod: &PodFacts, changes: Vec<RequestChange>, fault: Option<Fault>, until: i64) {
        let key = (pod.uid.clone(), changes[0].resource);
        let accepted = Attempt::Accepted { changes, was_seen: false };
        self.0.insert(key, fault.map_or(accepted, |fault| Attempt::Failed { fault, until }));
    }

    /// The resizes that are due. Those that grow a pod come first.
    pub fn due<'a>(&mut self, sizes: &'a Sizes, now: i64, tick: Span) -> Vec<Due<'a>> {
        let mut before = std::mem::take(&mut self.0);
        let mut due = Vec::new();
        for sizes in &sizes.pods {
            let withdrawal = Due { sizes, changes: sizes.withdrawals.clone(), is_withdrawal: true };
            let mut first = Some(withdrawal).filter(|due| !due.changes.is_empty());
            // Too little memory kills, and too little CPU only slows.
            for resource in [Resource::Memory, Resource::Cpu] {
                let changes: Vec<_> = sizes.changes.iter().filter(|it| it.resource == resource).cloned().collect();
                let key = (sizes.pod.uid.clone(), resource);
                let attempt = before.remove(&key).and_then(|last| last.follow(sizes, &changes, now, tick));
                let is_waiting = matches!(attempt, Some(Attempt::Failed { until, .. }) if now < until);
                if !changes.is_empty() && !is_waiting {
                    first.get_or_insert(Due { sizes, changes, is_withdrawal: false });
                }
                self.0.extend(attempt.map(|attempt| (key, attempt)));
            }
            due.extend(first);
        }
        due.sort_by_key(|Due { sizes, changes, .. }| {
            (self.failure(&sizes.pod, changes[0].resource).is_some(), changes.iter().all(|it| it.growth() == 0.0))
        });
        due.truncate(MAX_IN_A_PASS);
        due
    }
}

impl Attempt {
    /// What is left of it, now that the pod needs these `changes`.
    fn follow(self, sizes: &PodSizes, changes: &[RequestChange], now: i64, tick: Span) -> Option<Self> {
        // The clean-up puts originals back while a scaler is switched off, which may be between two of its passes.
        let is_restored = || sizes.originals.iter().all(|original| fit::Slot::undo(&sizes.pod, original).is_none());
        match self {
            Self::Accepted { changes: accepted, .. } if changes.is_empty() => {
                Some(Self::Accepted { changes: accepted, was_seen: true })
            }
            Self::Accepted { changes: accepted, was_seen: true }
                if fit::spec(&accepted) == fit::spec(changes) && !is_restored() =>
            {
                let pod = &sizes.pod.name;
                let message =
                    format!("something else has changed the requests of pod {pod}; let only one controller size it");
                Some(Self::Failed {
                    fault: Fault::waiting("ResizeReverted", message),
                    until: now + tick.times(AFTER_REVERT).secs(),
                })
            }
            _ if changes.is_empty() => None,
            other => Some(other),
        }
    }
}
