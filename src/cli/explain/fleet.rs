//! What all scalers save, and which of them need attention. No I/O.

use std::collections::BTreeMap;

use serde::Serialize;

use super::row::{Saving, WorkloadRow};
use crate::{
    api::{Concern, PromiseState},
    cli::output,
    prices::Prices,
    series::Unit,
    text::csv,
};

/// Of the scalers that share one cause. The rows have all.
const MAX_NAMED: usize = 5;

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct FleetSummary {
    totals: Totals,
    namespaces: BTreeMap<String, Totals>,
    groups: BTreeMap<String, Totals>,
    attention: Vec<Attention>,
    workloads: Vec<WorkloadRow>,
    prices: Prices,
}

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
struct Totals {
    scalers: usize,
    observing: usize,
    /// Those that have less than a day in their mode, and so no rates.
    unrated: usize,
    promises_kept: usize,
    promises_broken: usize,
    promises_young: usize,
    promises_judged: usize,
    need_attention: usize,
    saved: Saving,
    could_have_saved: Saving,
}

#[derive(Serialize)]
struct Attention {
    namespace: String,
    name: String,
    #[serde(flatten)]
    concern: Concern,
}

impl FleetSummary {
    pub fn of(mut workloads: Vec<WorkloadRow>, prices: Prices) -> Self {
        let mut fleet = Self { prices, ..Self::default() };
        workloads.sort_by(|a, b| (&a.namespace, &a.workload).cmp(&(&b.namespace, &b.workload)));
        for (row, name) in workloads.iter().filter_map(|row| Some((row, row.scaler.clone()?))) {
            let namespace = row.namespace.clone();
            let group = row.group.clone().map(|group| fleet.groups.entry(group).or_default());
            let sums = [&mut fleet.totals, fleet.namespaces.entry(namespace.clone()).or_default()];
            sums.into_iter().chain(group).for_each(|totals| totals.add(row));
            fleet.attention.extend(row.risk.clone().map(|concern| Attention { namespace, name, concern }));
        }
        Self { workloads, ..fleet }
    }

    pub fn text(&self) -> String {
        let Totals { scalers, observing, unrated, need_attention, .. } = self.totals;
        if self.workloads.is_empty() {
            return "There are no PredictiveScalers here; a ScalingPolicy makes them.".to_owned();
        }
        let currency = &self.prices.currency;
        let rates = |it: &Saving| {
            format!("{:.1} cores, {:.1} GiB and {:.0} {currency} a month", it.cores, it.memory_gib, it.money_per_month)
        };
        let sums = |it: &Saving| {
            let [cores, memory] = [it.core_hours, it.gibibyte_hours].map(|hours| Unit::Plain.show(hours));
            format!("{cores} core-hours, {memory} GiB-hours and {:.2} {currency}", it.money)
        };
        let saved = &self.totals.saved;
        let could = &self.totals.could_have_saved;
        let has_rates = unrated < scalers;
        let lines = [
            ("Scalers", Some(format!("{scalers}, of which {observing} only observe"))),
            ("Saving", has_rates.then(|| rates(saved))),
            ("Saved so far", Some(sums(saved))),
            ("Could save", has_rates.then(|| format!("{} more, by those that observe", rates(could)))),
            ("Could have saved", Some(format!("{}, in Observe mode", sums(could)))),
            (
                "Too early",
                (unrated > 0).then(|| format!("{unrated} need a day in their mode to give a figure a month")),
            ),
            ("Promises", Some(self.totals.promises())),
            ("Need attention", Some(need_attention.to_string())),
        ];
        let lines: Vec<_> = lines.into_iter().filter_map(|(name, text)| Some(vec![name.to_owned(), text?])).collect();
        let groups = if self.groups.is_empty() { ("Namespace", &self.namespaces) } else { ("Group", &self.groups) };
        let sections = [output::table(&lines), self.causes(), subtotals(groups), self.rows(), self.prices.note()];
        sections.into_iter().filter(|section| !section.is_empty()).collect::<Vec<_>>().join("\n\n")
    }

