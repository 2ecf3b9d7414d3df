//! Notices another writer that keeps undoing our changes, such as a GitOps tool.

use std::collections::VecDeque;

use super::{
    Cluster,
    management::Location,
    managers::{count_managers, is_foresail},
};
use crate::{
    api::TargetRef,
    fault::{Fault, call},
    series::Span,
};

const TOLERATED: usize = 2;
const WINDOW: Span = Span::minutes(10);

#[derive(Default)]
pub struct Reverts {
    /// The count that we last wrote, until somebody changes it.
    written: Option<u32>,
    /// The times within the window at which somebody undid that count.
    undone: VecDeque<i64>,
    culprit: Option<String>,
}

impl Reverts {
    pub fn wrote(&mut self, count: u32) {
        self.written = Some(count);
    }

    /// Whether to leave the count alone. A write is tried again each time that a revert leaves the window.
    pub fn observe(&mut self, now: i64, current: u32) -> bool {
        if self.written.take_if(|written| *written != current).is_some() {
            self.undone.push_back(now);
            self.culprit = None;
        }
        self.undone.retain(|at| now - at < WINDOW.secs());
        self.undone.len() > TOLERATED
    }

    pub async fn fault(&mut self, cluster: &Cluster, namespace: &str, target: &TargetRef) -> Fault {
        if self.culprit.is_none() {
            self.culprit =
                Some(other_manager(cluster, namespace, target).await.unwrap_or_else(|| "another writer".to_owned()));
        }
        let culprit = self.culprit.as_deref().unwrap_or_default();
        Fault::waiting(
            "Reverted",
            format!(
                "{culprit} keeps resetting the count of {target}, so Foresail holds off; have the tool ignore the field, or hand it over as the manual shows under Argo CD and Flux, since only removing it from Git resets the count to 1"
            ),
        )
    }
}

async fn other_manager(cluster: &Cluster, namespace: &str, target: &TargetRef) -> Option<String> {
    let Location { client, namespace } = cluster.locate(namespace, target).await.ok()?;
    let api = cluster.kinds.find(&client, target).await.ok()?.api(&client, &namespace);
    let object = call(api.get_metadata(&target.name)).await.ok()?;
    let others = count_managers(&object.metadata).filter(|entry| !is_foresail(entry));
    others.max_by_key(|entry| entry.time.clone())?.manager.clone()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_third_revert_in_ten_minutes_stops_the_fight_until_the_first_is_forgotten() {
        let mut reverts = Reverts::default();
        let mut reset_after_a_write = |now| {
            reverts.wrote(5);
            assert!(!reverts.observe(now - 1, 5));
            reverts.observe(now, 1)
        };
        assert_eq!([10, 20, 30].map(&mut reset_after_a_write), [false, false, true]);
        assert_eq!([609, 610].map(|now| reverts.observe(now, 1)), [true, false]);
    }
}
