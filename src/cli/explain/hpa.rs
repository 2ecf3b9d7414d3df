//! `foresail explain --hpa`: the HPA that a scaler has replaced. No I/O.

use anyhow::{Context, anyhow, bail, ensure};
use kube::ResourceExt;
use serde_json::{Value, json};

use crate::{
    actuation::requests::quantity,
    api::{Metric, MetricSpec, PredictiveScaler, Signal},
};

const KIND: &str = "HorizontalPodAutoscaler";

/// Builds the HPA from `spec.baseline`, or else from what the scaler saw of it while it existed.
pub fn of(scaler: &PredictiveScaler) -> anyhow::Result<Value> {
    let spec = &scaler.spec;
    let savings = scaler.status.as_ref().and_then(|status| status.savings.as_ref());
    let (Some(target), None) = (&spec.scale_target_ref, &spec.node_pool) else {
        anyhow::bail!("a node pool has no HPA")
    };
    ensure!(![KIND, "ScaledObject"].contains(&target.kind.as_str()), "it has replaced no HPA, and feeds {target}");
    let seen = savings.and_then(|it| Some((it.compared_with.strip_prefix(KIND)?.trim(), &it.baseline)));
    let baseline = spec.baseline.as_ref().or(seen.map(|(_, baseline)| baseline));
    let baseline =
        baseline.context("it has seen no HPA, and has no spec.baseline; write one with kubectl autoscale")?;
    let valid = spec.validate().map_err(|why| anyhow!("the spec is invalid: {why}"))?;
    let mut metrics = Vec::new();
    for (index, (metric_spec, named)) in valid.metric_specs.iter().zip(&valid.settings.metrics).enumerate() {
        let percent = baseline.targets.get(&named.name);
        metrics.extend(percent.map(|percent| metric(metric_spec, spec.metrics.get(index), *percent)).transpose()?);
    }
    Ok(without_nulls(json!({
        "apiVersion": "autoscaling/v2",
        "kind": KIND,
        "metadata": {"namespace": scaler.namespace(), "name": seen.map_or(target.name.as_str(), |(name, _)| name)},
        "spec": {
            "scaleTargetRef": target,
            "minReplicas": baseline.min_replicas.unwrap_or(spec.min_replicas),
            "maxReplicas": baseline.max_replicas.unwrap_or(spec.max_replicas),
            "metrics": metrics,
            "behavior": baseline.behavior,
        },
    })))
}

fn metric(metric_spec: &MetricSpec, written: Option<&Metric>, percent: f64) -> anyhow::Result<Value> {
    let amount = metric_spec.capacity.map(|capacity| capacity * percent / 100.0);
    if let Signal::Usage { resource, container, .. } = &metric_spec.signal {
        let target = match amount {
            Some(amount) => json!({"type": "AverageValue", "averageValue": quantity(*resource, amount)}),
            None => json!({"type": "Utilization", "averageUtilization": percent.round() as i64}),
        };
        let (kind, key) =
            if container.is_some() { ("ContainerResource", "containerResource") } else { ("Resource", "resource") };
        return Ok(json!({"type": kind, key: {"name": resource.name(), "container": container, "target": target}}));
    }
    let (kind, metric, is_total, object) = match written {
        Some(Metric { pods: Some(it), .. }) => ("Pods", it, true, None),
        Some(Metric { external: Some(it), .. }) => ("External", &it.metric, !it.per_pod, None),
        Some(Metric { object: Some(it), .. }) => {
            ("Object", &it.value.metric, !it.value.per_pod, Some(&it.described_object))
        }
        _ => bail!("its baseline goes by a Prometheus query, which an HPA cannot read; use a KEDA ScaledObject"),
    };
    let amount = format!("{:.0}m", 1e3 * amount.unwrap_or_default());
    let target = match is_total {
        true => json!({"type": "AverageValue", "averageValue": amount}),
        false => json!({"type": "Value", "value": amount}),
    };
    let identity = json!({"name": metric.name, "selector": metric.selector});
    Ok(json!({"type": kind, kind.to_lowercase(): {"metric": identity, "describedObject": object, "target": target}}))
}

fn without_nulls(value: Value) -> Value {
    match value {
        Value::Object(fields) => {
            fields.into_iter().filter(|(_, it)| !it.is_null()).map(|(name, it)| (name, without_nulls(it))).collect()
        }
        Value::Array(items) => items.into_iter().map(without_nulls).collect(),
        other => other,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::yaml;

    #[test]
    fn each_kind_of_metric_comes_back_with_its_target() {
        let spec = "scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: web}, maxReplicas: 9, metrics: [
            {resource: {name: cpu}}, {external: {name: lag, unitCapacity: 500m, perPod: true}}]";
        let hpa =
            |more: &str| of(&yaml::read(&format!("{{metadata: {{name: a}}, spec: {{{spec}, {more}}}}}")).unwrap());
        let metrics = "[{type: Resource, resource: {name: cpu, target: {type: Utilization, averageUtilization: 60}}},
            {type: External, external: {metric: {name: lag}, target: {type: Value, value: 400m}}}]";
        let printed = hpa("baseline: {targets: {CPU: 60, lag: 80}}").unwrap();
        assert_eq!(printed["spec"]["metrics"], yaml::read::<Value>(metrics).unwrap());
        assert!(hpa("").unwrap_err().to_string().contains("has seen no HPA"));
    }
}
