//! A scaler for an autoscaler whose metrics have no history to replay, as those of an adapter do not.

use super::{
    Judgement,
    case::Case,
    loads::{self, Hints, capacity_for, resource_metric},
};
use crate::api::{MAX_METRICS, Metric, Mode, PredictiveScalerSpec, Rule, TargetRef, Usage};

pub struct Conversion {
    pub owner: String,
    pub spec: PredictiveScalerSpec,
}

impl Conversion {
    /// `why` is why it was not replayed. Only an autoscaler with a metric other than CPU and memory is converted.
    pub fn of(why: String, Case { terms, target: workload, found, hints, .. }: &Case) -> (Judgement, Option<Self>) {
        let (today, base) = (&found.today, &terms.spec);
        let Some(scaling) = today.scaling().filter(|scaling| !scaling.rule.other_metrics.is_empty()) else {
            return (Judgement::unknown(why), None);
        };
        let target = if scaling.stays(terms) && !scaling.is_untouched(terms) { &scaling.reference } else { workload };
        let (outcome, conversion) = match convert(target, today.usages(), &scaling.rule, hints, base) {
            Ok(spec) => (
                "--manifests converts it, and Observe mode then shows the saving".to_owned(),
                Some(Self {
                    owner: scaling.reference.to_string(),
                    spec: PredictiveScalerSpec { leave_replicas: scaling.is_untouched(terms), ..spec },
                }),
            ),
            Err(why) => (format!("it cannot be converted, since {why}"), None),
        };
        (Judgement::unknown(format!("{why}; {outcome}")), conversion)
    }
}

fn convert(
    target: &TargetRef,
    usages: Vec<Usage>,
    rule: &Rule,
    hints: &Hints,
    base: &PredictiveScalerSpec,
) -> Result<PredictiveScalerSpec, String> {
    let resource =
        |usage: Usage| resource_metric(rule.amount(&usage).map(|aim| capacity_for(aim, base.threshold)), usage);
    let others = loads::others(Some(rule), hints, base.threshold)?.into_iter().map(|load| load.metric);
    let metrics: Vec<Metric> = usages.into_iter().map(resource).chain(others).collect();
    if metrics.len() > MAX_METRICS {
        return Err(format!("it has {} metrics, and a scaler takes {MAX_METRICS}", metrics.len()));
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
    // Only totals can wake a scaler.
    let sleeping = rule.sleeps.then(|| PredictiveScalerSpec { min_replicas: 0, ..spec.clone() });
    let spec = sleeping.filter(|spec| spec.validate().is_ok()).unwrap_or(spec);
    spec.validate().map(|_| spec)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::api::yaml;

    fn converted(metrics: &str) -> Result<Value, String> {
        let rule = Rule::of("", &yaml::read(&format!("{{maxReplicas: 9, metrics: [{metrics}]}}")).unwrap());
        let target = yaml::read("{apiVersion: apps/v1, kind: Deployment, name: web}").unwrap();
        let spec = convert(&target, Vec::new(), &rule, &Hints::default(), &yaml::read("{maxReplicas: 1}").unwrap())?;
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
    fn a_minimum_of_zero_is_kept() {
        let hpa = "{minReplicas: 0, maxReplicas: 9, metrics: [{type: External, external: {metric: {name: lag}, target: {averageValue: 5}}}]}";
        let rule = Rule::of("", &yaml::read(hpa).unwrap());
        let base = yaml::read("{maxReplicas: 1}").unwrap();
        let target = yaml::read("{apiVersion: apps/v1, kind: Deployment, name: web}").unwrap();
        assert_eq!(convert(&target, Vec::new(), &rule, &Hints::default(), &base).unwrap().min_replicas, 0);
    }

    #[test]
    fn what_has_no_equivalent_is_named() {
        let pods = |name| format!("{{type: Pods, pods: {{metric: {{name: '{name}'}}, target: {{averageValue: 1}}}}}}");
        assert_eq!(converted(&pods("a b")).unwrap_err(), "a scaler cannot read the Pods metric a b");
        assert!(converted(&["a", "b", "c", "d", "e"].map(pods).join(",")).unwrap_err().contains("5 metrics"));
    }
}
