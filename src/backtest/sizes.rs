//! What sizing the request came to, beside one request that never changes.

use serde::Serialize;

use super::{Backtest, Replay};
use crate::series::{Span, Unit, stats};

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct SizedRequests {
    pub mean_request: f64,
    pub resizes_per_day: f64,
    /// The least that keeps the promise with no resize and no scaling, in hindsight.
    pub fixed_request: f64,
    pub fixed_replicas: u32,
}

impl Backtest<'_> {
    /// `None` unless the request is sized.
    pub fn sized_requests(&self, replay: &Replay) -> Option<SizedRequests> {
        let rule = self.settings.sizes.first()?;
        let settings = &self.settings;
        let requests = replay.requests.get(self.warmup..)?;
        let days = self.history.step().times(requests.len()).secs() as f64 / Span::DAY.secs() as f64;
        let scorer = self.scorer();
        let mut needs: Vec<f64> = scorer.scored().map(|(bin, _)| scorer.need()[bin]).collect();
        needs.sort_unstable_by(|a, b| b.total_cmp(a));
        let need = *needs.get((self.promised_breach() * needs.len() as f64) as usize)?;
        let fixed_replicas = (need.ceil() as u32).clamp(settings.min, settings.max).max(1);
        Some(SizedRequests {
            mean_request: stats::mean(requests.iter().map(|request| *request as f32))?.into(),
            resizes_per_day: requests.windows(2).filter(|pair| pair[0] != pair[1]).count() as f64 / days,
            fixed_request: ((1e3 * need * self.unit_capacity / f64::from(fixed_replicas)).ceil() / 1e3)
                .max(rule.least(self.unit_capacity)),
            fixed_replicas,
        })
    }
}

impl SizedRequests {
    pub fn note(&self, today: f64) -> String {
        let [today, mean, fixed] = [today, self.mean_request, self.fixed_request].map(|it| Unit::Plain.show(it));
        format!(
            "The request is {mean} on average, where today's is {today}, with {:.1} resizes a day. A fixed request of {fixed} would have kept the promise, at a count of {}.",
            self.resizes_per_day, self.fixed_replicas
        )
    }
}
