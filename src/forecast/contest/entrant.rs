//! One model in the contest, with a bidder for each kind of margin.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::{
    ContestRules,
    histogram::FadingHistogram,
    margins::{Errors, Fading, KINDS, kept},
};
use crate::{
    forecast::{Fitted, ModelName},
    series::{Past, Span, stats},
};

/// A bidder needs this many scored forecasts before its bound is used.
pub const TRIAL: f32 = 24.0;
/// The errors, beyond a horizon of them, that are seen before any is scaled by the others.
pub const SETTLING: usize = 8;
/// A model's own quantile is of the peak of the whole horizon, which is above a bound more often than one bin is.
const OWN_TAIL: f32 = 3.0;
/// A record replaces that quantile wholly once it is long enough to hold this many of the breaches that are allowed.
const BREACHES_TO_TRUST: f32 = 8.0;
/// Half-lives, as shares of the memory, with the weights that make the long and the short run count alike.
const REGRETS: [(f32, f32); 2] = [(0.3, 1.0), (0.05, 6.0)];

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Candidate {
    pub model: ModelName,
    pub span: usize,
}

impl Candidate {
    pub fn label(&self, step: Span) -> String {
        if self.span == 0 { self.model.to_string() } else { format!("{} {}", self.model, step.times(self.span)) }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Entrant {
    pub candidate: Candidate,
    pub fitted: Option<Fitted>,
    pub errors: Errors,
    /// The latest forecast.
    pub path: Vec<f32>,
    /// One for each bin of the horizon, oldest first: all that had a say in the capacity ready for the next bin.
    offers: VecDeque<Offer>,
    bidders: [Bidder; KINDS],
}

#[derive(Clone, Serialize, Deserialize)]
struct Offer {
    nearest: f32,
    farthest: f32,
    /// The peak of the forecast in each third of the horizon.
    peaks: [f32; 3],
    /// The errors in each third, as a share of those in the last: the near future needs less margin.
    spreads: [f32; 3],
    scales: [f32; KINDS],
    bounds: [f32; KINDS],
    /// The model gave a bound of its own, which serves until there is a record.
    is_vouched_for: bool,
}

impl Offer {
    fn bound(&self, margin: f32) -> f32 {
        self.peaks.iter().zip(self.spreads).map(|(peak, spread)| peak + margin * spread).fold(f32::MIN, f32::max)
    }

    fn margin_to_reach(&self, load: f32) -> f32 {
        self.peaks.iter().zip(self.spreads).map(|(peak, spread)| (load - peak) / spread).fold(f32::MAX, f32::min)
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Bidder {
    /// The multiples of its scale that this bidder would have needed.
    needed: FadingHistogram,
    scale: Fading,
    regret: Regret,
}

/// What a bidder's decisions cost beyond the contest's own, over the long and the short run.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Regret([f32; REGRETS.len()]);

impl Regret {
    pub fn total(self) -> f32 {
        self.0.iter().zip(REGRETS).map(|(regret, (_, weight))| regret * weight).sum()
    }

    fn add(&mut self, extra: f32, memory: f32) {
        for (regret, (span, _)) in self.0.iter_mut().zip(REGRETS) {
            *regret = *regret * kept(span * memory) + extra;
        }
    }
}

#[derive(Clone, Copy)]
pub struct Bid {
    pub peak: f32,
    pub bound: f32,
    pub regret: f32,
}

impl Entrant {
    pub fn new(candidate: Candidate) -> Self {
        Self {
            candidate,
            fitted: None,
            errors: Errors::default(),
            path: Vec::new(),
            offers: VecDeque::new(),
            bidders: Default::default(),
        }
    }

    /// Scores the standing offers against the bin that came: forecasts against its mean, and bounds against a sample.
    /// `cost` prices what was paid for and what was ready. A newcomer starts with the `leaders` regret, or
    /// it would never catch up with one that gained while the contest was young and poor.
    pub fn score(
        &mut self,
        load: f32,
        sample: f32,
        leaders: Regret,
        rules: &ContestRules,
        cost: impl Fn(f32, f32) -> f32,
    ) {
        let (Some(oldest), Some(newest)) = (self.offers.front(), self.offers.back()) else { return };
        if self.offers.len() < rules.horizon {
            return;
        }
        let misses = [load - newest.nearest, load - oldest.farthest];
        self.errors.add(load, misses, rules.horizon, rules.memory);
        // The first offers were made before there were errors to scale them by.
        if self.errors.count() < (rules.horizon + SETTLING) as f32 {
            return;
        }

        for (kind, bidder) in self.bidders.iter_mut().enumerate() {
            // Capacity is ready only if every offer of the horizon kept it, so the lowest of them decides.
            let ready = self.offers.iter().map(|offer| offer.bounds[kind]).fold(f32::MAX, f32::min);
            let needed = self
                .offers
                .iter()
                .map(|offer| offer.margin_to_reach(sample) / offer.scales[kind])
                .fold(f32::MIN, f32::max);
            bidder.needed.add(needed, kept(rules.memory));
            if bidder.needed.count() >= TRIAL / 2.0 {
                bidder.regret.add(cost(newest.bounds[kind], ready), rules.memory);
            } else {
                bidder.regret = leaders;
            }
        }
    }

    pub fn offer(&mut self, past: Past<'_>, rules: &ContestRules, volatility: f32) {
        let forecast = self.fitted.as_ref().and_then(|fitted| fitted.forecast(past));
        let own_peak = forecast.as_ref().and_then(|forecast| forecast.peak).filter(|_| rules.buys_margins());
        let is_vouched_for = forecast.as_ref().is_some_and(|forecast| forecast.peak.is_some());
        self.path = forecast.map(|forecast| forecast.path).unwrap_or_default();
        let (Some(&nearest), Some(&farthest), Some(last)) = (self.path.first(), self.path.last(), past.last()) else {
            return self.withdraw();
        };
        let len = self.path.len();
        let peaks = [0, 1, 2].map(|third| {
            stats::peak(self.path[third * len / 3..((third + 1) * len).div_ceil(3)].iter().copied()).unwrap_or(nearest)
        });
        let level = peaks.into_iter().fold(0.0, f32::max);
        let own_margin = own_peak.map(|peak| peak.exceeded_by(rules.tail * OWN_TAIL) - level);
        let (scales, spreads) = (self.errors.scales(level, volatility, own_margin), self.errors.spreads(len));
        let mut offer = Offer { nearest, farthest, peaks, spreads, scales, bounds: [0.0; KINDS], is_vouched_for };
        for (kind, bidder) in self.bidders.iter_mut().enumerate() {
            bidder.scale.add(scales[kind], rules.memory);
            // The breaches that the promise allows are spent where a margin is dearest.
            let relative_cost = (scales[kind] / bidder.scale.mean()).sqrt().clamp(0.25, 4.0);
            let multiple =
                if rules.buys_margins() { bidder.needed.exceeded_by(rules.tail * relative_cost) } else { 0.0 };
            let mut bound = offer.bound(multiple * scales[kind]);
            if let Some(peak) = own_peak {
                let trust = (bidder.needed.count() * rules.tail / BREACHES_TO_TRUST).min(1.0);
                bound = trust * bound + (1.0 - trust) * peak.exceeded_by(rules.tail * OWN_TAIL);
            }
            offer.bounds[kind] = last.max(bound);
        }
        if self.offers.len() >= rules.horizon {
            self.offers.pop_front();
        }
        self.offers.push_back(offer);
    }

    pub fn withdraw(&mut self) {
        self.path.clear();
        self.offers.clear();
    }

    pub fn regrets(&self) -> impl Iterator<Item = Regret> {
        let tried = self.bidders.iter().filter(|bidder| bidder.needed.count() >= TRIAL);
        tried.map(|bidder| bidder.regret)
    }

    /// The bids of those bidders that have a record, or need none.
    pub fn bids(&self) -> impl Iterator<Item = Bid> {
        self.offers.back().into_iter().flat_map(|offer| {
            let is_tried = |bidder: &Bidder| offer.is_vouched_for || bidder.needed.count() >= TRIAL;
            let tried = self.bidders.iter().zip(offer.bounds).filter(move |(bidder, _)| is_tried(bidder));
            tried.map(|(bidder, bound)| Bid { peak: offer.bound(0.0), bound, regret: bidder.regret.total() })
        })
    }
}
