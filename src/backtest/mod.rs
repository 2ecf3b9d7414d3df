//! What would have happened: a history replayed through the operator's own decisions, beside other ways to scale.

pub mod evaluation;
mod hpa;
pub mod page;
mod replay;
pub mod report;
mod score;
mod sizes;
mod strain;
mod verdict;

pub use verdict::{NEARLY_ALWAYS, WORTHWHILE};

pub use hpa::Hpa;
pub use replay::Replay;
pub use score::Score;
pub use score::Scorer;
use serde::Serialize;
pub use sizes::SizedRequests;
pub use strain::Strain;

use crate::{
    forecast::Method,
    policy::{Settings, SizeContext},
    series::{History, Span, Unit},
};

/// With fewer bins of data there is nothing to learn from and to score.
pub const FEWEST_BINS: usize = 100;

#[derive(Clone)]
pub struct Backtest<'a> {
    pub history: &'a History,
    pub settings: Settings,
    pub startup: Span,
    pub unit_capacity: f64,
    /// The settings' metrics after the first, each on the same bins and with its unit capacity.
    pub further: Vec<(&'a History, f64)>,
    /// For the settings' size, if they have one: the load that it follows, on the same bins, and what surrounds it.
    pub sized: Option<(&'a History, SizeContext)>,
    /// The bins at the start that are replayed but not scored.
    pub warmup: usize,
    /// The HPA as the user has it.
    pub hpa: Hpa,
    /// The size of the fixed fleet. `None` takes the smallest that keeps the promise.
    pub fleet: Option<u32>,
    pub method: Method,
    /// Further confidences to replay with the same fits.
    pub other_confidences: Vec<f64>,
}

pub struct Comparison {
    pub replay: Replay,
    pub foresail: Contender,
    pub configured_hpa: Contender,
    /// `None` when no HPA keeps the promise.
    pub cheapest_hpa: Option<Contender>,
    pub cheapest_settings: Option<Hpa>,
    /// The HPAs that no other beats on both bill and breach.
    pub hpa_frontier: Vec<Score>,
    pub fixed_fleet: Contender,
    pub recent_mean: Contender,
    pub foresight: Contender,
    /// The sized requests and their rival of one fixed size, if the request is sized.
    pub sized: Option<(SizedRequests, Contender)>,
}

#[derive(Clone, Serialize)]
pub struct Contender {
    pub name: &'static str,
    pub settings: String,
    #[serde(flatten)]
    pub score: Score,
    #[serde(flatten)]
    pub strain: Strain,
}

impl Backtest<'_> {
    /// `progress` is called once for each bin.
    pub fn compare(&self, progress: impl Fn()) -> Comparison {
        let scorer = self.scorer();
        let replay = self.replay(progress);
        let judge = |scorer: &Scorer, name, settings: String, plan: &[u32]| Contender {
            name,
            settings,
            score: scorer.score(plan),
            strain: self.strain(scorer, plan),
        };
        let enter = |name, settings: String, plan: &[u32]| judge(&scorer, name, settings, plan);
        let forecast = &self.settings.forecast;
        let foresail = judge(
            &self.scorer_for(&replay.requests),
            "Foresail",
            format!("model {}, confidence {}", forecast.choice, percent(forecast.confidence)),
            &replay.plan,
        );

        // Where Foresail misses its promise, the others may miss it by as much.
        let allowed = self.promised_breach().max(foresail.score.breach);
        let frontier = self.hpa.frontier(&scorer, self.settings.threshold, self.history.step());
        let cheapest = frontier.iter().find(|(_, score)| score.breach <= allowed).map(|(hpa, _)| hpa.clone());
        let fleet =
            self.fleet.unwrap_or_else(|| scorer.need_exceeded_by(allowed)).clamp(self.settings.min, self.settings.max);
        let bounded = |plan: Vec<u32>| {
            plan.into_iter().map(|count| count.clamp(self.settings.min, self.settings.max)).collect::<Vec<_>>()
        };
        Comparison {
            configured_hpa: enter(
                "HPA as configured",
                self.hpa.to_string(),
                &self.hpa.plan(scorer.need(), self.settings.threshold, self.history.step()),
            ),
            cheapest_hpa: cheapest.as_ref().map(|hpa| {
                let plan = hpa.plan(scorer.need(), self.settings.threshold, self.history.step());
                enter("Cheapest HPA", format!("{hpa}, in hindsight"), &plan)
            }),
            cheapest_settings: cheapest,
            hpa_frontier: frontier.into_iter().map(|(_, score)| score).collect(),
            fixed_fleet: enter("Fixed fleet", format!("{fleet} replicas"), &vec![fleet; replay.plan.len()]),
            recent_mean: enter(
                "Recent mean",
                "last five counts (esDNN paper, equation 7)".to_owned(),
                &bounded(scorer.recent_mean_plan()),
            ),
            foresight: enter("Perfect foresight", "knows the future".to_owned(), &bounded(scorer.foresight_plan())),
            sized: self.sized_requests(&replay).map(|sized| {
                let request = sized.fixed_request;
                let replicas = sized.fixed_replicas;
                let bins = replay.plan.len();
                let settings = format!("{replicas} of {}, in hindsight", Unit::Plain.show(request));
                (sized, judge(&self.scorer_for(&vec![request; bins]), "Fixed size", settings, &vec![replicas; bins]))
            }),
            foresail,
            replay,
        }
    }

    /// A week, or a third of a shorter history.
    pub fn usual_warmup(history: &History) -> usize {
        Span::WEEK.steps(history.step()).min(history.len() / 3)
    }

    pub fn promised_breach(&self) -> f64 {
        1.0 - self.settings.forecast.confidence
    }

    /// The load that one replica serves at the threshold.
    fn served_by_each(&self) -> f64 {
        self.unit_capacity * self.settings.threshold
    }

    /// Each metric's history and unit capacity.
    fn metrics(&self) -> impl Iterator<Item = (&History, f64)> {
        std::iter::once((self.history, self.unit_capacity)).chain(self.further.iter().copied())
    }

    /// For each bin, the replicas that put the most demanding metric at its utilisation. NaN where none is known.
    pub fn need_at(&self, utilisation: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut needs = vec![f64::NAN; self.history.len()];
        for (metric, (history, capacity)) in self.metrics().enumerate() {
            for (need, &load) in needs.iter_mut().zip(history.load()) {
                *need = need.max(f64::from(load) / (capacity * utilisation(metric)));
            }
        }
        needs
    }

    pub fn scorer(&self) -> Scorer {
        Scorer::new(self.need_at(|_| self.settings.threshold), self.warmup, self.startup.steps(self.history.step()))
    }

    /// A scorer for replicas that have these requests. With none, they keep the unit capacity.
    pub fn scorer_for(&self, requests: &[f64]) -> Scorer {
        self.scorer().resized(requests.iter().map(|request| request / self.unit_capacity))
    }
}

