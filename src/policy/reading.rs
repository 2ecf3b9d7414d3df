//! What one look at a metric found: an interval that holds the load.
//!
//! A reading begins as the plain total of its samples, and a guard can only widen it. The planner buys for the likely
//! load, scales in against the top, and learns only where there is a top. So the order of the guards does not matter,
//! and a mistaken one costs money or a sample, but no scale-out.

use super::{PodUsage, Supply, thresholds::NEAR_CEILING};
use crate::series::Span;

#[derive(Clone, Debug)]
pub struct Reading {
    /// The total that the samples show.
    pub demand: f64,
    /// The likely load and its top, each with the doubt that has raised it above the demand.
    likely: (f64, Option<HoldReason>),
    top: (f64, Option<HoldReason>),
    /// How long ago the load was as it is given here.
    pub age: Span,
    pub supply: Supply,
    /// The total at which the serving pods are throttled, if they have CPU limits.
    pub ceiling: Option<f64>,
    /// What pods spend on starting. It is no part of the demand.
    pub starting: f64,
    /// What the pods use. `None` for a bare total, which knows no pods.
    pub pods: Option<PodUsage>,
    pub covariates: Vec<f64>,
}

/// Why the load may be higher than the samples show. Of two that reach equally far, the later here is named.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum HoldReason {
    Starting,
    Restoring,
    /// Pods have not been seen to serve as much as fewer of them would have to.
    Unproven,
    /// With fewer pods, the busiest would reach its limit.
    Uneven,
    /// Pods come or go, or late samples may still arrive.
    Unsettled,
    Slump,
    Recovering,
    Late,
    /// Pods are at or near the most that they can use.
    Saturated,
    /// Load has left with pods that dropped out.
    Shed,
    Partial,
    Missing,
}

/// What the status calls a reading.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Certainty {
    Exact,
    LowerBound,
    Unknown,
}

impl Reading {
    pub fn exact(demand: f64, supply: Supply) -> Self {
        Self {
            demand,
            likely: (demand, None),
            top: (demand, None),
            age: Span::default(),
            supply,
            ceiling: None,
            starting: 0.0,
            pods: None,
            covariates: Vec::new(),
        }
    }

    /// The load is probably this high.
    pub fn raise_estimate(&mut self, load: f64, why: HoldReason) {
        widen(&mut self.likely, load, why);
        self.raise_upper_bound(load, why);
    }

    /// The load may be this high.
    pub fn raise_upper_bound(&mut self, load: f64, why: HoldReason) {
        widen(&mut self.top, load, why);
    }

    /// Nothing bounds the load.
    pub fn mark_unbounded(&mut self, why: HoldReason) {
        self.raise_upper_bound(f64::INFINITY, why);
    }

    /// Makes this the reading of a load that is `factor` times as high.
    pub fn scale(&mut self, factor: f64) {
        (self.demand, self.likely.0, self.top.0) = (factor * self.demand, factor * self.likely.0, factor * self.top.0);
        self.starting *= factor;
        self.pods = None;
    }

    pub fn likely(&self) -> (f64, Option<HoldReason>) {
        self.likely
    }

    pub fn top(&self) -> (f64, Option<HoldReason>) {
        self.top
    }

    /// Why nothing bounds the load, if nothing does.
    pub fn why_open(&self) -> Option<HoldReason> {
        if self.top.0.is_infinite() { self.top.1 } else { None }
    }

    pub fn certainty(&self) -> Certainty {
        match self.why_open() {
            None => Certainty::Exact,
            Some(HoldReason::Saturated | HoldReason::Shed) => Certainty::LowerBound,
            Some(_) => Certainty::Unknown,
        }
    }

    /// `None` if it rests on stale samples alone, which can buy pods but say nothing of the present.
    pub fn measured(&self) -> Option<f64> {
        (self.why_open() != Some(HoldReason::Missing)).then_some(self.demand)
    }

    /// Whether an ordinary burst would be throttled, so that every second until more pods come loses requests.
    pub fn is_near_ceiling(&self) -> bool {
        self.ceiling.is_some_and(|ceiling| self.demand > NEAR_CEILING * ceiling)
    }

    pub fn is_sound(&self) -> bool {
        let sound = |value: f64| (0.0..1e30).contains(&value);
        [self.demand, self.likely.0, self.supply.each].into_iter().all(sound) && self.supply.each > 0.0
    }
}

fn widen(end: &mut (f64, Option<HoldReason>), load: f64, why: HoldReason) {
    if load > end.0 || (load == end.0 && end.1.is_some_and(|known| why > known)) {
        *end = (load, Some(why));
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    fn guard() -> impl Strategy<Value = (bool, f64, HoldReason)> {
        let loads = prop::sample::select(vec![0.0, 5.0, 7.0, 9.0, f64::NAN, f64::INFINITY]);
        (
            any::<bool>(),
            loads,
            prop::sample::select(vec![HoldReason::Unsettled, HoldReason::Saturated, HoldReason::Partial]),
        )
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn guards_only_widen_a_reading_and_their_order_does_not_matter(guards in prop::collection::vec(guard(), 0..6)) {
            let apply = |mut reading: Reading, &(is_likely, load, why): &(bool, f64, HoldReason)| {
                if is_likely { reading.raise_estimate(load, why) } else { reading.raise_upper_bound(load, why) }
                reading
            };
            let plain = Reading::exact(5.0, Supply::equal(1.0));
            let [forwards, backwards] = [guards.iter().fold(plain.clone(), apply), guards.iter().rfold(plain, apply)];
            prop_assert_eq!((forwards.likely(), forwards.top()), (backwards.likely(), backwards.top()));
            prop_assert!(5.0 <= forwards.likely().0 && forwards.likely().0 <= forwards.top().0);
        }
    }
}