    fn rows(&self) -> String {
        let headings = ["Workload", "Stage", "A month", "Promise", "At risk"].map(String::from).into();
        let row = |it: &WorkloadRow| {
            let money = it.money_per_month.map(|money| match it.is_observing {
                true if money <= -0.5 => format!("would cost {:.0} more", -money),
                false if money <= -0.5 => format!("costs {:.0} more", -money),
                true => format!("could save {:.0}", money.abs()),
                false => format!("saves {:.0}", money.abs()),
            });
            let kept = it.promise_kept.map(|kept| format!(", {kept}%")).unwrap_or_default();
            let promise = it.promise.map(|state| format!("{}{kept}", state.name()));
            let rest = [money, promise, it.risk.as_ref().map(|it| it.reason.clone())].map(Option::unwrap_or_default);
            let cells = [format!("{}/{}", it.namespace, it.workload), it.stage.to_owned()].into_iter().chain(rest);
            let remark = if it.stage == "Observing" { None } else { it.waits_for.clone() };
            (cells.collect(), remark.unwrap_or_default())
        };
        output::table_with_remarks(headings, self.workloads.iter().map(row).collect())
    }

    /// One entry for each reason, with the first scaler's message.
    fn causes(&self) -> String {
        let mut causes = BTreeMap::<&String, Vec<&Attention>>::new();
        self.attention.iter().for_each(|it| causes.entry(&it.concern.reason).or_default().push(it));
        let row = |(reason, alike): (&String, Vec<&Attention>)| {
            let names: Vec<_> =
                alike.iter().take(MAX_NAMED).map(|it| format!("{}/{}", it.namespace, it.name)).collect();
            let more = if alike.len() > MAX_NAMED { ", ..." } else { "" };
            let cells = vec![reason.clone(), alike.len().to_string(), names.join(", ") + more];
            (cells, format!("{}: {}", names[0], alike[0].concern.message))
        };
        match causes.into_iter().map(row).collect::<Vec<_>>() {
            rows if rows.is_empty() => String::new(),
            rows => output::table_with_remarks(["Needs attention", "Scalers", "Which"].map(String::from).into(), rows),
        }
    }

    pub fn csv(&self) -> anyhow::Result<String> {
        let headings = "namespace workload scaler policy group stage waits_for money_per_month money_saved promise promise_kept risk message";
        let row = |it: &WorkloadRow| {
            let figure = |figure: Option<f64>| figure.map(|figure| format!("{figure:.2}"));
            let cells = [
                Some(it.namespace.clone()),
                Some(it.workload.clone()),
                it.scaler.clone(),
                it.policy.clone(),
                it.group.clone(),
                Some(it.stage.to_owned()),
                it.waits_for.clone(),
                figure(it.money_per_month),
                figure(Some(it.saved.money)),
                it.promise.map(|state| state.name().to_owned()),
                figure(it.promise_kept),
                it.risk.as_ref().map(|it| it.reason.clone()),
                it.risk.as_ref().map(|it| it.message.clone()),
            ];
            cells.map(Option::unwrap_or_default).into()
        };
        csv::write(&headings.split(' ').collect::<Vec<_>>(), self.workloads.iter().map(row))
    }
}

fn subtotals((title, groups): (&str, &BTreeMap<String, Totals>)) -> String {
    let headings =
        [title, "Scalers", "Cores", "GiB", "A month", "So far", "Could save a month", "Promises", "Attention"];
    let mut groups: Vec<_> = groups.iter().collect();
    groups.sort_by(|(_, a), (_, b)| b.saved.money_per_month.total_cmp(&a.saved.money_per_month));
    let row = |(name, it): (&String, &Totals)| {
        let rate =
            |rate: f64, digits: usize| if it.unrated < it.scalers { format!("{rate:.digits$}") } else { "-".into() };
        vec![
            name.clone(),
            it.scalers.to_string(),
            rate(it.saved.cores, 1),
            rate(it.saved.memory_gib, 1),
            rate(it.saved.money_per_month, 0),
            format!("{:.2}", it.saved.money),
            rate(it.could_have_saved.money_per_month, 0),
            it.promises(),
            it.need_attention.to_string(),
        ]
    };
    let rows = std::iter::once(headings.map(String::from).into()).chain(groups.into_iter().map(row));
    output::table(&rows.collect::<Vec<_>>())
}