impl Comparison {
    pub fn contenders(&self) -> impl Iterator<Item = &Contender> {
        [&self.foresail, &self.configured_hpa]
            .into_iter()
            .chain(&self.cheapest_hpa)
            .chain(self.sized.iter().map(|(_, fixed)| fixed))
            .chain([&self.fixed_fleet, &self.recent_mean, &self.foresight])
    }

    /// The headings, then a row for each contender.
    /// Where the size of a replica changes, the bill is in cores, of which today's has `unit_capacity`.
    pub fn table(&self, unit_capacity: f64) -> Vec<Vec<String>> {
        let (bill_heading, each, decimals) =
            if self.sized.is_some() { ("Mean cores", unit_capacity, 2) } else { ("Mean replicas", 1.0, 1) };
        let headings = [
            "Scaler",
            bill_heading,
            "Foresail / this",
            "Above threshold",
            "Worst shortfall",
            "Changes",
            "Settings",
            "Above 100%",
            "Daily peak",
            "Most breaches",
        ];
        let row = |Contender { name, settings, score, strain }: &Contender| {
            let ratio =
                if score.bill > 0.0 { format!("{:.2}", self.foresail.score.bill / score.bill) } else { "-".to_owned() };
            let bill = format!("{:.decimals$}", each * score.bill);
            let breach = format!("{:.2}%", 100.0 * score.breach);
            let shortfall = score.worst_shortfall.to_string();
            let overload = format!("{:.2}%", 100.0 * strain.overload);
            let peak = format!("{:.0}%", 100.0 * strain.daily_peak);
            vec![
                (*name).to_owned(),
                bill,
                ratio,
                breach,
                shortfall,
                score.changes.to_string(),
                settings.clone(),
                overload,
                peak,
                strain.when(),
            ]
        };
        std::iter::once(headings.map(String::from).into()).chain(self.contenders().map(row)).collect()
    }
}

/// A share as a percentage, with no more decimals than it needs.
pub fn percent(share: f64) -> String {
    format!("{}%", (share * 1e4).round() / 100.0)
}
