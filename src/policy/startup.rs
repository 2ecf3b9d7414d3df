//! Learns how long new units take to become ready.

use std::collections::VecDeque;

use crate::series::Span;

const SAMPLES: usize = 9;
/// Units that take longer than this were stuck, not starting.
const LONGEST: Span = Span::minutes(30);

/// Times each growth from the moment it was asked for, which includes scheduling, image pulls and booting a machine.
#[derive(Clone, Default)]
pub struct StartupTimer {
    taken: VecDeque<Span>,
    /// Counts that were asked for and are not ready yet, with the time of asking.
    awaited: Vec<(i64, u32)>,
    ready: u32,
}

impl StartupTimer {
    pub fn restored(taken: &[Span]) -> Self {
        let latest = &taken[taken.len().saturating_sub(SAMPLES)..];
        Self { taken: latest.iter().map(|&taken| taken.clamp(Span::default(), LONGEST)).collect(), ..Self::default() }
    }

    /// Oldest first.
    pub fn taken(&self) -> Vec<Span> {
        self.taken.clone().into()
    }

    pub fn asked(&mut self, now: i64, count: u32) {
        if count > self.ready {
            self.awaited.push((now, count));
        }
    }

    pub fn forget_awaited(&mut self) {
        self.awaited.clear();
    }

    pub fn observe(&mut self, now: i64, current: u32, ready: u32) {
        self.ready = ready;
        self.awaited.retain(|&(at, count)| count <= current && now - at <= LONGEST.secs());
        for (at, _) in self.awaited.extract_if(.., |(_, count)| *count <= ready) {
            if self.taken.len() >= SAMPLES {
                self.taken.pop_front();
            }
            self.taken.push_back(Span::seconds(now - at));
        }
    }

    /// The upper quartile: being early costs little, and being late breaks the promise.
    pub fn learned(&self) -> Option<Span> {
        let mut taken = self.taken();
        taken.sort_unstable();
        taken.get(taken.len() * 3 / 4).copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn growth_is_timed_unless_it_was_called_off() {
        let mut timer = StartupTimer::default();
        timer.asked(0, 9);
        timer.observe(10, 3, 3);
        timer.asked(100, 9);
        timer.observe(160, 9, 8);
        assert_eq!(timer.learned(), None);
        timer.observe(220, 9, 9);
        assert_eq!(timer.learned(), Some(Span::minutes(2)));
    }
}
