//! The running contest that turns point forecasts into one calibrated upper bound.
//!
//! Every model bids once for each kind of margin, and each bid is calibrated on its own out-of-sample errors. Bids
//! are ranked by what their decisions would have cost, and the best few are averaged. `sizing` then decides how
//! much of that to buy, and when a change is worth making.

mod entrant;
mod histogram;
mod jitter;
mod margins;
mod sizing;

use std::collections::VecDeque;

pub use entrant::Candidate;
use entrant::{Bid, Entrant};
use jitter::Jitter;
use margins::Fading;
use serde::{Deserialize, Serialize};
use sizing::{Basis, Sizer};

use super::{Fitted, ModelName, recurrence};
use crate::series::{Past, Span, stats};

/// The price of a shortfall, against the one at which the cheapest bid is the promised quantile. It is lower because
/// calibration already keeps the promise, and a few large bursts would otherwise decide the ranking.
const SHORTFALL_DISCOUNT: f32 = 0.5;
/// Stands where a model's name would, while a plain policy decides.
const PLAIN: &str = "plain";
const BLENDED_BIDS: usize = 16;
/// A bid's weight falls by a factor of e for each this many bins' bill that it has cost beyond the best.
const BLEND_SOFTNESS: f32 = 10.0;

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
    /// The multiple of that at which the unit is full.
    pub overload: f32,
    /// The load that the least size serves.
    pub least: f32,
    /// The price of a change, in bins of the usual bill.
    pub change_cost: f32,
    /// In bins: how long a size is kept from the last bin that wanted it on, and the unit of the plain policies' windows.
    pub scale_in_window: usize,
    pub window: usize,
    /// Those that the user has configured, in bins.
    pub seasons: Vec<usize>,
    /// The model that the user named: it is in charge unless it does worse than reacting.
    pub favourite: Option<ModelName>,
}

impl ContestRules {
    /// At a confidence of 50% the bare forecast is bought, as in the paper, so that is also what is ranked.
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
    entrants: Vec<Entrant>,
    #[serde(deserialize_with = "crate::bounded::list::<_, _, 16>")]
    seasons: Vec<usize>,
    /// The blended bids over the last horizon, oldest first.
    bounds: VecDeque<f32>,
    sizer: Sizer,
    pub(super) jitter: Jitter,
    roughness: Fading,
    favourite_set_aside: bool,
    outlook: Option<Outlook>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Outlook {
    /// The point forecast of the model in charge.
    pub path: Vec<f32>,
    /// What demand should stay under until the end of the horizon, by the forecast alone.
    pub calibrated: f32,
    /// What that adds to the expected peak.
    pub margin: f32,
    /// The load to buy for, which also weighs whole units, the price of a change and the plain policies.
    pub bound: f32,
    pub leader: Candidate,
    pub standing: Rationale,
    /// The leader's mean absolute error out of sample, as a share of the mean load.
    pub error: f32,
    pub drifting: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Rationale {
    /// Its decisions have cost least.
    Cheapest,
    /// A floor, or headroom over the recent peak, has cost less than any forecast.
    Outdone,
    /// Earlier cycles rose at this point by more than any forecast expects.
    Recurring,
    Named,
    /// The named model has no record yet.
    StandIn,
    /// The named model has done worse than reacting.
    Replacement,
}

impl Outlook {
    /// What the bound follows.
    pub fn label(&self, step: Span) -> String {
        self.overruled_by().map_or_else(|| self.leader.label(step), str::to_owned)
    }

    /// The same without a model's span.
    pub fn name(&self) -> String {
        self.overruled_by().map_or_else(|| self.leader.model.to_string(), str::to_owned)
    }

    /// The calibrated bound over the expected peak.
    pub fn headroom(&self) -> f32 {
        (self.calibrated / (self.calibrated - self.margin).max(f32::MIN_POSITIVE)).max(1.0)
    }

    fn overruled_by(&self) -> Option<&'static str> {
        match self.standing {
            Rationale::Outdone => Some(PLAIN),
            Rationale::Recurring => Some(recurrence::NAME),
            _ => None,
        }
    }
}

impl Contest {
    /// With no record, and with what is known of the samples within a bin.
    pub fn restarted(&self) -> Self {
        Self { jitter: self.jitter.clone(), ..Self::default() }
    }

    pub fn outlook(&self) -> Option<&Outlook> {
        self.outlook.as_ref()
    }

