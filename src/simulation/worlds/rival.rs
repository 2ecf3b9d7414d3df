//! The same world under the HPA that a careful user has. It judges by what users feel: load unserved, and the bill.

use super::{
    rules::{AFTERMATH, Breach, Rule, metric_for_hpa},
    scenario::{DURATION, Scenario},
};
use crate::{
    policy::{HPA_SYNC, HPA_TOLERANCE, HpaController, HpaRule, Settings},
    simulation::app::App,
};

/// The lowest that users commonly choose, so the hardest to match in service.
const TARGET: f64 = 0.5;
/// The share of the load that is unserved in an outage.
const OUTAGE: f64 = 0.03;
/// In seconds: for how long pods must stand flat before any scaler can take them for saturated.
const TO_NOTICE: i64 = 60;
/// The scaler's bill over the rival's, or a fixed count's. It may buy ahead for rises, and it doubles the count of saturated pods.
const MAX_BILL: f64 = 2.0;

pub struct Rival {
    pub app: App,
    hpa: (HpaRule, HpaController),
    reads_query: bool,
    /// The seconds that an outage may last with no pod added: to notice it, and for pods on their way to show.
    patience: i64,
    /// Since when the scaler alone has had an outage and added no pod, and its count at that time.
    outage: Option<(i64, u32)>,
    /// Whether pods have had room to spare since the last mishap. Those that are at a ceiling under a core from the
    /// operator's first sample on look like idle ones, which most HPAs leave alone.
    has_had_room: bool,
    /// Replica-seconds, and core-seconds unserved: the scaler's, and then the rival's.
    pub bills: [f64; 2],
    pub unserved: [f64; 2],
    /// The outages that the scaler answered in time.
    pub answers: u64,
}

impl Rival {
    pub fn new(scenario: &Scenario, settings: &Settings, app: &App) -> Self {
        let behavior = settings.behavior.clone().with_tolerance(HPA_TOLERANCE);
        let slowest_rate = behavior.up.rates.iter().map(|rate| rate.period).max().unwrap_or_default();
        let to_show = app.workload.template.startup + 3 * scenario.resolution + HPA_SYNC.secs();
        Self {
            app: app.clone(),
            patience: TO_NOTICE + to_show + behavior.up.window.secs() + slowest_rate.secs(),
            hpa: (HpaRule { min: settings.min, max: settings.max, behavior }, HpaController::default()),
            reads_query: scenario.reads_query,
            outage: None,
            has_had_room: false,
            bills: [0.0; 2],
            unserved: [0.0; 2],
            answers: 0,
        }
    }

    /// `calm` is the time since the last mishap.
    pub fn watch(&mut self, now: i64, own: &App, calm: i64) -> Result<(), Breach> {
        self.step(now);
        for (side, app) in [own, &self.app].into_iter().enumerate() {
            self.bills[side] += f64::from(app.workload.replicas);
            self.unserved[side] += app.workload.unserved;
        }
        let load = own.load.at(now - 1);
        let count = own.workload.replicas;
        let is_alone = own.workload.unserved > OUTAGE * load && self.app.workload.unserved <= 1e-9;
        let has_room = now - own.workload.throttled_at > AFTERMATH;
        self.has_had_room = calm > AFTERMATH && (self.has_had_room || has_room);
        let can_be_known = self.has_had_room || own.workload.template.ceiling >= 1.0;
        // A query's load is not served with CPU.
        let is_outage = is_alone && can_be_known && !self.reads_query && count < self.hpa.0.max && calm > AFTERMATH;
        self.answers += u64::from(self.outage.take_if(|(_, before)| count > *before).is_some());
        self.outage = is_outage.then(|| self.outage.unwrap_or((now, count)));
        if self.outage.is_some_and(|(since, _)| now - since > self.patience) {
            let (share, pods) = (100.0 * own.workload.unserved / load, self.app.workload.replicas);
            let story =
                format!("{count} pods leave {share:.0}% of the load unserved, and the HPA's {pods} serve it all");
            return Err((Rule::NoOutageThatAnHpaAvoids, format!("for {} s {story}", self.patience)));
        }
        Ok(())
    }

    fn step(&mut self, now: i64) {
        self.app.step(now);
        if now % HPA_SYNC.secs() == 0 {
            let metric = metric_for_hpa(&self.app, self.reads_query, TARGET, now);
            self.app.workload.replicas = self.hpa.1.sync(&self.hpa.0, now, self.app.workload.replicas, [metric]).0;
        }
    }

    /// A scaler that keeps the promise through bursts may cost much more than an HPA, but not than a fixed count for
    /// the peak. A rival that saves by leaving more of the load unserved is no measure.
    pub fn check_bill(&self, pods_for_peak: u32) -> Result<(), Breach> {
        let ratio = self.bills[0] / self.bills[1];
        let is_above_fixed = self.bills[0] > MAX_BILL * f64::from(pods_for_peak) * DURATION as f64;
        if ratio > MAX_BILL && is_above_fixed && self.unserved[0] >= self.unserved[1] {
            return Err((Rule::CostsLittleMoreThanAnHpa, format!("it costs {ratio:.1} times as much as the HPA")));
        }
        Ok(())
    }
}
