//! The CustomResourceDefinitions: the derived schemas, with the rules and columns that types cannot express.

use kube::CustomResourceExt;
use serde_json::{Value, json};

use super::{
    ForecastState, InitialSizeTable, LoadEvent, PredictiveScaler, ResizeRecord, ScalingPolicy,
    requests::{CPU_OR_MEMORY, DOWNTIME_NEEDS_EVICTION},
    validate::ONE_SOURCE,
};
use crate::forecast::ModelName;

pub fn definitions() -> [Value; 6] {
    let mut scaler = json!(PredictiveScaler::crd());
    let version = &mut scaler["spec"]["versions"][0];
    version["additionalPrinterColumns"] = columns(&SCALER_COLUMNS);
    let spec = &mut version["schema"]["openAPIV3Schema"]["properties"]["spec"];
    for (path, rule, message) in rules() {
        let schema = path.split_terminator('.').fold(&mut *spec, |schema, field| {
            if field == "*" { &mut schema["items"] } else { &mut schema["properties"][field] }
        });
        let mut list = schema["x-kubernetes-validations"].as_array().cloned().unwrap_or_default();
        list.push(json!({"rule": rule, "message": message}));
        schema["x-kubernetes-validations"] = list.into();
    }
    // Until the operator has seen an object, tools that wait on it must not take it for healthy.
    scaler["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"]["status"]["default"] =
        json!({"observedGeneration": -1});
    let mut event = json!(LoadEvent::crd());
    event["spec"]["versions"][0]["additionalPrinterColumns"] = columns(&EVENT_COLUMNS);
    // Times with different offsets are left to the scalers, which report them.
    let offset = "find('(Z|[+-][0-9]{2}:[0-9]{2})$')";
    let rule = format!(
        "self.start.{offset} != self.end.{offset} || self.start.replace(' ', 'T') < self.end.replace(' ', 'T')"
    );
    event["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"]["spec"]["x-kubernetes-validations"] =
        json!([{"rule": rule, "message": "end must come after start"}]);
    let mut policy = json!(ScalingPolicy::crd());
    let version = &mut policy["spec"]["versions"][0];
    version["additionalPrinterColumns"] = columns(&POLICY_COLUMNS);
    version["schema"]["openAPIV3Schema"]["properties"]["status"]["default"] = json!({"observedGeneration": -1});
    [scaler, json!(ForecastState::crd()), event, json!(ResizeRecord::crd()), json!(InitialSizeTable::crd()), policy]
}

