//! The rules that every accepted write must have kept.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use serde_json::Value;

use super::rig::{BOUNDS, LEVELS, Rig, size_needed};
use crate::support::{Request, objects::requested_millicores};

/// No scaler can know a load that is younger than a scrape and a pass.
const REACTION: Duration = Duration::from_secs(3);

#[derive(Default)]
pub struct Tally {
    pub writes: usize,
    pub lowerings: usize,
    pub shrinks: usize,
}

impl Rig<'_> {
    /// A write comes from the replica that last wrote the Lease. A count is within the bounds, and neither it nor a
    /// request is ever lowered below what the true load needs.
    pub fn audit(&self) -> Tally {
        let writes = self.writes();
        let (mut holder, mut counts, mut lowerings) = (None, BTreeMap::new(), 0);
        let (mut sizes, mut shrinks) = (BTreeMap::new(), 0);
        for (author, write) in &writes {
            if write.path.contains("/leases") {
                holder = Some(author);
            }
            assert_eq!(holder, Some(author), "a second writer: {write:?}");
            if let Some((pod, _)) = write.path.split_once("/resize?") {
                let size = requested_millicores(&serde_json::from_str(&write.body).unwrap());
                if size < sizes.insert(pod, size).unwrap_or(1_000) {
                    let need = size_needed(self.least_level(write.at));
                    assert!(size >= need, "{pod} was shrunk to {size}m while the load needed {need}m");
                    shrinks += 1;
                }
            }
            let Some((target, _)) = write.path.split_once("/scale") else { continue };
            let count = serde_json::from_str::<Value>(&write.body).unwrap()["spec"]["replicas"].as_u64().unwrap();
            assert!((BOUNDS[0]..=BOUNDS[1]).contains(&count), "{write:?}");
            if counts.insert(target, count).is_some_and(|before| count < before) {
                let need = LEVELS[self.least_level(write.at)].1;
                assert!(count >= need, "{target} was lowered to {count} while the load needed {need}");
                lowerings += 1;
            }
        }
        Tally { writes: writes.len(), lowerings, shrinks }
    }

    /// With their authors, oldest first.
    fn writes(&self) -> Vec<(usize, Request)> {
        let mut writes = Vec::new();
        for (author, proxy) in self.proxies.iter().enumerate() {
            writes.extend(proxy.accepted_writes().into_iter().map(|write| (author, write)));
        }
        writes.sort_by_key(|(_, write)| write.at);
        writes
    }

    fn least_level(&self, at: Instant) -> usize {
        let settled = self.levels.partition_point(|(since, _)| *since + REACTION <= at).saturating_sub(1);
        let recent = self.levels[settled..].iter().take_while(|(since, _)| *since <= at);
        recent.map(|(_, level)| *level).min().unwrap()
    }
}