    pub fn bins_to_first_errors(horizon: usize) -> usize {
        horizon + entrant::SETTLING
    }

    pub fn bins_to_first_bound(horizon: usize) -> usize {
        2 * horizon + entrant::SETTLING + entrant::TRIAL as usize
    }

    pub fn seasons(&self) -> &[usize] {
        &self.seasons
    }

    /// One that is shorter than every configured season.
    pub fn found_period(&self, configured: &[usize]) -> Option<usize> {
        self.seasons.first().copied().filter(|period| configured.iter().all(|season| 2 * period < *season))
    }

    pub fn fitted(&self, candidate: &Candidate) -> Option<&Fitted> {
        self.entrants.iter().find(|entrant| entrant.candidate == *candidate)?.fitted.as_ref()
    }

    pub fn fits(&self) -> impl Iterator<Item = &Fitted> {
        self.entrants.iter().filter_map(|entrant| entrant.fitted.as_ref())
    }

    /// Sets the field. Those already in it keep their record, and their last good fit if they bring no new one.
    pub fn enter(&mut self, field: Vec<(Candidate, Option<Fitted>)>, seasons: Vec<usize>) {
        let mut before = std::mem::replace(&mut self.entrants, Vec::with_capacity(field.len()));
        for (candidate, fitted) in field {
            let known = before.iter().position(|entrant| entrant.candidate == candidate);
            let mut entrant = known.map_or_else(|| Entrant::new(candidate), |index| before.swap_remove(index));
            entrant.fitted = fitted.or(entrant.fitted);
            self.entrants.push(entrant);
        }
        self.seasons = seasons;
    }

    /// Forgets the fits that would take more than `bytes` to store.
    pub fn shed_fits_over(&mut self, bytes: usize) {
        for entrant in &mut self.entrants {
            entrant.fitted.take_if(|fitted| fitted.saved_size() > bytes);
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
            self.entrants.iter_mut().for_each(Entrant::withdraw);
            self.bounds.clear();
            self.outlook = None;
            return;
        }
        let volatility = self.volatility(past, rules);
        self.entrants.iter_mut().for_each(|entrant| entrant.offer(past, rules, volatility));
        let chosen = self.choose(rules);
        if self.bounds.len() >= rules.horizon {
            self.bounds.pop_front();
        }
        let bid = chosen.as_ref().map_or(0.0, |outlook| outlook.bound);
        self.bounds.push_back(bid.max(past.last().unwrap_or(0.0)));
        self.outlook = chosen.map(|outlook| self.size(outlook, past, rules));
    }

    fn size(&mut self, outlook: Outlook, past: Past<'_>, rules: &ContestRules) -> Outlook {
        let seasons = if rules.buys_margins() { rules.seasons.as_slice() } else { &[] };
        let recurring =
            recurrence::bound(past, seasons, self.found_period(&rules.seasons), rules.horizon, outlook.margin)
                .unwrap_or(0.0);
        let size = self.sizer.step(past, outlook.bound - outlook.margin, outlook.bound, recurring, rules);
        let standing = match size.owes_most_to {
            Basis::Forecast => outlook.standing,
            Basis::Plain => Rationale::Outdone,
            Basis::Recurrence => Rationale::Recurring,
        };
        let calibrated = outlook.calibrated.min(size.ceiling).max(recurring);
        Outlook { calibrated, bound: size.bound, standing, ..outlook }
    }

