//! Turns a calibrated forecast into the level to buy for.
//!
//! Many policies are run side by side on whole units: the forecast with more or less margin, and the plain ones that
//! an admin would give an HPA, each over several floors. Those that keep the promise for least, changes included, are
//! followed.

mod ledger;
mod policies;

use std::collections::VecDeque;

use ledger::Ledger;
use policies::{AFTER_RISE, Evidence, POLICIES, SizingPolicy, Trials, follow};
use serde::{Deserialize, Serialize};

use super::{ContestRules, Rationale, fading::FadingMean, push};
use crate::series::{Past, stats};

/// The floors above the least size, as quantiles of the load. Only standing capacity is ready for a sudden burst.
const FLOORS: [f32; 6] = [0.5, 0.75, 0.9, 0.95, 0.98, 0.992];
/// A policy's weight falls by a factor of e for each this share of the bill that it has cost beyond the best. Less than
/// that is luck.
const SOFTNESS: f32 = 0.007;
/// Lighter policies would only fill the saved state.
const MIN_WEIGHT: f32 = 0.02;
/// The record decides once it is long enough to hold this many of the breaches that are allowed.
const BREACHES_TO_JUDGE_BY: f32 = 2.0;
/// The share of the promised breaches that a policy may have. The best of many has been lucky, and will do worse.
const ALLOWANCE: f32 = 0.85;
/// No target is more than this multiple of the highest load, unless the load has kept growing faster. A margin that
/// was learned while idle would otherwise multiply a busy load.
const BEYOND_HIGHEST: f32 = 1.5;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Sizer {
    trials: Trials,
    ledger: Ledger,
    /// The sizes that policies are tried over as a minimum. The first is the least size.
    floors: Vec<f32>,
    highest: f32,
    followed: Box<[Share]>,
    level: f32,
    /// The sizes that were really asked for over the horizon, oldest first.
    asked: VecDeque<f32>,
    /// The share of the bins in which those fell short.
    breaches: FadingMean,
    age: usize,
}

/// Narrow, since hundreds can tie.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Share {
    floor: u16,
    policy: u16,
    weight: f32,
}

/// What the load is expected to reach within the horizon.
#[derive(Clone, Copy)]
pub struct Demand {
    /// The peak of the forecast, and its calibrated bound.
    pub expected: f32,
    pub bound: f32,
    /// The load of a rise that repeats. No policy aims lower, so the breaches that are allowed are spent elsewhere.
    pub recurring: f32,
}

pub struct Purchase {
    pub bound: f32,
    /// The most that the load is believed to reach.
    pub ceiling: f32,
    /// What the bound owes more to than to the forecast.
    pub overruling: Option<Rationale>,
}

impl Sizer {
    /// Scores the standing sizes against the load that came.
    pub fn score(&mut self, load: f32, rules: &ContestRules) {
        let (Some(sizes), Some(&own_size)) = (self.trials.sizes(rules), self.asked.back()) else { return };
        self.ledger.book(load, &sizes, &self.floors, own_size, rules);
        self.breaches.add(self.is_breach(load).into(), rules.memory);
    }

    /// A load that is only known to be at least this ranks no policy, but can still prove a breach.
    pub fn score_at_least(&mut self, load: f32, rules: &ContestRules) {
        if self.is_breach(load) {
            self.breaches.add(1.0, rules.memory);
        }
    }

    /// Replaces the latest size by what was asked for, once bounds, `behavior` and other metrics had their say.
    pub fn correct(&mut self, asked: f32) {
        if let Some(latest) = self.asked.back_mut() {
            *latest = asked;
        }
    }

    fn is_breach(&self, load: f32) -> bool {
        self.asked.iter().any(|size| load > *size)
    }

    /// Moves on by one bin, the last of `past`.
    pub fn step(&mut self, past: Past<'_>, demand: Demand, rules: &ContestRules) -> Purchase {
        let Demand { expected, bound, recurring } = demand;
        let last = past.last().unwrap_or(0.0);
        self.review(past, rules);
        self.highest = self.highest.max(last);
        let ceiling = self.highest * BEYOND_HIGHEST.max(lasting_growth(past, rules.horizon));
        if !rules.buys_margins() {
            return Purchase { bound: expected.min(ceiling), ceiling, overruling: None };
        }
        let recent_peak = stats::peak(stats::seen(past.recent(rules.plain_window + 1))).unwrap_or(last);
        let least = last.max(recurring.min(ceiling));
        let evidence = Evidence { least, last, recent_peak, expected, margin: bound - expected, ceiling };
        self.trials.step(&evidence, rules);

        let (cheapest, band, plain_share) = self.blend(&evidence);
        let target = cheapest + self.overspent(rules) * (bound.min(self.highest) - cheapest).max(0.0);
        self.level = follow(self.level, target, band, rules);
        let size = rules.bought(self.level);
        push(&mut self.asked, size.max(self.floors[0]), rules.horizon);
        let overruling = if recurring > bound && rules.bought(least) >= rules.bought(target) {
            Some(Rationale::Recurring)
        } else {
            (plain_share > 0.5).then_some(Rationale::Outdone)
        };
        // Where both buy the same, the target says more: it can show that next to nothing is needed.
        Purchase { bound: if rules.bought(target) == size { target } else { self.level }, ceiling, overruling }
    }

