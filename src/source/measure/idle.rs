//! Finds out whether more pods relieve the others, from what happens when some are added.
//!
//! When each pod goes on using as much as before, either that is what a pod uses by merely existing, or the pods are at
//! a ceiling that no limit declares. A lighter use seen earlier in the same revision speaks for the ceiling.

use crate::api::Resource;

/// Two uses within this factor of each other are taken to be the same.
const SAME: f64 = 1.1;
/// The rise in each pod's memory that shows real growth.
const MEMORY_GROWTH: f64 = 1.05;

/// The pods whose usage is settled, at one moment.
#[derive(Clone, Copy)]
pub struct Usage {
    pub pods: u32,
    pub each: f64,
    pub above_threshold: bool,
    /// Each uses all that it requests, which is the least that a busy node gives it.
    pub full: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    Unremarkable,
    Ceiling,
    Idle { each: f64, found_at: u32 },
}

#[derive(Default)]
pub struct IdleDetector {
    revision: String,
    lightest: Option<f64>,
    /// The usage since which pods have been added without relief.
    baseline: Option<Usage>,
    idle: Option<(f64, u32)>,
}

impl IdleDetector {
    /// `revision` is that of the newest pod, and `asked` the workload's count.
    pub fn observe(&mut self, usage: Usage, resource: Resource, revision: &str, asked: u32) {
        if revision != self.revision {
            (self.revision, self.lightest) = (revision.to_owned(), None);
        }
        self.lightest = Some(self.lightest.map_or(usage.each, |lightest| lightest.min(usage.each)));
        self.idle.take_if(|(idle, _)| usage.each * SAME < *idle);

        let unrelieved = self.baseline.filter(|baseline| is_unrelieved(baseline, &usage, resource));
        self.baseline = usage.above_threshold.then(|| unrelieved.unwrap_or(usage));
        let Some(baseline) = self.baseline.filter(|_| self.idle.is_none()) else { return };
        // Being wrong about busy pods loses requests, so the likelier they are to be busy, the more proof it takes.
        let proof = match (resource, usage.full, self.has_been_lighter(&usage)) {
            (Resource::Memory, ..) => 1.0,
            (Resource::Cpu, false, false) => 1.4,
            (Resource::Cpu, false, true) => 2.0,
            (Resource::Cpu, true, false) => 4.0,
            (Resource::Cpu, true, true) => f64::INFINITY,
        };
        if growth(&baseline, &usage) > proof {
            self.idle = Some((usage.each, asked.max(usage.pods)));
        }
    }

    pub fn verdict(&self, usage: &Usage, resource: Resource) -> Verdict {
        if let Some((each, found_at)) = self.idle.filter(|_| usage.above_threshold) {
            return Verdict::Idle { each, found_at };
        }
        let unrelieved = self.baseline.is_some_and(|baseline| growth(&baseline, usage) > SAME * SAME);
        if resource == Resource::Cpu && unrelieved && usage.full && self.has_been_lighter(usage) {
            Verdict::Ceiling
        } else {
            Verdict::Unremarkable
        }
    }

    fn has_been_lighter(&self, usage: &Usage) -> bool {
        self.lightest.is_some_and(|lightest| lightest * SAME < usage.each)
    }
}

fn growth(before: &Usage, after: &Usage) -> f64 {
    f64::from(after.pods) / f64::from(before.pods)
}

fn is_unrelieved(before: &Usage, after: &Usage, resource: Resource) -> bool {
    let change = after.each / before.each;
    match resource {
        _ if after.pods < before.pods => false,
        Resource::Cpu => (1.0 / SAME..SAME).contains(&change),
        // Memory is steady enough to tell after one step: it must fall halfway to an even share.
        Resource::Memory => (f64::midpoint(1.0, 1.0 / growth(before, after))..MEMORY_GROWTH).contains(&change),
    }
}