    fn score(&mut self, mean: f32, sample: f32, rules: &ContestRules) {
        let paid = self.bounds.back().copied().unwrap_or(sample);
        let ready = self.bounds.iter().copied().reduce(f32::min).unwrap_or(sample);
        // A pinball loss, with the bill on what was paid for and the penalty on what was ready.
        let cost = |paid: f32, ready: f32| paid + rules.shortfall_price() * (sample - ready).max(0.0);
        let own = cost(paid, ready);
        let regrets = self.entrants.iter().flat_map(Entrant::regrets);
        let leaders = regrets.min_by(|a, b| a.total().total_cmp(&b.total())).unwrap_or_default();
        for entrant in &mut self.entrants {
            entrant.score(mean, sample, leaders, rules, |paid, ready| cost(paid, ready) - own);
        }
        if self.outlook.is_some() {
            self.sizer.score(sample, rules);
        }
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

    /// How rough the load was around this point of earlier days, or shorter seasons, against how rough it is on average.
    fn volatility(&mut self, past: Past<'_>, rules: &ContestRules) -> f32 {
        let day = Span::DAY.steps(past.step());
        let Some(&season) = self.seasons.iter().rfind(|&&season| 3 * season < past.len() && season <= day) else {
            return 1.0;
        };
        let around = |bin: usize| bin.saturating_sub(rules.horizon).max(1)..bin + 2 * rules.horizon;
        let bins = past.cycles_before(past.len(), season).take(7).flat_map(around);
        let Some(roughness) = stats::mean(bins.filter_map(|bin| Some((past.at(bin)? - past.at(bin - 1)?).abs())))
        else {
            return 1.0;
        };
        self.roughness.add(roughness, rules.memory);
        0.2 + 0.8 * roughness / self.roughness.mean().max(f32::MIN_POSITIVE)
    }

    /// With the blended bid as its bound.
    fn choose(&mut self, rules: &ContestRules) -> Option<Outlook> {
        let mut bids: Vec<(&Entrant, Bid)> =
            self.entrants.iter().flat_map(|entrant| entrant.bids().map(move |bid| (entrant, bid))).collect();
        bids.sort_by(|(_, a), (_, b)| a.regret.total_cmp(&b.regret));

        let mut standing = Rationale::Cheapest;
        if let Some(favourite) = &rules.favourite {
            let is_named = |Entrant { candidate: Candidate { model, .. }, .. }: &Entrant| {
                model == favourite || Some(model) == favourite.trained_here().as_ref()
            };
            let best = |named: bool| bids.iter().find(|(entrant, _)| is_named(entrant) == named).map(|(_, bid)| *bid);
            if let (Some(named), Some(reacting)) = (best(true), best(false)) {
                // It goes when it costs 2% more than reacting, and returns when it costs no more.
                let leeway = if self.favourite_set_aside { 0.0 } else { 0.02 * reacting.bound * rules.memory };
                self.favourite_set_aside = named.regret > reacting.regret + leeway;
            }
            standing = match best(true) {
                None => Rationale::StandIn,
                Some(_) if self.favourite_set_aside => Rationale::Replacement,
                Some(_) => Rationale::Named,
            };
            bids.retain(|(entrant, _)| is_named(entrant) == (standing == Rationale::Named));
        }

        let leader = bids.first()?.0;
        let (centre, bid) = blend(bids.iter().map(|(_, bid)| *bid))?;
        let peak = stats::peak(leader.path.iter().copied())?;
        let (expected, bound) = if rules.buys_margins() { (centre, bid) } else { (peak, peak) };
        Some(Outlook {
            path: leader.path.clone(),
            calibrated: bound,
            margin: bound - expected,
            bound,
            leader: leader.candidate.clone(),
            standing,
            error: leader.errors.relative(),
            drifting: leader.errors.drifting(),
        })
    }
}

/// The weighted means of the peaks and of the bounds of the first bids, which come cheapest first.
fn blend(bids: impl Iterator<Item = Bid> + Clone) -> Option<(f32, f32)> {
    let best = bids.clone().next()?;
    let (mut total, mut peak, mut bound) = (0.0, 0.0, 0.0);
    for bid in bids.take(BLENDED_BIDS) {
        let weight = ((best.regret - bid.regret) / (BLEND_SOFTNESS * best.bound.max(1e-12))).exp();
        total += weight;
        peak += weight * bid.peak;
        bound += weight * bid.bound;
    }
    Some((peak.min(bound) / total, bound / total))
}

#[cfg(test)]
mod tests {
    use jiff::tz::TimeZone;

    use super::*;
    use crate::series::History;

    #[test]
    fn the_rough_hours_of_the_day_are_known_at_any_step() {
        for step in [1, 5, 60].map(Span::minutes) {
            let (day, zone) = (Span::DAY.steps(step), TimeZone::UTC);
            let swing = |bin: usize| if bin % day < day / 2 { 1.0 } else { 9.0 };
            let load = (0..5 * day).map(|bin| 50.0 + swing(bin) * (bin % 2) as f32).collect();
            let history = History::from_channels(step, 0, load, Vec::new());
            let mut contest = Contest { seasons: vec![day], ..Contest::default() };
            let rules = ContestRules { horizon: 1, tail: 0.01, memory: 1e6, ..ContestRules::default() };
            let [calm, rough] = [1, 3]
                .map(|quarter| contest.volatility(history.past(&zone).until(4 * day + quarter * day / 4), &rules));
            assert!(rough > 1.5 * calm, "{step}: {calm} and {rough}");
        }
    }
}
