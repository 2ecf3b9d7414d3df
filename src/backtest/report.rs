//! The charts of a backtest and of an evaluation.

use super::{
    Backtest, Comparison, Score,
    evaluation::{Evaluation, Trial},
    page::{Chart, Line, Style},
};
use crate::forecast::accuracy::Accuracy;

impl Backtest<'_> {
    /// The confidences that allow four times and a quarter of the promised breach.
    pub fn neighbouring_confidences(&self) -> [f64; 2] {
        [4.0, 0.25].map(|times| (1.0 - times * self.promised_breach()).clamp(0.5, 0.9999))
    }

    pub fn charts(&self, comparison: &Comparison, load_name: &str) -> Vec<Chart> {
        let mut ours = vec![comparison.foresail.score];
        ours.extend(comparison.replay.other_plans.iter().map(|(plan, requests)| self.scorer_for(requests).score(plan)));
        let trade_off = comparison.sized.is_none().then(|| trade_off(ours, &comparison.hpa_frontier));
        [Some(self.timeline(comparison, load_name)), self.requests(comparison), trade_off]
            .into_iter()
            .flatten()
            .collect()
    }

    fn requests(&self, Comparison { replay, sized, .. }: &Comparison) -> Option<Chart> {
        let fixed = sized.as_ref()?.0.fixed_request;
        let bins = self.warmup + 1..self.history.len();
        let line = |name, value: &dyn Fn(usize) -> f64| {
            Line::new(name, Style::Line, bins.clone().map(|bin| (self.history.time(bin) as f64, value(bin))))
        };
        let series = vec![line("Request", &|bin| replay.requests[bin - 1]), line("The best fixed size", &|_| fixed)];
        Some(Chart { title: "The request of a pod".to_owned(), unit: "cores".to_owned(), series, ..Chart::default() })
    }

    fn timeline(&self, comparison: &Comparison, load_name: &str) -> Chart {
        let scorer = self.scorer_for(&comparison.replay.requests);
        let replay = &comparison.replay;
        let time = |bin: usize| self.history.time(bin) as f64;
        let along = |value: &dyn Fn(usize) -> f64| {
            (self.warmup + 1..self.history.len()).map(|bin| (time(bin), value(bin))).collect::<Vec<_>>()
        };
        let load = |bin: usize| f64::from(self.history.load()[bin]);
        let breaches = scorer.scored().filter(|&(bin, need)| need > scorer.ready(&replay.plan, bin));
        let series = vec![
            Line::new(load_name, Style::Area, along(&load)),
            Line::new("Upper bound", Style::Line, along(&|bin| f64::from(replay.bounds[bin - 1]))),
            Line::new(
                "Ready capacity at the threshold",
                Style::Line,
                along(&|bin| f64::from(scorer.ready(&replay.plan, bin)) * scorer.size(bin) * self.served_by_each()),
            ),
            Line::new("Above the threshold", Style::Alarms, breaches.map(|(bin, _)| (time(bin), load(bin)))),
        ];
        Chart { title: "Load, bound and capacity".to_owned(), unit: load_name.to_owned(), series, ..Chart::default() }
    }
}

fn trade_off(ours: Vec<Score>, hpas: &[Score]) -> Chart {
    let widest = 1.5 * ours.iter().map(|score| score.breach).fold(0.01, f64::max);
    let curve = |name: &str, mut scores: Vec<Score>| {
        scores.sort_by(|a, b| a.breach.total_cmp(&b.breach));
        Line::new(name, Style::Curve, scores.iter().map(|score| (100.0 * score.breach, score.bill)))
    };
    let near = hpas.iter().copied().filter(|score| score.breach <= widest).collect();
    let series = vec![curve("Foresail at three confidences", ours), curve("The best HPAs in hindsight", near)];
    Chart {
        title: "Mean replicas against breach".to_owned(),
        across: Some("Time above the threshold (%)"),
        unit: "replicas".to_owned(),
        series,
        ..Chart::default()
    }
}

impl Evaluation<'_> {
    pub fn charts(&self, trials: &[Trial], accuracies: &[Accuracy], load_name: &str) -> Vec<Chart> {
        let point = |(bin, value): (usize, f32)| (self.history.time(bin) as f64, f64::from(value));
        let load = Line::new(
            load_name,
            Style::Area,
            self.history.load().iter().copied().enumerate().skip(self.tested_from).map(point),
        );
        let forecasts = trials
            .iter()
            .map(|trial| Line::new(trial.model.to_string(), Style::Line, self.farthest(trial).into_iter().map(point)));
        let title = format!("Forecasts made {} ahead", self.history.step().times(self.horizon));
        let errors = trials.iter().zip(accuracies).map(|(trial, accuracy)| {
            Line::new(
                trial.model.to_string(),
                Style::Curve,
                (1..).map(f64::from).zip(accuracy.rmse_by_step.iter().copied()),
            )
        });
        let by_step = (self.horizon > 1).then(|| Chart {
            title: "RMSE by step ahead".to_owned(),
            across: Some("Steps ahead"),
            unit: load_name.to_owned(),
            series: errors.collect(),
            ..Chart::default()
        });
        std::iter::once(Chart {
            title,
            unit: load_name.to_owned(),
            series: std::iter::once(load).chain(forecasts).collect(),
            ..Chart::default()
        })
        .chain(by_step)
        .collect()
    }
}
