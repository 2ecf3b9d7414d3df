//! All that was read of one workload, and what follows from it. No I/O.

use std::sync::Arc;

use super::{
    Terms,
    conversion::Conversion,
    fixed::FixedRequests,
    footprint::{Footprint, Tariff},
    inventory::Found,
    loads::{Hints, Load},
    past::WorkloadHistory,
    pods::PodProfile,
    restraint,
    sizes::Containers,
    study::Study,
    today::Today,
    verdict::{Judgement, Verdict},
};
use crate::{
    api::TargetRef,
    backtest::FEWEST_BINS,
    series::{History, Span, stats},
};

/// A day to learn from, and two to score.
const SHORTEST_HISTORY: Span = Span::days(3);

pub struct Case {
    pub terms: Arc<Terms>,
    pub target: TargetRef,
    pub found: Found,
    pub hints: Hints,
    pub pod: PodProfile,
    pub past: WorkloadHistory,
    /// The share of its pods that are not on nodes with GPUs.
    pub paid: f64,
}

pub struct CaseResult {
    pub judgement: Judgement,
    pub footprint: Option<Footprint>,
    /// With the length of its history.
    pub study: Option<(Study, Span)>,
    pub conversion: Option<Conversion>,
    /// What a patch for Git would set.
    pub fixed: Option<FixedRequests>,
}

impl From<Judgement> for CaseResult {
    fn from(judgement: Judgement) -> Self {
        Self { judgement, footprint: None, study: None, conversion: None, fixed: None }
    }
}

impl Case {
    /// The error says why there are no loads to replay.
    pub fn conclude(&self, loads: Result<(Vec<Load>, Vec<History>), String>) -> CaseResult {
        let replicas = stats::mean_of(&self.past.ran).map_or(self.found.replicas.into(), f64::from);
        let footprint = Some(self.footprint(replicas, replicas));
        let fixed = || {
            self.measured(std::slice::from_ref(&self.past.cpu)).ok()?;
            FixedRequests::at_count(self.containers(), replicas.round() as u32, &self.terms.spec)
        };
        if let Some(why) = restraint::on_everything(&self.found, Some(&self.past)) {
            let advice = fixed().map(|fixed| format!("; these requests would do: {}", fixed.describe()));
            return CaseResult { footprint, ..Judgement::new(Verdict::Keep, why + &advice.unwrap_or_default()).into() };
        }
        let studied = loads.and_then(|(loads, histories)| {
            let measured = self.measured(&histories)?;
            Ok((Study::of(self, &loads, &histories)?, measured))
        });
        match studied {
            Ok((study, measured)) => CaseResult {
                judgement: study.judgement.clone(),
                footprint: Some(self.footprint(study.now.0.score.bill, study.enough)),
                fixed: study.fixed.clone(),
                study: Some((study, measured)),
                conversion: None,
            },
            Err(why) => {
                let (judgement, conversion) =
                    Conversion::of(why, &self.target, &self.found.today, &self.hints, &self.terms.spec);
                let fixed = fixed().filter(|_| matches!(self.found.today, Today::Fixed(_)));
                CaseResult { judgement, footprint, study: None, conversion, fixed }
            }
        }
    }

    pub fn containers(&self) -> Containers<'_> {
        Containers { found: &self.found, pod: &self.pod, past: &self.past }
    }

    pub fn tariff(&self) -> Tariff<'_> {
        Tariff { terms: &self.terms, paid: self.paid }
    }

    fn footprint(&self, replicas: f64, enough: f64) -> Footprint {
        Footprint::of(&self.pod, &self.past, replicas, enough, self.tariff())
    }

    fn measured(&self, histories: &[History]) -> Result<Span, String> {
        let Terms { step, last, .. } = *self.terms;
        let bins = histories.iter().map(|history| stats::seen(history.load()).count()).min().unwrap_or(0);
        let needed = SHORTEST_HISTORY.min(Span::seconds(last.secs() / 2)).max(step.times(FEWEST_BINS));
        match step.times(bins) {
            measured if measured < needed => Err(format!("too little history: {measured}, where {needed} is needed")),
            measured => Ok(measured),
        }
    }
}
