//! A survey's sums. The fields are those of `--output json`, so their names must stay.

use std::collections::BTreeMap;

use serde::Serialize;

use super::{
    PoolAdvice, Row, Verdict,
    footprint::{Amount, Footprint},
};

/// The savings are those of all the advice, less what its rises cost.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct SurveyTotals {
    pub adopt: usize,
    pub keep: usize,
    pub unknown: usize,
    /// The cost of all workloads that could be replayed.
    pub cost_per_month: f64,
    pub saving_per_month: f64,
    pub cores_saved: f64,
    pub memory_gib_saved: f64,
    pub gpus_saved: f64,
    pub nodes_saved: i64,
    #[serde(flatten)]
    pub all: Subtotal,
    /// The part of what is requested that is in no row.
    pub remainder: Remainder,
    pub waste: TotalWaste,
    /// The totals by the value of the label in `--group-by`.
    pub groups: BTreeMap<String, Subtotal>,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Subtotal {
    /// What the pods on the nodes request now. It is the base of every share.
    pub requested: Amount,
    pub patches_save: Amount,
    pub operator_adds: Amount,
}

#[derive(Clone, Copy, Default, Serialize)]
pub struct Remainder {
    pub pods: usize,
    #[serde(flatten)]
    pub requested: Amount,
}

#[derive(Serialize)]
pub struct TotalWaste {
    pub requests: Amount,
    pub replicas: Amount,
    /// What no pod requests of the nodes.
    pub nodes: Amount,
}

impl Subtotal {
    pub fn of<'a>(rows: impl Iterator<Item = &'a Row> + Clone) -> Self {
        let patches_save = rows.clone().filter_map(|row| row.patch_saves).sum();
        let operator_adds = rows.clone().map(Row::saves).sum::<Amount>() - patches_save;
        Self { requested: rows.map(|row| row.requested).sum(), patches_save, operator_adds }
    }

    /// One for each value of `key`.
    pub fn by(rows: &[Row], key: impl Fn(&Row) -> Option<&String>) -> BTreeMap<String, Self> {
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        rows.iter()
            .filter_map(|row| Some((key(row)?, row)))
            .for_each(|(key, row)| groups.entry(key).or_default().push(row));
        groups.into_iter().map(|(key, rows)| (key.clone(), Self::of(rows.into_iter()))).collect()
    }
}

impl SurveyTotals {
    pub fn of(rows: &[Row], remainder: Remainder, pools: &[PoolAdvice]) -> Self {
        let count = |verdict| rows.iter().filter(|row| row.judgement.verdict == verdict).count();
        let [adopt, keep, unknown] = [Verdict::Adopt, Verdict::Keep, Verdict::Unknown].map(count);
        let sum = |part: fn(&Footprint) -> Amount| rows.iter().filter_map(|row| row.footprint.as_ref()).map(part).sum();
        let replayed: Amount = rows.iter().filter_map(|row| Some(row.figures.as_ref()?.now.requested)).sum();
        let all = Subtotal::of(rows.iter());
        let saved = all.patches_save + all.operator_adds;
        Self {
            adopt,
            keep,
            unknown,
            cost_per_month: replayed.cost_per_month,
            saving_per_month: saved.cost_per_month,
            cores_saved: saved.cores,
            memory_gib_saved: saved.memory_gib,
            gpus_saved: saved.gpus,
            nodes_saved: pools.iter().map(|pool| pool.nodes_saved).sum(),
            all: Subtotal { requested: all.requested + remainder.requested, ..all },
            remainder,
            waste: TotalWaste {
                requests: sum(|it| it.waste.requests),
                replicas: sum(|it| it.waste.replicas),
                nodes: pools.iter().map(|pool| pool.unrequested).sum(),
            },
            groups: Subtotal::by(rows, |row| row.group.as_ref()),
        }
    }
}
