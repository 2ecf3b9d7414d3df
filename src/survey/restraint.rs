//! What the survey's advice must leave alone.

use super::{past::WorkloadHistory, pods::PodProfile, today::Today, workload::Found};
use crate::{api::Resource, policy::MEMORY_MARGIN, series::Unit};

/// The least that survives the loss of a pod.
pub const FEWEST_REPLICAS: u32 = 2;

/// Why a workload gets no scaler and no patch.
pub fn on_everything(found: &Found, past: Option<&WorkloadHistory>) -> Option<String> {
    let class = found.pod_spec()["priorityClassName"].as_str().filter(|class| class.starts_with("system-"));
    let is_fixed = matches!(found.today, Today::Fixed(_)) && found.scaler.is_none();
    let is_scaled = is_fixed && past.is_some_and(WorkloadHistory::has_been_scaled);
    match (&found.owner, class) {
        (Some(owner), _) => Some(format!("{owner} owns it, so change it there")),
        (_, Some(class)) => Some(format!("it has the priority {class}, so it is left alone")),
        _ => {
            is_scaled.then(|| "something other than an HPA changes its count, and a scaler would fight that".to_owned())
        }
    }
}

/// Why a fixed count stays, even if the user asks for advice on it. `is_load_given` is whether they gave a query.
pub fn on_count(found: &Found, pod: &PodProfile, past: &WorkloadHistory, is_load_given: bool) -> Option<String> {
    let mut volumes = found.pod_spec()["volumes"].as_array().into_iter().flatten();
    let keeps_data = |volume: &serde_json::Value| {
        ["persistentVolumeClaim", "ephemeral", "hostPath"].iter().any(|kind| volume.get(kind).is_some())
    };
    let budget = found.policies.budget.as_ref().filter(|budget| budget.fewest_pods > FEWEST_REPLICAS);
    let reasons = [
        (found.replicas == 1).then(|| "it has one replica".to_owned()),
        (found.has_claim_templates() || volumes.any(keeps_data)).then(|| "it has volumes".to_owned()),
        found.recreates().then(|| "it is updated with Recreate".to_owned()),
        budget.map(|budget| format!("PodDisruptionBudget {} would lose its slack", budget.name)),
        found.policies.are_budgets_unknown.then(|| "its disruption budgets cannot be read".to_owned()),
        (pod.has_devices() && !is_load_given).then(|| "it has devices".to_owned()),
        if is_load_given { None } else { on_memory(found.replicas, pod, past) },
    ];
    reasons.into_iter().flatten().next()
}

/// Fewer pods of a cache must hold what all of them hold now.
fn on_memory(replicas: u32, pod: &PodProfile, past: &WorkloadHistory) -> Option<String> {
    let Some(peak) = past.highest_memory() else { return Some("its use of memory is not known".to_owned()) };
    let used = peak * f64::from(replicas);
    let left = pod.request(Resource::Memory) * f64::from(FEWEST_REPLICAS);
    (replicas > FEWEST_REPLICAS && MEMORY_MARGIN * used > left)
        .then(|| format!("the {} of memory that it uses would not fit {FEWEST_REPLICAS} pods", Unit::Bytes.show(used)))
}
