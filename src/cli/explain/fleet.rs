//! What all scalers save, and which of them need attention. No I/O.

use std::collections::BTreeMap;

use kube::{ResourceExt, api::DynamicObject};
use serde::{Deserialize, Serialize};

use crate::{
    api::{Concern, Mode, PredictiveScalerSpec, PredictiveScalerStatus, Saved},
    cli::output,
    prices::Prices,
    series::{Span, Unit},
};

/// Three times the longest wait between two writes of a status.
const SILENCE: Span = Span::minutes(15);

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct FleetSummary {
    totals: Totals,
    namespaces: BTreeMap<String, Totals>,
    attention: Vec<Attention>,
    prices: Prices,
}

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
struct Totals {
    scalers: usize,
    observing: usize,
    promises_kept: usize,
    promises_judged: usize,
    need_attention: usize,
    saved: Saving,
    could_have_saved: Saving,
}

/// Cores, GiB and money a month are means over each scaler's own hours.
#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
struct Saving {
    cores: f64,
    memory_gib: f64,
    money_per_month: f64,
    core_hours: f64,
    gibibyte_hours: f64,
    money: f64,
}

#[derive(Serialize)]
struct Attention {
    namespace: String,
    name: String,
    reason: String,
    message: String,
}

impl FleetSummary {
    pub fn of(scalers: &[DynamicObject], prices: Prices, now: i64) -> Self {
        let mut fleet = Self { prices, ..Self::default() };
        for scaler in scalers {
            let spec = PredictiveScalerSpec::deserialize(&scaler.data["spec"]).ok().and_then(|it| it.validate().ok());
            let status = PredictiveScalerStatus::deserialize(&scaler.data["status"]).unwrap_or_default();
            let concern = neglect(&status, now).or_else(|| status.concern(spec.as_ref()));
            let keeps = spec.as_ref().and_then(|spec| status.keeps_promise(spec));
            let mode = status.savings.as_ref().map(|it| it.mode).or(spec.map(|spec| spec.mode));
            let is_observing = mode == Some(Mode::Observe);
            let sums = status.savings.as_ref().map(|savings| savings.totals()).unwrap_or_default();
            let namespace = scaler.namespace().unwrap_or_default();
            for totals in [&mut fleet.totals, fleet.namespaces.entry(namespace.clone()).or_default()] {
                totals.scalers += 1;
                totals.observing += usize::from(is_observing);
                totals.promises_kept += usize::from(keeps == Some(true));
                totals.promises_judged += usize::from(keeps.is_some());
                totals.need_attention += usize::from(concern.is_some());
                totals.saved.add(sums.saved, !is_observing, &fleet.prices);
                totals.could_have_saved.add(sums.could_have_saved, is_observing, &fleet.prices);
            }
            let name = scaler.name_any();
            fleet.attention.extend(concern.map(|Concern { reason, message }| Attention {
                namespace,
                name,
                reason,
                message,
            }));
        }
        fleet
    }

    pub fn text(&self) -> String {
        let Totals { scalers, observing, promises_kept, promises_judged, need_attention, .. } = self.totals;
        if scalers == 0 {
            return "There are no PredictiveScalers here; `foresail survey --manifests DIR` writes some.".to_owned();
        }
        let currency = &self.prices.currency;
        let rates = |it: &Saving| {
            format!("{:.1} cores, {:.1} GiB and {:.0} {currency} a month", it.cores, it.memory_gib, it.money_per_month)
        };
        let sums = |it: &Saving| {
            let [cores, memory] = [it.core_hours, it.gibibyte_hours].map(|hours| Unit::Plain.show(hours));
            format!("{cores} core-hours, {memory} GiB-hours and {:.2} {currency}", it.money)
        };
        let (saved, could) = (&self.totals.saved, &self.totals.could_have_saved);
        let lines = [
            ("Scalers", format!("{scalers}, of which {observing} only observe")),
            ("Saving", rates(saved)),
            ("Saved so far", sums(saved)),
            ("Could save", format!("{} more, by those that observe", rates(could))),
            ("Could have saved", format!("{}, in Observe mode", sums(could))),
            ("Promises kept", format!("{promises_kept} of {promises_judged}")),
            ("Need attention", need_attention.to_string()),
        ];
        let mut sections =
            vec![output::table(&lines.map(|(name, text)| vec![name.to_owned(), text])), self.by_namespace()];
        if !self.attention.is_empty() {
            let row =
                |it: &Attention| (vec![format!("{}/{}", it.namespace, it.name), it.reason.clone()], it.message.clone());
            let headings = ["Needs attention", "Reason"].map(String::from).into();
            sections.push(output::table_with_remarks(headings, self.attention.iter().map(row).collect()));
        }
        sections.push(self.prices.note());
        sections.join("\n\n")
    }

