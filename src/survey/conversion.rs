//! A scaler for an autoscaler whose metrics come from an adapter. An adapter has no history, so nothing is replayed.

use super::{Judgement, today::Today};
use crate::api::{
    MOST_METRICS, Metric, Mode, PredictiveScalerSpec, ResourceMetric, Rule, TargetRef, Usage, quantity::Quantity,
};

pub struct Conversion {
    pub owner: String,
    pub spec: PredictiveScalerSpec,
}

impl Conversion {
    /// `None` if the workload's history can be replayed. `base` has the survey's terms.
    pub fn of(workload: &TargetRef, today: &Today, base: &PredictiveScalerSpec) -> Option<(Judgement, Option<Self>)> {
        let Today::Autoscaled { owner, rule, scaled_object, .. } = today else { return None };
        let first = &rule.other_metrics.first()?.description;
        // KEDA serves a trigger's metric only while the ScaledObject exists, so that is fed and not replaced.
        let target = scaled_object.as_ref().unwrap_or(workload);
        let (outcome, conversion) = match convert(target, today.metrics(), rule, base) {
            Ok(spec) => (
                "--manifests converts it, and Observe mode then shows the saving".to_owned(),
                Some(Self { owner: owner.clone(), spec }),
            ),
            Err(why) => (format!("nor can it be converted, since {why}"), None),
        };
        let reason = format!("{owner} scales on {first}, which cannot be replayed; {outcome}");
        Some((Judgement::unknown(reason), conversion))
    }
}

fn convert(
    target: &TargetRef,
    usages: Vec<Usage>,
    rule: &Rule,
    base: &PredictiveScalerSpec,
) -> Result<PredictiveScalerSpec, String> {
    let capacity = |aim: f64| capacity_for(aim, base.threshold);
    let resource = |usage: Usage| resource_metric(rule.amount(&usage).map(capacity), usage);
    let mut metrics: Vec<Metric> = usages.into_iter().map(resource).collect();
    for other in &rule.other_metrics {
        let (mut metric, aim) =
            other.equivalent.clone().ok_or_else(|| format!("a scaler cannot read {}", other.description))?;
        let value = metric.object.as_mut().map(|object| &mut object.value).or(metric.external.as_mut());
        if let Some(adapter) = value.map(|value| &mut value.metric).or(metric.pods.as_mut()) {
            adapter.unit_capacity = Some(Quantity(capacity(aim).into()));
        }
        metrics.push(metric);
    }
    if metrics.len() > MOST_METRICS {
        return Err(format!("it has {} metrics, and a scaler takes {MOST_METRICS}", metrics.len()));
    }
    let [min_replicas, max_replicas] = [rule.min, rule.max].map(|count| count.try_into().unwrap_or(i32::MAX));
    let spec = PredictiveScalerSpec {
        scale_target_ref: Some(target.clone()),
        mode: Mode::Observe,
        behavior: rule.behavior.clone(),
        min_replicas,
        max_replicas,
        metrics,
        ..base.clone()
    };
    spec.validate().map(|_| spec)
}

/// Nothing says what a pod can serve, so the autoscaler's aim is taken to be the threshold.
pub fn capacity_for(aim: f64, threshold_percent: i32) -> f64 {
    aim * 100.0 / f64::from(threshold_percent)
}

pub fn resource_metric(capacity: Option<f64>, Usage { resource: name, container }: Usage) -> Metric {
    let unit_capacity = capacity.map(|amount| Quantity(amount.into()));
    Metric {
        resource: Some(ResourceMetric { name, container, unit_capacity, ..Default::default() }),
        ..Metric::default()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::api::yaml;

    fn converted(metrics: &str) -> Result<Value, String> {
        let rule = Rule::of("", &yaml::read(&format!("{{maxReplicas: 9, metrics: [{metrics}]}}")).unwrap());
        let target = yaml::read("{apiVersion: apps/v1, kind: Deployment, name: web}").unwrap();
        let spec = convert(&target, Vec::new(), &rule, &yaml::read("{maxReplicas: 1}").unwrap())?;
        Ok(json!(spec.metrics[0]))
    }

    #[test]
    fn a_value_target_is_a_share_of_each_pod_and_an_average_one_divides_a_total() {
        for (target, per_pod) in [("value", true), ("averageValue", false)] {
            let metric = format!("{{type: External, external: {{metric: {{name: lag}}, target: {{{target}: 400m}}}}}}");
            let external = &converted(&metric).unwrap()["external"];
            assert_eq!(json!([external["unitCapacity"], external["perPod"]]), json!([0.5, per_pod]));
        }
    }

    #[test]
    fn what_has_no_equivalent_is_named() {
        let pods = |name| format!("{{type: Pods, pods: {{metric: {{name: '{name}'}}, target: {{averageValue: 1}}}}}}");
        assert_eq!(converted(&pods("a b")).unwrap_err(), "a scaler cannot read the Pods metric a b");
        assert!(converted(&["a", "b", "c", "d", "e"].map(pods).join(",")).unwrap_err().contains("5 metrics"));
    }
}
