//! The part of a kubelet that kwok does not play: it grants a resize where the node has room, and defers it elsewhere.

use std::collections::BTreeMap;

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{Stage, condition};

const NODE_CORES: f64 = 4.0;

fn cores(resources: &Value) -> Option<f64> {
    let text = resources["requests"]["cpu"].as_str()?;
    text.strip_suffix('m').map_or_else(|| text.parse().ok(), |number| Some(number.parse::<f64>().ok()? / 1e3))
}

fn asked(pod: &Value) -> &Value {
    &pod["spec"]["containers"][0]["resources"]
}

pub fn granted(pod: &Value) -> f64 {
    cores(&pod["status"]["containerStatuses"][0]["resources"]).or(cores(asked(pod))).unwrap_or(0.0)
}

/// Returns how many resizes it has newly deferred.
pub fn attend(stage: &Stage<'_>, pods: &[Value]) -> usize {
    let running = || pods.iter().filter(|pod| pod["status"]["phase"] == "Running");
    let mut taken = BTreeMap::<&str, f64>::new();
    for pod in pods {
        *taken.entry(pod["spec"]["nodeName"].as_str().unwrap_or_default()).or_default() += granted(pod);
    }
    let mut deferred = 0;
    for pod in running() {
        let (status, taken) =
            (&pod["status"], taken.entry(pod["spec"]["nodeName"].as_str().unwrap_or_default()).or_default());
        let growth = cores(asked(pod)).unwrap_or(0.0) - granted(pod);
        let (fits, was_deferred) =
            (growth <= 0.0 || *taken + growth <= NODE_CORES + 1e-9, !condition(status, "PodResizePending").is_null());
        let mut status = status.clone();
        let conditions = status["conditions"].as_array_mut().expect("a running pod has conditions");
        if fits && (was_deferred || pod["status"]["containerStatuses"][0]["resources"] != *asked(pod)) {
            *taken += growth;
            conditions.retain(|condition| condition["type"] != "PodResizePending");
            let state = json!({"running": {"startedAt": pod["status"]["startTime"]}});
            status["containerStatuses"] = json!([{"name": "app", "image": "app", "imageID": "", "ready": true, "restartCount": 0, "state": state, "resources": asked(pod)}]);
        } else if !fits && !was_deferred {
            deferred += 1;
            conditions.push(json!({"type": "PodResizePending", "status": "True", "reason": "Deferred"}));
        } else {
            continue;
        }
        let path = stage.path(&format!("pods/{}/status", pod["metadata"]["name"].as_str().unwrap_or_default()));
        // A pod that has changed or gone meanwhile is seen again at the next look.
        stage.cluster.request(
            Method::PATCH,
            &path,
            Some(&json!({"metadata": {"resourceVersion": pod["metadata"]["resourceVersion"]}, "status": status})),
        );
    }
    deferred
}
