//! The running contest that turns point forecasts into one calibrated upper bound.
//!
//! Each model's bound is calibrated on its own out-of-sample errors. The bounds are averaged, with more weight for those
//! whose decisions would have cost less. `sizing` then decides how much of that to buy, and when a change is worth making.

mod fading;
mod histogram;
mod jitter;
mod member;
mod outlook;
mod sizing;

use std::collections::VecDeque;

use fading::FadingMean;
use jitter::Jitter;
pub use member::Candidate;
use member::{Member, Prediction};
pub use outlook::{Outlook, PLAIN, Rationale};
use serde::{Deserialize, Serialize};
use sizing::{Demand, Sizer};

use super::{Fitted, ModelName, recurrence};
use crate::series::{Past, stats};

/// The price of a shortfall, against the one at which the cheapest bound is the promised quantile. It is lower because
/// calibration already keeps the promise, and a few large bursts would otherwise decide the ranking.
const SHORTFALL_DISCOUNT: f32 = 0.5;
/// A model's weight falls by a factor of e for each this many bins' bill that it has cost beyond the best. So a near
/// tie is averaged, and the bound does not jump when the lead changes.
const BLEND_SOFTNESS: f32 = 5.0;
/// A named model is set aside once it costs this share more than reacting. It returns when it costs no more.
const NAMED_TOLERANCE: f32 = 0.02;

#[derive(Clone, Debug, Default)]
pub struct ContestRules {
    pub horizon: usize,
    /// The share of bins that may exceed the bound.
    pub tail: f32,
    /// The half-life of the record, in bins.
    pub memory: f32,
    /// With a history of fewer bins, the record fades sooner.
    pub young_until: usize,
    /// The load that one unit serves at the threshold, or 0 when that is not known.
    pub unit: f32,
    /// The load that the least size serves.
    pub least: f32,
    /// The price of a change, in bins of the usual bill.
    pub change_cost: f32,
    /// In bins: how long a size is kept from the last bin that wanted it on, and the longer window of the plain policies.
    pub scale_in_window: usize,
    pub plain_window: usize,
    /// Those that the user has configured, in bins.
    pub seasons: Vec<usize>,
    /// The model that the user named: it is in use unless it does worse than reacting.
    pub favourite: Option<ModelName>,
}

impl ContestRules {
    /// Whether bounds have a margin. At a confidence of 50% the bare forecast is bought and ranked, as in the paper.
    fn buys_margins(&self) -> bool {
        self.tail < 0.5
    }

    /// The load that the whole units bought for `bound` serve.
    fn bought(&self, bound: f32) -> f32 {
        if self.unit > 0.0 { (bound / self.unit * (1.0 - 2.0 * f32::EPSILON)).ceil() * self.unit } else { bound }
    }

