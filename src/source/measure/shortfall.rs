//! Capacity that was asked for and has not come, and why.

use super::pod_set::{Member, PodSet, PodState};
use crate::{
    fault::Fault,
    source::cluster::{CRASH_LOOP, UNSCHEDULABLE},
};

/// The reason when the pods do not even exist. Only their controller knows more.
pub const NOT_CREATED: &str = "PodsNotCreated";

impl PodSet {
    /// `None` while all that is missing is on its way.
    pub fn shortfall(&self) -> Option<Fault> {
        if self.missing() == 0 {
            return None;
        }
        let summary = format!("{} of {} pods serve", self.serving(), self.asked);
        let mut late = self.with(PodState::Broken).chain(self.with(PodState::Stuck));
        let explained = late.clone().find(|member| member.pod.obstacle.is_some());
        if let Some(member) = explained.or_else(|| late.next()) {
            let (reason, cause) = diagnose(member);
            return Some(Fault::waiting(reason, format!("{summary}; {} {cause}", member.pod.name)));
        }
        // A StatefulSet creates each pod when the one before it is ready.
        let absent = self.asked.saturating_sub(self.members.len() as u32);
        (absent > 0 && self.with(PodState::Starting).next().is_none())
            .then(|| Fault::waiting(NOT_CREATED, format!("{summary}; {absent} have not been created")))
    }
}

fn diagnose(Member { pod, .. }: &Member) -> (&'static str, String) {
    match pod.obstacle.as_deref() {
        Some(obstacle) if obstacle.reason == UNSCHEDULABLE => {
            ("Unschedulable", format!("is unschedulable: {}", obstacle.message))
        }
        Some(obstacle) if obstacle.reason != CRASH_LOOP => {
            ("PodsNotStarting", format!("cannot start ({}): {}", obstacle.reason, obstacle.message))
        }
        Some(_) => ("PodsCrashing", format!("is in a crash loop, after {} restarts; read its log", pod.restarts)),
        None if pod.started.is_none() => ("PodsNotStarting", "is still Pending; read its events".to_owned()),
        None if pod.restarts > 1 => ("PodsCrashing", format!("has restarted {} times; read its log", pod.restarts)),
        None => ("PodsNotReady", "runs and is not ready; check its readiness probe and its node".to_owned()),
    }
}
