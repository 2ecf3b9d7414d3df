//! A survey's sums. The fields are those of `--output json`, so their names must stay.

use serde::Serialize;

use super::{
    PoolAdvice, Row, Verdict,
    footprint::{Amount, Footprint},
    row::Figures,
};

/// The savings are those of the workloads to adopt, less what keeping their promises costs.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct SurveyTotals {
    pub adopt: usize,
    pub keep: usize,
    pub unknown: usize,
    /// Of all that could be replayed.
    pub cost_per_month: f64,
    pub saving_per_month: f64,
    pub cores_saved: f64,
    pub memory_gib_saved: f64,
    pub gpus_saved: f64,
    pub nodes_saved: i64,
    /// By all workloads.
    pub requested: Amount,
    pub waste: TotalWaste,
}

#[derive(Serialize)]
pub struct TotalWaste {
    pub requests: Amount,
    pub replicas: Amount,
    /// What no pod requests of them.
    pub nodes: Amount,
}

impl SurveyTotals {
    pub fn of(rows: &[Row], pools: &[PoolAdvice]) -> Self {
        let count = |verdict| rows.iter().filter(|row| row.judgement.verdict == verdict).count();
        let [adopt, keep, unknown] = [Verdict::Adopt, Verdict::Keep, Verdict::Unknown].map(count);
        let sum = |part: fn(&Footprint) -> Amount| rows.iter().filter_map(|row| row.footprint.as_ref()).map(part).sum();
        let adopted = |side: fn(&Figures) -> Amount| rows.iter().filter_map(Row::adopted).map(side).sum::<Amount>();
        let (now, then) = (adopted(|it| it.now.requested), adopted(|it| it.foresail.requested));
        let replayed: Amount = rows.iter().filter_map(|row| Some(row.figures.as_ref()?.now.requested)).sum();
        Self {
            adopt,
            keep,
            unknown,
            cost_per_month: replayed.cost_per_month,
            saving_per_month: now.cost_per_month - then.cost_per_month,
            cores_saved: now.cores - then.cores,
            memory_gib_saved: now.memory_gib - then.memory_gib,
            gpus_saved: now.gpus - then.gpus,
            nodes_saved: pools.iter().map(|pool| pool.nodes_saved).sum(),
            requested: sum(|it| it.requested),
            waste: TotalWaste {
                requests: sum(|it| it.waste.requests),
                replicas: sum(|it| it.waste.replicas),
                nodes: pools.iter().map(|pool| pool.unrequested).sum(),
            },
        }
    }
}