    /// What a unit of shortfall costs, in units paid for. Without margins only the ranking can keep the promise.
    fn shortfall_price(&self) -> f32 {
        (if self.buys_margins() { SHORTFALL_DISCOUNT } else { 1.0 }) / self.tail
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Contest {
    #[serde(deserialize_with = "crate::bounded::list::<_, _, 256>")]
    members: Vec<Member>,
    #[serde(deserialize_with = "crate::bounded::list::<_, _, 16>")]
    seasons: Vec<usize>,
    /// The blended bounds over the last horizon, oldest first.
    bounds: VecDeque<f32>,
    load: FadingMean,
    sizer: Sizer,
    pub(super) jitter: Jitter,
    is_favourite_set_aside: bool,
    outlook: Option<Outlook>,
}

impl Contest {
    /// A contest with no record, which keeps what is known of the samples within a bin.
    pub fn restarted(&self) -> Self {
        Self { jitter: self.jitter.clone(), ..Self::default() }
    }

    pub fn outlook(&self) -> Option<&Outlook> {
        self.outlook.as_ref()
    }

    pub fn bins_to_first_errors(horizon: usize) -> usize {
        horizon + member::SETTLING
    }

    pub fn bins_to_first_bound(horizon: usize) -> usize {
        2 * horizon + member::SETTLING + member::MIN_RECORD as usize
    }

    pub fn seasons(&self) -> &[usize] {
        &self.seasons
    }

    /// One that is shorter than every configured season.
    pub fn found_period(&self, configured: &[usize]) -> Option<usize> {
        self.seasons.first().copied().filter(|period| configured.iter().all(|season| 2 * period < *season))
    }

    pub fn fitted(&self, candidate: &Candidate) -> Option<&Fitted> {
        self.members.iter().find(|member| member.candidate == *candidate)?.fitted.as_ref()
    }

    pub fn fits(&self) -> impl Iterator<Item = &Fitted> {
        self.members.iter().filter_map(|member| member.fitted.as_ref())
    }

    /// Sets the field. Those already in it keep their record, and their last good fit if they bring no new one.
    pub fn enter(&mut self, field: Vec<(Candidate, Option<Fitted>)>, seasons: Vec<usize>) {
        let mut before = std::mem::replace(&mut self.members, Vec::with_capacity(field.len()));
        for (candidate, fitted) in field {
            let known = before.iter().position(|member| member.candidate == candidate);
            let mut member = known.map_or_else(|| Member::new(candidate), |index| before.swap_remove(index));
            member.fitted = fitted.or(member.fitted);
            self.members.push(member);
        }
        self.seasons = seasons;
    }

    /// Forgets the fits that would take more than `bytes` to store.
    pub fn shed_fits_over(&mut self, bytes: usize) {
        for member in &mut self.members {
            member.fitted.take_if(|fitted| fitted.saved_size() > bytes);
        }
    }

    /// Moves on by one bin, the last of `past`, which ended `bins_ago`.
    pub fn step(&mut self, past: Past<'_>, bins_ago: usize, rules: &ContestRules) {
        // What a young contest did before it knew the seasons says little about it now.
        let brief = (past.len() as f32 / 4.0).max(1.0 / rules.tail).min(rules.memory);
        let rules =
            if past.len() < rules.young_until { &ContestRules { memory: brief, ..rules.clone() } } else { rules };
        if let Some(mean) = stats::seen(past.recent(1)).next() {
            self.score(mean, mean * self.jitter.ratio(bins_ago), rules);
        } else if stats::seen(past.recent(rules.horizon)).next().is_none() {
            self.members.iter_mut().for_each(Member::withdraw);
            self.bounds.clear();
            self.outlook = None;
            return;
        }
        self.members.iter_mut().for_each(|member| member.predict(past, rules));
        let blended = self.blend(rules);
        let bound = blended.as_ref().map_or(0.0, |outlook| outlook.bound);
        push(&mut self.bounds, bound.max(past.last().unwrap_or(0.0)), rules.horizon);
        self.outlook = blended.map(|outlook| self.size(outlook, past, rules));
    }

    /// A load that is only known to be at least this has no error to score, but can still prove a breach.
    pub fn score_at_least(&mut self, load: f32, rules: &ContestRules) {
        if self.outlook.is_some() {
            self.sizer.score_at_least(load, rules);
        }
    }

    /// `load` is what the count that was really asked for serves.
    pub fn asked_for(&mut self, load: f32) {
        self.sizer.correct(load);
    }

    fn score(&mut self, mean: f32, sample: f32, rules: &ContestRules) {
        let paid = self.bounds.back().copied().unwrap_or(sample);
        let ready = self.bounds.iter().copied().reduce(f32::min).unwrap_or(sample);
        // A pinball loss, with the bill on what was paid for and the penalty on what was ready.
        let cost = |paid: f32, ready: f32| paid + rules.shortfall_price() * (sample - ready).max(0.0);
        let own = cost(paid, ready);
        for member in &mut self.members {
            member.score(mean, sample, rules, |paid, ready| cost(paid, ready) - own);
        }
        self.load.add(mean, rules.memory);
        if self.outlook.is_some() {
            self.sizer.score(sample, rules);
        }
    }

    /// The weighted mean of the predictions of the models in use, under the name of the best.
    fn blend(&mut self, rules: &ContestRules) -> Option<Outlook> {
        let mut ranked: Vec<(&Member, Prediction)> =
            self.members.iter().filter_map(|member| Some((member, member.prediction()?))).collect();
        ranked.sort_by(|(a, _), (b, _)| a.regret.total_cmp(&b.regret));

        let mut rationale = Rationale::Cheapest;
        if let Some(favourite) = &rules.favourite {
            let is_named = |Member { candidate: Candidate { model, .. }, .. }: &Member| {
                model == favourite || Some(model) == favourite.trained_here().as_ref()
            };
            let best = |named: bool| ranked.iter().find(|(member, _)| is_named(member) == named);
            if let (Some((named, _)), Some((reacting, Prediction { bound, .. }))) = (best(true), best(false)) {
                let tolerance = if self.is_favourite_set_aside { 0.0 } else { NAMED_TOLERANCE * bound * rules.memory };
                self.is_favourite_set_aside = named.regret > reacting.regret + tolerance;
            }
            rationale = match best(true) {
                None => Rationale::StandIn,
                Some(_) if self.is_favourite_set_aside => Rationale::Replacement,
                Some(_) => Rationale::Named,
            };
            ranked.retain(|(member, _)| is_named(member) == (rationale == Rationale::Named));
        }

        let &(leader, best) = ranked.first()?;
        let mut total = 0.0;
        let mut peak = 0.0;
        let mut bound = 0.0;
        for (member, prediction) in ranked {
            let weight = ((leader.regret - member.regret) / (BLEND_SOFTNESS * best.bound.max(1e-12))).exp();
            total += weight;
            peak += weight * prediction.peak;
            bound += weight * prediction.bound;
        }
        let (expected, bound) =
            if rules.buys_margins() { (peak.min(bound) / total, bound / total) } else { (best.peak, best.peak) };
        Some(Outlook {
            path: leader.path.clone(),
            calibrated: bound,
            margin: bound - expected,
            bound,
            leader: leader.candidate.clone(),
            rationale,
            error: leader.error.mean() / self.load.mean().max(f32::MIN_POSITIVE),
        })
    }

    fn size(&mut self, outlook: Outlook, past: Past<'_>, rules: &ContestRules) -> Outlook {
        let seasons = if rules.buys_margins() { rules.seasons.as_slice() } else { &[] };
        let shorter = self.found_period(&rules.seasons);
        let recurring = recurrence::bound(past, seasons, shorter, rules.horizon, outlook.margin).unwrap_or(0.0);
        let demand = Demand { expected: outlook.bound - outlook.margin, bound: outlook.bound, recurring };
        let purchase = self.sizer.step(past, demand, rules);
        Outlook {
            calibrated: outlook.calibrated.min(purchase.ceiling).max(recurring),
            bound: purchase.bound,
            rationale: purchase.overruling.unwrap_or(outlook.rationale),
            ..outlook
        }
    }
}

/// Keeps the newest `most`.
fn push<T>(queue: &mut VecDeque<T>, item: T, most: usize) {
    queue.push_back(item);
    queue.drain(..queue.len().saturating_sub(most.max(1)));
}
