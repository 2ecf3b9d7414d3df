//! A workload's chart: what its load needed, and what each scaler gives it.

use super::{
    replay::{ReplayPlan, Replayer},
    sizes::Cpu,
};
use crate::backtest::page::{Line, Style};

/// About one to two pixels. A cluster's charts are all on one page.
const MAX_POINTS: usize = 512;

pub struct Timeline {
    pub unit: &'static str,
    pub series: Vec<Line>,
}

impl Timeline {
    /// The chart of the load that the row is judged by. That is in cores where they are sized, since the count may then
    /// never change.
    pub fn of(
        replayer: &Replayer<'_>,
        cpu: Option<&Cpu>,
        now: &ReplayPlan,
        foresail: &ReplayPlan,
        ran: &[f32],
    ) -> Self {
        let backtest = &replayer.backtest;
        let history = backtest.history;
        let scorer = backtest.scorer();
        let bins: Vec<usize> = (backtest.warmup + 1..history.len()).collect();
        let series = |name: &str, style, value: &dyn Fn(usize) -> f64| {
            let peak = |bins: &[usize]| bins.iter().map(|&bin| value(bin)).fold(f64::NAN, f64::max);
            let parts = bins.chunks(bins.len().div_ceil(MAX_POINTS).max(1));
            Line::new(name, style, parts.map(|part| (history.time(part[0]) as f64, peak(part))))
        };
        let cpu = if replayer.goes_by_cpu() { cpu } else { None };
        let pod = cpu.map_or(1.0, |cpu| cpu.bounds.template);
        let given = |plan: &ReplayPlan, bin: usize| {
            f64::from(plan.counts[bin - 1]) * cpu.and(plan.requests.get(bin - 1)).unwrap_or(&pod)
        };
        let need = |bin: usize| pod * scorer.need()[bin];
        let mut all = vec![
            series("Needed at the threshold", Style::Area, &need),
            series("Foresail", Style::Line, &|bin| given(foresail, bin)),
            series("Now", Style::Line, &|bin| given(now, bin)),
        ];
        if !ran.is_empty() {
            all.push(series("Really ran", Style::Line, &|bin| pod * f64::from(ran[bin])));
        }
        Self { unit: if cpu.is_some() { "cores" } else { "replicas" }, series: all }
    }
}