    /// The overspending: 0 while real breaches stay within the allowance, to 1 at twice that. The record of the
    /// policies is slow to show that a load has changed, and the calibrated bound is not, so the target goes that far
    /// towards it.
    fn overspent(&self, rules: &ContestRules) -> f32 {
        (self.breaches.mean() / (ALLOWANCE * rules.tail) - 1.0).clamp(0.0, 1.0)
    }

    /// Floors and the choice of policies move seldom, or they would cause the changes that they are there to spare.
    fn review(&mut self, past: Past<'_>, rules: &ContestRules) {
        let is_due = |period: usize| self.age.is_multiple_of(period.max(1)) || self.age.is_power_of_two();
        let floors_due = is_due(rules.memory as usize / 14);
        let choice_due = is_due(rules.plain_window / 4);
        // The least size moves when pods are resized.
        let has_moved = self.floors.first().is_some_and(|least| (least - rules.least).abs() > 0.02 * rules.least);
        if floors_due || has_moved {
            self.highest = stats::peak(stats::seen(past.load())).unwrap_or(0.0);
            let mut loads: Vec<f32> = stats::seen(past.recent(rules.memory as usize)).collect();
            let quantiles = FLOORS.map(|share| rules.bought(stats::quantile(&mut loads, share).unwrap_or(0.0)));
            self.floors = std::iter::once(0.0).chain(quantiles).map(|floor| floor.max(rules.least)).collect();
        }
        if choice_due && self.ledger.bins() * rules.tail >= BREACHES_TO_JUDGE_BY {
            self.followed = self.cheapest(rules);
        }
        self.age += 1;
    }

    fn cheapest(&self, rules: &ContestRules) -> Box<[Share]> {
        let allowed = ALLOWANCE * rules.tail;
        // A user who names a model gets its forecast, and no floor of ours.
        let is_open =
            |floor: usize, policy: &SizingPolicy| rules.favourite.is_none() || (floor == 0 && !policy.is_plain());
        let mut costs = Vec::new();
        for floor in 0..self.floors.len() {
            let open = (0..POLICIES.len()).filter(|&policy| is_open(floor, &POLICIES[policy]));
            costs.extend(open.filter_map(|policy| Some((floor, policy, self.ledger.cost(floor, policy, allowed)?))));
        }
        let least = costs.iter().map(|(.., cost)| *cost).fold(f32::MAX, f32::min);
        let share = |(floor, policy, cost): (usize, usize, f32)| Share {
            floor: floor as u16,
            policy: policy as u16,
            weight: ((least - cost) / SOFTNESS).exp(),
        };
        costs.into_iter().map(share).filter(|share| share.weight > MIN_WEIGHT).collect()
    }

    /// The weighted means of the followed policies' targets and bands, and the share of them that ignores the forecast.
    fn blend(&self, evidence: &Evidence) -> (f32, f32, f32) {
        let mut total = 0.0;
        let mut target = 0.0;
        let mut band = 0.0;
        let mut plain = 0.0;
        for &Share { floor, policy, weight } in &self.followed {
            let known = POLICIES.get(usize::from(policy)).zip(self.floors.get(usize::from(floor)));
            let Some((policy, &level)) = known else { continue };
            // The least size is the planner's to keep. A rise to any other floor must come to rest on it.
            let floor = if level > self.floors[0] { level / (1.0 + AFTER_RISE * policy.band) } else { 0.0 };
            let own = policy.target(evidence);
            total += weight;
            target += weight * own.max(floor);
            band += weight * policy.band;
            plain += weight * f32::from(policy.is_plain() || floor > own);
        }
        if total == 0.0 {
            return (SizingPolicy::DEFAULT.target(evidence), SizingPolicy::DEFAULT.band, 0.0);
        }
        (target / total, band / total, plain / total)
    }
}

/// The factor by which the load has grown in each of the last three horizons. One step up is no growth.
fn lasting_growth(past: Past<'_>, horizon: usize) -> f32 {
    let ago = |horizons: usize| past.at(past.len().checked_sub(1 + horizons * horizon)?).filter(|load| *load > 0.0);
    let growth = |horizons: usize| Some(ago(horizons)? / ago(horizons + 1)?);
    (0..3).map(|horizons| growth(horizons).unwrap_or(1.0)).fold(f32::MAX, f32::min)
}
