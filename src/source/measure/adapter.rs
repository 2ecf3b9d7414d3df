//! From an adapter's values to a total, and what that is worth.

use std::collections::BTreeMap;

use super::{
    Measurement, PodSet,
    metric::no_ready_pods,
    pod_set::{Member, PodState},
    sample::silence,
};
use crate::{
    fault::Fault,
    policy::{HoldReason, Reading, Supply, thresholds::FRESH},
    series::Span,
};

pub struct AdapterValue {
    /// The name of the pod or other object that it describes.
    pub object: String,
    pub amount: Option<f64>,
    pub at: Option<i64>,
}

impl AdapterValue {
    /// The value, if it is valid, with its age in seconds.
    fn valid(&self, now: i64) -> Option<(f64, i64)> {
        Some((self.amount?, now.saturating_sub(self.at?).max(0))).filter(|(_, age)| *age <= FRESH.secs())
    }
}

/// The sum of all values. With a census, that is each pod's share.
pub fn measure_total(values: &[AdapterValue], per_pod: Option<&PodSet>, supply: Supply, now: i64) -> Measurement {
    let valid: Vec<(f64, i64)> = values.iter().filter_map(|value| value.valid(now)).collect();
    let fault = (valid.len() < values.len() || values.is_empty()).then(|| {
        let message =
            format!("the adapter lacks a valid value from the last {FRESH}; check its source and the selector");
        Fault::waiting(if valid.is_empty() { "NoSamples" } else { "PartialSamples" }, message)
    });
    let (serving, possible) = per_pod.map_or((1, 1), |pod_set| (pod_set.serving().max(1), sharers(pod_set)));
    let sum: f64 = valid.iter().map(|(amount, _)| amount).sum();
    conclude(&valid, [serving, possible].map(|pods| sum * f64::from(pods)), supply, fault, Span::default())
}

/// The sum over a workload's own pods.
pub fn measure_pods(values: &[AdapterValue], pod_set: &PodSet, supply: Supply, tick: Span) -> Measurement {
    let by_pod: BTreeMap<&str, &AdapterValue> = values.iter().map(|value| (value.object.as_str(), value)).collect();
    let value = |member: &Member| by_pod.get(member.pod.name.as_str())?.valid(pod_set.now);
    let valid: Vec<(f64, i64)> =
        pod_set.with(PodState::Serving).chain(pod_set.with(PodState::Lapsed)).filter_map(value).collect();
    let unsampled = pod_set.with(PodState::Serving).filter(|member| value(member).is_none());
    let is_overdue = |member: &&Member| pod_set.now - member.pod.readiness_changed > FRESH.secs();
    let serving = pod_set.serving() as usize;
    let awaited = unsampled.clone().count();
    let fault = match serving {
        0 => Some(no_ready_pods()),
        _ if valid.is_empty() => silence(serving, serving, "pods"),
        _ => silence(unsampled.filter(is_overdue).count(), serving, "pods"),
    };
    let sum: f64 = valid.iter().map(|(amount, _)| amount).sum();
    // Pods without a value, and those that have just gone, may carry as much as the others.
    let unseen = (awaited + pod_set.departures.len()) as f64 * sum / valid.len().max(1) as f64;
    conclude(&valid, [sum, sum + unseen], supply, fault, tick.times(3))
}

/// A value that is a mean over a window still tells of the pods that have just gone.
fn sharers(pod_set: &PodSet) -> u32 {
    (pod_set.serving() + pod_set.departures.len() as u32).max(1)
}

fn conclude(
    valid: &[(f64, i64)],
    range: [f64; 2],
    supply: Supply,
    fault: Option<Fault>,
    patience: Span,
) -> Measurement {
    let [demand, at_most] = range;
    let oldest = valid.iter().map(|(_, age)| Span::seconds(*age)).max();
    let reading = oldest.map(|age| {
        let mut reading = Reading::exact(demand, supply);
        reading.age = age;
        reading.raise_upper_bound(at_most, HoldReason::Unsettled);
        if fault.is_some() {
            reading.mark_unbounded(HoldReason::Partial);
        }
        reading
    });
    Measurement { reading, fault, patience }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::source::cluster::PodFacts;

    const NOW: i64 = 3_600;

    fn value(object: &str, amount: f64, age: i64) -> AdapterValue {
        AdapterValue { object: object.to_owned(), amount: Some(amount).filter(|it| *it >= 0.0), at: Some(NOW - age) }
    }

    /// Each pod with the seconds for which it has been ready.
    fn pod_set(pods: &[(&str, i64)], departures: usize) -> PodSet {
        let member = |&(name, ready_for): &(&str, i64)| {
            let pod = serde_json::json!({"metadata": {"name": name}, "spec": {"containers": []}, "status": {}});
            let mut pod = PodFacts::of(&serde_json::from_value(pod).unwrap(), false).unwrap();
            pod.readiness_changed = NOW - ready_for;
            Member { pod: Arc::new(pod), state: PodState::Serving, serving_since: Some(NOW - ready_for) }
        };
        let members = pods.iter().map(member).collect();
        PodSet { members, departures: vec![NOW; departures], now: NOW, ..PodSet::default() }
    }

    fn shown(Measurement { reading, fault, .. }: Measurement) -> String {
        let reading = reading.map(|it| format!("{}..{} {:?}", it.demand, it.top().0, it.certainty()));
        format!("{} {}", reading.unwrap_or_default(), fault.map_or("", |fault| fault.reason)).trim().to_owned()
    }

    #[test]
    fn pods_that_are_silent_new_or_gone_never_look_like_less_load() {
        let values = [value("a", 10.0, 0), value("b", 20.0, 0), value("old", 5.0, 999), value("stranger", 99.0, 0)];
        let table = [
            (pod_set(&[("a", 900), ("b", 900)], 0), "30..30 Exact"),
            (pod_set(&[("a", 900), ("b", 900), ("new", 5)], 0), "30..45 Exact"),
            (pod_set(&[("a", 900), ("b", 900)], 2), "30..60 Exact"),
            (pod_set(&[("a", 900), ("old", 900)], 0), "10..inf Unknown PartialSamples"),
            (pod_set(&[("new", 5)], 0), "NoSamples"),
            (pod_set(&[], 0), "NoReadyPods"),
        ];
        for (pod_set, expected) in table {
            assert_eq!(shown(measure_pods(&values, &pod_set, Supply::equal(1.0), Span::seconds(15))), expected);
        }
    }

    #[test]
    fn series_are_added_up_and_one_that_is_bad_or_old_spoils_the_total() {
        let two_of_three = pod_set(&[("a", 900), ("b", 900)], 1);
        let table = [
            (vec![value("", 3.0, 0), value("", 4.0, 0)], None, "7..7 Exact"),
            (vec![value("", 3.0, 0)], Some(&two_of_three), "6..9 Exact"),
            (vec![value("", 3.0, 0), value("", -1.0, 0)], None, "3..inf Unknown PartialSamples"),
            (vec![value("", 3.0, 999)], None, "NoSamples"),
            (vec![], None, "NoSamples"),
        ];
        for (values, per_pod, expected) in table {
            assert_eq!(shown(measure_total(&values, per_pod, Supply::equal(1.0), NOW)), expected);
        }
    }
}