/// The path of a field within the spec, a CEL rule for it, and what to say when it fails.
fn rules() -> Vec<(&'static str, String, String)> {
    let models: Vec<&str> = ModelName::all().map(|name| name.base()).collect();
    let is_model = format!("self.matches('^({})(:[a-z0-9,-]+)?$')", models.join("|"));
    let one_source = (
        "[has(self.resource), has(self.prometheus), has(self.pods), has(self.object), has(self.external)].exists_one(set, set)",
        ONE_SOURCE,
    );
    let fixed = [
        ("", ("self.minReplicas <= self.maxReplicas", "minReplicas must not exceed maxReplicas")),
        (
            "",
            (
                "has(self.scaleTargetRef) == (!has(self.nodePool) || self.nodePool.strategy == 'Scale')",
                "scaleTargetRef is required, except with the Standby and Headroom strategies, which take none",
            ),
        ),
        (
            "",
            (
                "self.minReplicas > 0 || (has(self.nodePool) ? self.nodePool.strategy == 'Headroom' : has(self.metrics) && size(self.metrics) > 0 && self.metrics.all(m, has(m.prometheus) || (has(m.object) && !m.object.perPod) || (has(m.external) && !m.external.perPod)))",
                "minReplicas can be 0 only for a workload whose metrics are all prometheus, object or external totals, or with the Headroom strategy",
            ),
        ),
        (
            "",
            (
                "!has(self.startupTime) || duration(self.startupTime).getSeconds() <= 120 * duration(self.forecast.step).getSeconds()",
                "startupTime can be at most 120 steps; choose a longer forecast.step",
            ),
        ),
        (
            "",
            (
                "!has(self.nodePool) || !has(self.metrics) || self.metrics.all(m, !has(m.resource) || !has(m.resource.container))",
                "a node pool has no containers; remove container",
            ),
        ),
        (
            "",
            (
                "!has(self.nodePool) || !has(self.nodeRoom)",
                "nodeRoom is for a workload; a nodePool has the Headroom strategy",
            ),
        ),
        ("", ("!has(self.nodePool) || !has(self.baseline)", "baseline is for a workload; a nodePool has no HPA")),
        ("", ("!has(self.nodePool) || self.mode != 'Publish'", "the Publish mode is for a workload")),
        ("", ("!has(self.nodePool) || !self.?leaveReplicas.orValue(false)", "leaveReplicas is for a workload")),
        ("", ("!has(self.nodePool) || !has(self.requests)", "requests is for a workload")),
        (
            "requests",
            ("!self.?allowDowntime.orValue(false) || self.?allowEviction.orValue(false)", DOWNTIME_NEEDS_EVICTION),
        ),
        ("requests.containers.*", ("has(self.cpu) || has(self.memory)", CPU_OR_MEMORY)),
        ("metrics.*", one_source),
        ("forecast.covariates.*", one_source),
        (
            "forecast.step",
            ("duration(self) >= duration('1s') && duration(self) <= duration('1h')", "must be from 1s to 1h"),
        ),
        (
            "nodePool.selector",
            (
                "(has(self.matchLabels) && size(self.matchLabels) > 0) || (has(self.matchExpressions) && size(self.matchExpressions) > 0)",
                "must not be empty, which would select every node",
            ),
        ),
    ];
    let mut rules: Vec<_> = fixed.map(|(path, (rule, message))| (path, rule.to_owned(), message.to_owned())).into();
    rules.push((
        "forecast.model",
        format!("self in ['auto', 'none'] || {is_model}"),
        format!("must be auto, none or one of {}", models.join(", ")),
    ));
    rules.push(("forecast.candidates.*", is_model, format!("must be one of {}", models.join(", "))));
    rules
}

/// A heading, a type, a JSON path, and 1 for a column that only `--output wide` shows.
type Column = (&'static str, &'static str, &'static str, u8);

const POLICY_COLUMNS: [Column; 8] = [
    ("Mode", "string", ".spec.mode", 0),
    ("Active", "integer", ".status.stages.active", 0),
    ("Observing", "integer", ".status.stages.observing", 0),
    ("Backed off", "integer", ".status.stages.backedOff", 0),
    ("Paused", "integer", ".status.stages.paused", 0),
    ("Left alone", "integer", ".status.stages.leftAlone", 0),
    ("Ready", "string", ".status.conditions[?(@.type==\"Ready\")].status", 0),
    ("Age", "date", ".metadata.creationTimestamp", 0),
];

const EVENT_COLUMNS: [Column; 5] = [
    ("Start", "string", ".spec.start", 0),
    ("End", "string", ".spec.end", 0),
    ("Factor", "number", ".spec.factor", 0),
    ("Min", "integer", ".spec.minReplicas", 0),
    ("Scalers", "string", ".status.scalers", 0),
];

const SCALER_COLUMNS: [Column; 12] = [
    ("Target", "string", ".spec.scaleTargetRef.name", 0),
    ("Mode", "string", ".status.mode", 0),
    ("Min", "integer", ".spec.minReplicas", 1),
    ("Max", "integer", ".spec.maxReplicas", 1),
    ("Current", "integer", ".status.currentReplicas", 0),
    ("Desired", "integer", ".status.desiredReplicas", 0),
    ("Model", "string", ".status.metrics[0].forecast.model", 0),
    ("Kept", "number", ".status.promiseKept", 0),
    ("Ready", "string", ".status.conditions[?(@.type==\"Ready\")].status", 0),
    ("Reason", "string", ".status.conditions[?(@.type==\"Ready\")].reason", 0),
    ("Age", "date", ".metadata.creationTimestamp", 0),
    ("Sets", "string", ".status.sets", 0),
];

fn columns(columns: &[Column]) -> Value {
    columns
        .iter()
        .map(|(name, kind, path, priority)| json!({"name": name, "type": kind, "jsonPath": path, "priority": priority}))
        .collect()
}
