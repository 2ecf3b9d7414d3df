//! The rules for a world in which requests are sized. A count alone means nothing there, so they are about cores.

use super::{
    rules::{AFTERMATH, Breach, MAX_BOUND, ONE_PASS, Rule, SETTLING, load_that_samples_show},
    scenario::Scenario,
};
use crate::{api::PredictiveScalerSpec, policy::Settings, simulation::app::App};

/// A sample, a bin and a pass, and then time for the rate limits.
const CATCHING_UP: i64 = 10 * 60;

pub struct SizeReferee {
    settings: Settings,
    /// The size of each pod in the last second, and since when too few cores have been asked for, with the need then.
    sizes: Vec<(u32, f64)>,
    short_since: Option<(i64, f64)>,
    /// The counts and resizes since the world came to rest.
    moves_at_rest: u32,
    count: u32,
    /// When the count last rose.
    rose_at: i64,
    pub checks: u64,
}

impl SizeReferee {
    pub fn new(scenario: &Scenario) -> Self {
        let spec: PredictiveScalerSpec = serde_json::from_value(scenario.scaler["spec"].clone()).unwrap();
        let settings = spec.validate().unwrap().settings;
        Self { settings, sizes: Vec::new(), short_since: None, moves_at_rest: 0, count: 0, rose_at: 0, checks: 0 }
    }

    /// The times are those since anything went wrong, and since then or the last change of the load.
    pub fn watch(&mut self, now: i64, app: &App, since_mishap: i64, calm: i64) -> Result<(), Breach> {
        let workload = &app.workload;
        let sizes: Vec<(u32, f64)> = workload.pods.iter().map(|pod| (pod.id, pod.template.request)).collect();
        let before = std::mem::replace(&mut self.sizes, sizes);
        let was = |id: u32| before.iter().find(|(known, _)| *known == id).map(|(_, size)| *size);
        // A request beyond what a pod can use serves nothing.
        let usable = workload.template.limit.unwrap_or(f64::INFINITY).min(workload.template.ceiling);
        let shrank = self.sizes.iter().any(|(id, size)| was(*id).is_some_and(|was| *size < was.min(usable)));
        // A new pod that gets the size of the others is no new decision.
        let is_decided = |size: f64| before.iter().all(|(_, other)| *other != size);
        let grew = self.sizes.iter().any(|(id, size)| was(*id).is_some_and(|was| *size > was) && is_decided(*size));
        let earlier_count = std::mem::replace(&mut self.count, workload.replicas);

        let mean = self.sizes.iter().map(|(_, size)| size).sum::<f64>() / self.sizes.len().max(1) as f64;
        let cores = f64::from(workload.replicas) * mean;
        let (load, _) = load_that_samples_show(app, now);
        let most = f64::from(self.settings.max) * usable.min(workload.room) * 0.99;
        let need = (load / self.settings.threshold).min(most);
        let story = || format!("{} pods of {mean:.3} cores, and the load needs {need:.3}", workload.replicas);

        // A pod that has only just settled comes down to a size that the count already allows for.
        let is_short = cores < need && since_mishap > AFTERMATH;
        self.checks += u64::from(shrank);
        if is_short && self.short_since.is_none() && (shrank || workload.replicas < earlier_count) {
            return Err((Rule::SizesCoverTheNeed, format!("it went down to {}", story())));
        }
        // Whatever follows samples stays behind a ramp, so it is the need of that time that must be met.
        self.short_since = is_short.then(|| self.short_since.filter(|(_, then)| cores < *then).unwrap_or((now, need)));
        if self.short_since.is_some_and(|(since, _)| now - since > CATCHING_UP) {
            return Err((Rule::SizesCoverTheNeed, format!("for ten minutes it has had {}", story())));
        }
        // Falling margins may lower both again and again. Only a rise would be one answering the other.
        let rises = grew || (workload.replicas > earlier_count && !self.goes_on_climbing(now, cores, app));
        self.moves_at_rest = if calm < SETTLING { 0 } else { self.moves_at_rest + u32::from(rises) };
        match self.moves_at_rest {
            ..=3 => Ok(()),
            _ => {
                Err((Rule::SizesCoverTheNeed, format!("count and size keep rising under a constant load: {}", story())))
            }
        }
    }

    /// A rate limit makes many rises of one. They count as one while a forecast of the true load may need that many cores.
    fn goes_on_climbing(&mut self, now: i64, cores: f64, app: &App) -> bool {
        let period = self.settings.behavior.up.rates.iter().map(|rate| rate.period.secs()).max().unwrap_or(0);
        let pause = now - std::mem::replace(&mut self.rose_at, now);
        pause <= period + ONE_PASS && cores <= MAX_BOUND * app.load.highest() / self.settings.threshold
    }
}
