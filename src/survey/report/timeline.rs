//! A workload's chart: the replicas that its load needed, and those that each scaler gives it.

use crate::backtest::{
    Backtest,
    page::{Series, Style},
};

/// About one to a pixel. A cluster's charts are all on one page.
const MOST_POINTS: usize = 1_024;

pub struct Timeline(pub Vec<Series>);

impl Timeline {
    pub fn of(backtest: &Backtest<'_>, now: &[u32], foresail: &[u32], ran: &[f32]) -> Self {
        let (history, scorer) = (backtest.history, backtest.scorer());
        let bins: Vec<usize> = (backtest.warmup + 1..history.len()).collect();
        let series = |name: &str, style, value: &dyn Fn(usize) -> f64| {
            let peak = |bins: &[usize]| bins.iter().map(|&bin| value(bin)).fold(f64::NAN, f64::max);
            let parts = bins.chunks(bins.len().div_ceil(MOST_POINTS).max(1));
            Series::new(name, style, parts.map(|part| (history.time(part[0]) as f64, peak(part))))
        };
        let mut all = vec![
            series("Replicas needed at the threshold", Style::Area, &|bin| scorer.need()[bin]),
            series("Foresail", Style::Line, &|bin| foresail[bin - 1].into()),
            series("Now", Style::Line, &|bin| now[bin - 1].into()),
        ];
        if ran.iter().any(|count| !count.is_nan()) {
            all.push(series("Really ran", Style::Line, &|bin| ran.get(bin).map_or(f64::NAN, |&count| count.into())));
        }
        Self(all)
    }
}
