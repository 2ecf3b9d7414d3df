//! All that was read of one workload, and what follows from it. No I/O.

use std::sync::Arc;

use super::{
    Terms,
    advice::Advice,
    conversion::Conversion,
    footprint::{Footprint, Tariff},
    loads::{Hints, Load},
    past::{WorkloadHistory, measured},
    pods::PodProfile,
    restraint,
    study::Study,
    verdict::{Judgement, Verdict},
    workload::{Found, Shape, is_placed},
};
use crate::{
    api::TargetRef,
    backtest::FEWEST_BINS,
    policy::nodes::Resources,
    series::{History, Span, stats},
};

/// A day to learn from, and two to score.
const SHORTEST_HISTORY: Span = Span::days(3);

pub struct Case {
    pub terms: Arc<Terms>,
    pub target: TargetRef,
    pub found: Arc<Found>,
    pub hints: Hints,
    pub pod: PodProfile,
    pub past: WorkloadHistory,
    /// The share of its pods that are not on nodes with GPUs.
    pub paid: f64,
    /// The most that a node which would take its pod has for one.
    pub largest_node: Option<Resources>,
    /// Running pods have shown that the history is this cluster's.
    pub is_proven: bool,
}

pub struct CaseResult {
    pub judgement: Judgement,
    pub footprint: Option<Footprint>,
    /// The replay's study, with the length of its history.
    pub study: Option<(Study, Span)>,
    pub conversion: Option<Conversion>,
    pub advice: Advice,
}

impl From<Judgement> for CaseResult {
    fn from(judgement: Judgement) -> Self {
        Self { judgement, footprint: None, study: None, conversion: None, advice: Advice::default() }
    }
}

impl Case {
    /// The error says why there are no loads to replay.
    pub fn conclude(&self, loads: Result<(Vec<Load>, Vec<History>), Judgement>) -> CaseResult {
        let replicas = match self.found.shape {
            Shape::Replicas => stats::mean_of(&self.past.ran).map_or(self.found.replicas.into(), f64::from),
            Shape::Daemon | Shape::Owned => self.placed_pods(),
            Shape::CronJob | Shape::Job => self.past.mean_pods,
        };
        let unreplayed = |judgement: Judgement, conversion| {
            let advice = match self.require_history(&self.past.cpu) {
                Ok(_) => Advice::of(self, None),
                Err(why) => Advice::none(&self.pod.model, &why),
            };
            CaseResult {
                judgement,
                footprint: Some(Footprint::of(self, replicas, replicas)),
                study: None,
                conversion,
                advice,
            }
        };
        if let Some(why) = why_no_scaler(&self.found, Some(&self.past)) {
            return unreplayed(Judgement::new(Verdict::Keep, why), None);
        }
        let studied = loads.and_then(|(loads, histories)| {
            let lengths = histories.iter().map(|history| self.require_history(history));
            let measured = lengths.collect::<Result<Vec<_>, _>>().map_err(Judgement::unknown)?.into_iter().min();
            Ok((Study::of(self, &loads, &histories).map_err(Judgement::unknown)?, measured.unwrap_or_default()))
        });
        match studied {
            Ok(((study, advice), measured)) => CaseResult {
                judgement: study.judgement.clone(),
                footprint: Some(Footprint::of(self, study.now.0.score.bill, study.enough)),
                study: Some((study, measured)),
                conversion: None,
                advice,
            },
            Err(Judgement { reason, partial, .. }) => {
                let (judgement, conversion) = Conversion::of(reason, self);
                unreplayed(Judgement { partial, ..judgement }, conversion)
            }
        }
    }

    pub fn tariff(&self) -> Tariff<'_> {
        Tariff { terms: &self.terms, paid: self.paid }
    }

    /// The pods that are on nodes. Without the right to list pods, it is the count that is asked for.
    pub fn placed_pods(&self) -> f64 {
        if self.pod.all.is_empty() && self.found.shape == Shape::Replicas {
            return self.found.replicas.into();
        }
        self.pod.all.iter().filter(|pod| is_placed(pod)).count() as f64
    }

    /// The length of a history that is long enough for advice.
    pub fn require_history(&self, history: &History) -> Result<Span, String> {
        let Terms { step, last, .. } = *self.terms;
        let needed = SHORTEST_HISTORY.min(Span::seconds(last.secs() / 2)).max(step.times(FEWEST_BINS));
        match measured(history, self.found.shape.is_batch()) {
            measured if measured < needed => Err(format!("too little history: {measured}, where {needed} is needed")),
            measured => Ok(measured),
        }
    }
}

pub fn why_no_scaler(found: &Found, past: Option<&WorkloadHistory>) -> Option<String> {
    let in_charge = found.scaler.as_ref().map(|(name, _)| format!("PredictiveScaler {name} scales it already"));
    let has_no_count = || (found.shape != Shape::Replicas).then(|| "it has no count for a scaler to set".to_owned());
    in_charge.or_else(|| restraint::on_everything(found, past)).or_else(has_no_count)
}
