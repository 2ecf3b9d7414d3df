//! The API server cannot check a cron expression or a time zone, so it accepts specs that are invalid.

use super::{Forecast, PredictiveScalerSpec, ValidatedSpec};

impl PredictiveScalerSpec {
    /// The spec without the optional fields and the entries of lists that make it invalid. `None` if none of its
    /// metrics is valid, or a field that has no harmless default is not.
    pub fn salvage(&self) -> Option<ValidatedSpec> {
        let mut kept = Self {
            metrics: Vec::new(),
            forecast: Forecast::default(),
            schedules: Vec::new(),
            startup_time: None,
            warmup_time: None,
            recovery_time: None,
            change_cost: None,
            behavior: None,
            node_room: None,
            baseline: None,
            requests: None,
            ..self.clone()
        };
        let mut keep = |add: &dyn Fn(&mut Self)| {
            let mut next = kept.clone();
            add(&mut next);
            next.validate().map(|_| kept = next).is_ok()
        };
        let metrics = self.metrics.iter().filter(|metric| keep(&|spec| spec.metrics.push((*metric).clone())));
        if metrics.count() == 0 && !self.metrics.is_empty() {
            return None;
        }
        let forecast = &self.forecast;
        // The step comes first, since it bounds other times.
        let fields: [&dyn Fn(&mut Self); 15] = [
            &|spec| spec.forecast.step.clone_from(&forecast.step),
            &|spec| spec.forecast.history.clone_from(&forecast.history),
            &|spec| spec.forecast.model.clone_from(&forecast.model),
            &|spec| spec.forecast.candidates.clone_from(&forecast.candidates),
            &|spec| spec.forecast.seasons.clone_from(&forecast.seasons),
            &|spec| spec.forecast.time_zone.clone_from(&forecast.time_zone),
            &|spec| spec.forecast.retrain_interval.clone_from(&forecast.retrain_interval),
            &|spec| spec.startup_time.clone_from(&self.startup_time),
            &|spec| spec.warmup_time.clone_from(&self.warmup_time),
            &|spec| spec.recovery_time.clone_from(&self.recovery_time),
            &|spec| spec.change_cost.clone_from(&self.change_cost),
            &|spec| spec.behavior.clone_from(&self.behavior),
            &|spec| spec.node_room.clone_from(&self.node_room),
            &|spec| spec.baseline.clone_from(&self.baseline),
            &|spec| spec.requests.clone_from(&self.requests),
        ];
        fields.into_iter().for_each(|field| _ = keep(field));
        forecast.covariates.iter().for_each(|one| _ = keep(&|spec| spec.forecast.covariates.push(one.clone())));

        let mut valid = kept.validate().ok()?;
        let zone = &valid.settings.forecast.zone;
        valid.settings.schedules =
            self.schedules.iter().filter_map(|schedule| schedule.validate("", zone).ok()).collect();
        Some(valid)
    }
}
