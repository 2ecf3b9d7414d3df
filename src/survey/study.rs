//! Replays one workload's history under Foresail and under what scales it today.

use super::{
    Terms,
    baseline::{self, BetterHpa},
    conversion::resource_metric,
    history::Past,
    pods::Profile,
    report::Timeline,
    today::Today,
    verdict::{Evidence, Judgement, Ran},
};
use crate::{
    api::{Mode, PredictiveScalerSpec, Resource, Rule, TargetRef, Usage},
    backtest::{Backtest, FEWEST_BINS, Score, Scorer, Strain},
    forecast::Method,
    series::{Span, stats},
};

/// A day to learn from, and two to score.
const SHORTEST_HISTORY: Span = Span::days(3);
const ASSUMED_STARTUP: Span = Span::minutes(1);
/// What a workload without an autoscaler is given: the least that survives the loss of a pod, and room to grow.
const FIXED_MINIMUM: u32 = 2;
const FIXED_ROOM: f64 = 1.5;

pub struct Case {
    pub target: TargetRef,
    pub today: Today,
    pub pod: Profile,
    /// One for each of today's metrics.
    pub capacities: Vec<f64>,
    pub past: Past,
}

pub struct Study {
    pub judgement: Judgement,
    /// The scaler that was replayed.
    pub spec: PredictiveScalerSpec,
    pub today: Today,
    pub now: Score,
    pub foresail: Score,
    /// Of the two, in the same order.
    pub strains: [Strain; 2],
    pub better_hpa: Option<BetterHpa>,
    pub ran: Option<Ran>,
    /// What one replica requests.
    pub cores: f64,
    pub bytes: f64,
    pub startup: Option<Span>,
    pub measured: Span,
    pub scored: Span,
    pub timeline: Timeline,
}

impl Case {
    pub fn study(self, terms: &Terms) -> Result<Study, String> {
        let measured = self.measured(terms)?;
        let spec = self.spec(terms);
        let backtest = self.backtest(&spec, terms.step)?;
        let scorer = backtest.scorer();
        if scorer.scored().count() < FEWEST_BINS / 2 {
            return Err("too little history after the warm-up".to_owned());
        }
        let ours = backtest.replay(|| ()).plan;
        let theirs = match &self.today {
            Today::Fixed(replicas) => vec![*replicas; ours.len()],
            Today::Autoscaled { rule, .. } => {
                let targets = self.targets(rule);
                baseline::plan(&backtest, |metric| targets[metric])
            }
        };
        let [foresail, now] = [&ours, &theirs].map(|plan| scorer.score(plan));
        let better_hpa = baseline::better_hpa(&backtest, backtest.promised_breach().max(foresail.breach));
        let strains = [&theirs, &ours].map(|plan| backtest.strain(&scorer, plan));
        let ran = ran(&scorer, &self.past.ran);
        let evidence = Evidence {
            promised_breach: backtest.promised_breach(),
            now,
            foresail,
            better_hpa,
            ran,
            worse_peak: strains[1].worse_peak(strains[0], backtest.settings.threshold),
            is_autoscaled: self.today.rule().is_some(),
            above_maximum: scorer.share(|_, need| need > backtest.settings.max),
            within_minimum: scorer.share(|_, need| need <= backtest.settings.min),
        };
        Ok(Study {
            judgement: evidence.judge(),
            timeline: Timeline::of(&backtest, &theirs, &ours, &self.past.ran),
            cores: self.pod.request(Resource::Cpu),
            bytes: self.pod.request(Resource::Memory),
            startup: backtest.settings.startup.or(self.pod.startup),
            scored: terms.step.times(scorer.scored().count()),
            today: self.today.clone(),
            spec,
            strains,
            now,
            foresail,
            better_hpa,
            ran,
            measured,
        })
    }

    fn measured(&self, terms: &Terms) -> Result<Span, String> {
        let bins = self.past.histories.iter().map(|history| stats::seen(history.load()).count()).min().unwrap_or(0);
        let needed = SHORTEST_HISTORY.min(Span::seconds(terms.last.secs() / 2)).max(terms.step.times(FEWEST_BINS));
        match terms.step.times(bins) {
            measured if measured < needed => Err(format!("too little history: {measured}, where {needed} is needed")),
            measured => Ok(measured),
        }
    }

    fn targets(&self, rule: &Rule) -> Vec<f64> {
        self.today
            .metrics()
            .iter()
            .zip(&self.capacities)
            .map(|(usage, &each)| rule.target(usage, each).unwrap_or(1.0))
            .collect()
    }

    fn spec(&self, terms: &Terms) -> PredictiveScalerSpec {
        let metric =
            |(usage, &each): (Usage, &f64)| resource_metric(self.pod.capacity(&usage).is_err().then_some(each), usage);
        let mut spec = terms.spec.clone();
        spec.scale_target_ref = Some(self.target.clone());
        spec.mode = Mode::Observe;
        spec.metrics = self.today.metrics().into_iter().zip(&self.capacities).map(metric).collect();
        let (min, max) = match &self.today {
            Today::Autoscaled { rule, .. } => {
                spec.behavior.clone_from(&rule.behavior);
                // Whoever aims above the request does not treat it as the pod's capacity.
                let highest = self.targets(rule).into_iter().fold(0.0, f64::max);
                if highest > 1.0 {
                    spec.threshold = spec.threshold.max((100.0 * highest).round() as i32).min(1_000);
                }
                (rule.min, rule.max)
            }
            Today::Fixed(replicas) => {
                let peak = f64::from(stats::peak(stats::seen(self.past.histories[0].load())).unwrap_or(0.0));
                let needed = peak / (self.capacities[0] * f64::from(spec.threshold) / 100.0);
                ((*replicas).min(FIXED_MINIMUM), (*replicas).max((FIXED_ROOM * needed).ceil() as u32))
            }
        };
        [spec.min_replicas, spec.max_replicas] = [min, max].map(|count| count.try_into().unwrap_or(i32::MAX));
        spec
    }

    fn backtest(&self, spec: &PredictiveScalerSpec, step: Span) -> Result<Backtest<'_>, String> {
        let mut spec = spec.clone();
        spec.forecast.step = step.to_string();
        let settings = spec.validate()?.settings;
        // A count already waits for the end of its bin. Rounding up would make a quick pod wait for a second one.
        let measured = self.pod.startup.unwrap_or(ASSUMED_STARTUP);
        let rounded = step.times(((measured.secs() + step.secs() / 2) / step.secs()) as usize);
        let history = &self.past.histories[0];
        Ok(Backtest {
            history,
            startup: settings.startup.unwrap_or(rounded),
            unit_capacity: self.capacities[0],
            further: self.past.histories.iter().zip(self.capacities.iter().copied()).skip(1).collect(),
            warmup: Backtest::usual_warmup(history),
            hpa: baseline::hpa(settings.min, settings.max, self.today.rule())?,
            fleet: None,
            method: Method::default(),
            other_confidences: Vec::new(),
            settings,
        })
    }
}

/// `None` unless the count is known for most of the scored time.
fn ran(scorer: &Scorer, counts: &[f32]) -> Option<Ran> {
    let known = |(bin, need): (usize, u32)| Some((*counts.get(bin).filter(|count| !count.is_nan())?, need as f32));
    let known: Vec<(f32, f32)> = scorer.scored().filter_map(known).collect();
    let mean_replicas = stats::mean(known.iter().map(|(count, _)| *count))?.into();
    let breach = known.iter().filter(|(count, need)| need > count).count() as f64 / known.len() as f64;
    (2 * known.len() > scorer.scored().count()).then_some(Ran { mean_replicas, breach })
}
