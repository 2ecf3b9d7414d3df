//! Counts that are known to be needed from some time on, each of which is asked for as early as its own lead.

use super::{Planner, ReplicaStatus};
use crate::{
    policy::{
        Cause,
        lead::{LONGEST_LEAD, Lead},
        track::Need,
    },
    series::Span,
};

pub struct ScheduledDemand {
    pub at: i64,
    pub need: Need,
}

impl Planner {
    pub(super) fn lead(&self) -> Lead<'_> {
        Lead {
            rules: &self.settings.behavior.up,
            scale_up_limits: &self.scale_up_limits,
            tick: self.settings.tick(),
            startup: self.startup(),
            one_start: self.settings.startup.or(self.startup_hint).unwrap_or(self.startup()),
        }
    }

    /// The demands that are due, were it `earlier` too. The lead counts from `otherwise`, which is what all else asks
    /// for. From the count in force, it would shrink as that climbs, and call the climb off.
    pub(super) fn scheduled_demands(
        &self,
        now: i64,
        earlier: Span,
        otherwise: u32,
        replicas: &ReplicaStatus,
    ) -> Vec<ScheduledDemand> {
        let from = otherwise.max(self.settings.min).min(replicas.current.max(replicas.in_place));
        let lead = |count: u32| self.lead().of(from, count.min(self.settings.max)).secs() + earlier.secs();
        let is_near = |at: &i64| at - now <= LONGEST_LEAD.secs() + earlier.secs();
        let mut all = Vec::new();
        for schedule in &self.settings.schedules {
            let need = || (schedule.min, Cause::Schedule { cron: schedule.text.clone() });
            all.extend(schedule.start(now).filter(is_near).map(|at| ScheduledDemand { at, need: need() }));
        }
        let longest = Span::seconds(lead(self.settings.max));
        for event in self.events.iter().filter(|event| now < event.period.end && is_near(&event.period.start)) {
            let need = (event.min, Cause::Event { name: event.name.clone(), load: None });
            all.push(ScheduledDemand { at: event.period.start, need });
        }
        for (metric, track) in self.near().iter().enumerate() {
            let settings = &self.settings;
            let until = now + longest.secs();
            let rises = track.rises_beyond_horizon(metric, until, replicas, settings);
            let events = track.event_needs(metric, &self.events, now..until + 1, replicas, settings);
            all.extend(rises.into_iter().chain(events).map(|(at, need)| ScheduledDemand { at, need }));
        }
        all.retain(|ScheduledDemand { at, need: (count, _) }| {
            *count > otherwise && (*at <= now || *at <= now + lead(*count))
        });
        all
    }

    /// By how much the units will miss the time that they are wanted for. Two passes are within the accuracy of that.
    pub(super) fn lateness(&self, now: i64, at: i64, count: u32, replicas: &ReplicaStatus) -> Option<Span> {
        let lead = self.lead();
        let asked = replicas.current.max(replicas.in_place);
        let ready = self.scale_up_limits.starts_in_turn.and(replicas.ready).unwrap_or(asked);
        if at <= now || count <= ready.min(asked) {
            return None;
        }
        // A pod that is starting has part of its turn behind it.
        let ready = if ready < asked { ready + 1 } else { ready };
        let late = Span::seconds(now + lead.growth(ready, asked, count).secs() - at);
        (late > lead.tick.times(2)).then_some(late)
    }
}