impl Totals {
    fn add(&mut self, row: &WorkloadRow) {
        let is = |state| usize::from(row.promise == Some(state));
        self.scalers += 1;
        self.observing += usize::from(row.is_observing);
        self.unrated += usize::from(row.money_per_month.is_none());
        self.promises_kept += is(PromiseState::Kept);
        self.promises_broken += is(PromiseState::Broken);
        self.promises_young += is(PromiseState::Young);
        self.promises_judged = self.promises_kept + self.promises_broken;
        self.need_attention += usize::from(row.risk.is_some());
        self.saved += row.saved;
        self.could_have_saved += row.could_have_saved;
    }

    fn promises(&self) -> String {
        format!("{} kept, {} broken, {} too young", self.promises_kept, self.promises_broken, self.promises_young)
    }
}

#[cfg(test)]
mod tests {
    use kube::api::DynamicObject;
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

    fn summary(scalers: &[DynamicObject]) -> FleetSummary {
        let prices = Prices { core_per_month: 10.0, gib_per_month: 1.0, ..Prices::default() };
        FleetSummary::of(scalers.iter().map(|it| WorkloadRow::of(it, &prices, NOW)).collect(), prices)
    }

    #[test]
    fn minutes_give_no_month_every_promise_is_counted_and_gpus_have_their_own_price() {
        let new = |name, kept| {
            let mut new = scaler("shop", name, "Observe", kept, 0);
            new.data["status"]["savings"]["hours"] = 0.1.into();
            new.data["status"]["savings"]["totals"]["couldHaveSaved"]["hours"] = 0.1.into();
            new
        };
        let fleet = summary(&[new("a", 100.0), new("b", 61.0), new("c", 61.0)]);
        let text = fleet.text();
        assert!(text.contains("0 kept, 2 broken, 1 too young") && !text.contains("USD a month"), "{text}");
        assert_eq!(text.matches("under the threshold 61%").count(), 1, "{text}");
        assert!(fleet.csv().unwrap().contains("shop,b,b,,,Observing,,,24.00,broken,61.00,PromiseBroken,"));

        let mut model = scaler("ml", "llm", "Active", 100.0, 0);
        model.data["status"]["savings"]["gpusPerPod"] = 2.into();
        model.data["status"]["savings"]["totals"]["saved"]["replicaHours"] = 365.into();
        assert_eq!(summary(&[model]).totals.saved.money_per_month, 600.0);
    }

    #[test]
    fn totals_add_up_by_namespace_and_a_scaler_that_now_observes_keeps_what_it_saved() {
        let scalers = [
            scaler("shop", "web", "Active", 99.5, 0),
            scaler("shop", "api", "Observe", 90.0, 0),
            scaler("blog", "web", "Active", 100.0, 3_600),
        ];
        let fleet = summary(&scalers);
        let figures = json!(fleet);
        let shop = &figures["namespaces"]["shop"];
        let read = |saving: &Value| ["cores", "moneyPerMonth", "money"].map(|name| saving[name].as_f64().unwrap());
        assert_eq!(read(&figures["totals"]["saved"]), [4.0, 48.0, 72.0]);
        assert_eq!([read(&shop["saved"]), read(&shop["couldHaveSaved"])], [[2.0, 24.0, 48.0], [1.0, 12.0, 2.4]]);
        assert_eq!(json!([shop["promisesKept"], shop["promisesJudged"], shop["needAttention"]]), json!([1, 2, 1]));
        let reasons: Vec<_> = fleet.attention.iter().map(|it| it.concern.reason.as_str()).collect();
        assert_eq!(reasons, ["Unattended", "PromiseBroken"]);
        assert!(fleet.text().contains("4.0 cores, 8.0 GiB and 48 USD a month"), "{}", fleet.text());
    }
}