    fn by_namespace(&self) -> String {
        let headings = [
            "Namespace",
            "Scalers",
            "Cores",
            "GiB",
            "A month",
            "So far",
            "Could save a month",
            "Promises kept",
            "Attention",
        ];
        let mut namespaces: Vec<_> = self.namespaces.iter().collect();
        namespaces.sort_by(|(_, a), (_, b)| b.saved.money_per_month.total_cmp(&a.saved.money_per_month));
        let row = |(name, it): (&String, &Totals)| {
            vec![
                name.clone(),
                it.scalers.to_string(),
                format!("{:.1}", it.saved.cores),
                format!("{:.1}", it.saved.memory_gib),
                format!("{:.0}", it.saved.money_per_month),
                format!("{:.2}", it.saved.money),
                format!("{:.0}", it.could_have_saved.money_per_month),
                format!("{} of {}", it.promises_kept, it.promises_judged),
                it.need_attention.to_string(),
            ]
        };
        let rows = std::iter::once(headings.map(String::from).into()).chain(namespaces.into_iter().map(row));
        output::table(&rows.collect::<Vec<_>>())
    }
}

impl Saving {
    /// A saving that has stopped stays in the sums, and leaves the rates.
    fn add(&mut self, saved: Saved, goes_on: bool, prices: &Prices) {
        self.core_hours += saved.core_hours;
        self.gibibyte_hours += saved.gibibyte_hours;
        self.money = prices.per_month(self.core_hours, self.gibibyte_hours) / Prices::HOURS_IN_A_MONTH;
        if goes_on && saved.hours > 0.0 {
            self.cores += saved.core_hours / saved.hours;
            self.memory_gib += saved.gibibyte_hours / saved.hours;
            self.money_per_month = prices.per_month(self.cores, self.memory_gib);
        }
    }
}

/// An operator that is down leaves a status that looks well.
fn neglect(status: &PredictiveScalerStatus, now: i64) -> Option<Concern> {
    let samples = status.metrics.iter().filter(|it| it.error.is_none()).filter_map(|it| it.last_sample_time.as_ref());
    let is_stale = samples.map(|time| time.0.as_second()).max().is_some_and(|at| now - at > SILENCE.secs());
    (status.conditions.is_empty() || is_stale).then(|| Concern {
        reason: "Unattended".to_owned(),
        message: "no operator has reported on it lately; check that Foresail runs and serves this namespace".to_owned(),
    })
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    const NOW: i64 = 1_800_000_000;

    /// It has saved two cores and four GiB for 730 hours, and could have saved one core before that.
    fn scaler(namespace: &str, name: &str, mode: &str, kept: f64, silent_for: i64) -> DynamicObject {
        let time = jiff::Timestamp::from_second(NOW - silent_for).unwrap();
        let saved = |hours: f64, cores: f64| json!({"hours": hours, "replicaHours": 0, "coreHours": cores * hours, "gibibyteHours": 2.0 * cores * hours});
        let status = json!({
            "promiseKept": kept,
            "conditions": [{"type": "Ready", "status": "True", "reason": "Scaling", "message": "", "lastTransitionTime": time}],
            "metrics": [{"name": "CPU", "history": "1d", "lastSampleTime": time}],
            "savings": {"since": time, "mode": mode, "hours": 5, "replicaHours": 1, "hpaReplicaHours": 1, "comparedWith": "", "baseline": {"targets": {}},
                "totals": {"saved": saved(730.0, 2.0), "couldHaveSaved": saved(73.0, 1.0)}},
        });
        let metadata = json!({"namespace": namespace, "name": name});
        serde_json::from_value(
            json!({"metadata": metadata, "spec": {"maxReplicas": 9, "mode": mode}, "status": status}),
        )
        .unwrap()
    }

    #[test]
    fn totals_add_up_by_namespace_and_a_scaler_that_now_observes_keeps_what_it_saved() {
        let scalers = [
            scaler("shop", "web", "Active", 99.5, 0),
            scaler("shop", "api", "Observe", 90.0, 0),
            scaler("blog", "web", "Active", 100.0, 3_600),
        ];
        let prices = Prices { core_per_month: 10.0, gib_per_month: 1.0, ..Prices::default() };
        let fleet = FleetSummary::of(&scalers, prices, NOW);
        let figures = json!(fleet);
        let shop = &figures["namespaces"]["shop"];
        let read = |saving: &Value| ["cores", "moneyPerMonth", "money"].map(|name| saving[name].as_f64().unwrap());
        assert_eq!(read(&figures["totals"]["saved"]), [4.0, 48.0, 72.0]);
        assert_eq!([read(&shop["saved"]), read(&shop["couldHaveSaved"])], [[2.0, 24.0, 48.0], [1.0, 12.0, 2.4]]);
        assert_eq!(json!([shop["promisesKept"], shop["promisesJudged"], shop["needAttention"]]), json!([1, 2, 1]));
        let reasons: Vec<_> = fleet.attention.iter().map(|it| it.reason.as_str()).collect();
        assert_eq!(reasons, ["PromiseBroken", "Unattended"]);
        assert!(fleet.text().contains("4.0 cores, 8.0 GiB and 48 USD a month"), "{}", fleet.text());
    }
}
