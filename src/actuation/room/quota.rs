//! What a namespace's quotas have left.

use k8s_openapi::api::core::v1::ResourceQuota;
use serde_json::Value;

use crate::{api::quantity, source::cluster::scheduling::resources_of};

/// These scopes leave out every pod that a Deployment makes and that has requests.
const OTHER_SCOPES: [&str; 2] = ["Terminating", "BestEffort"];

/// How many more pods with these `resources` would be admitted. `None` if no quota limits them.
pub fn pods_left(quotas: &[ResourceQuota], resources: &Value) -> Option<i64> {
    let applies = |quota: &&ResourceQuota| {
        let mut scopes = quota.spec.iter().flat_map(|spec| spec.scopes.iter().flatten());
        !scopes.any(|scope| OTHER_SCOPES.contains(&scope.as_str()))
    };
    let left = |quota: &ResourceQuota| {
        let hard = resources_of(quota.spec.as_ref()?.hard.as_ref());
        let used = resources_of(quota.status.as_ref().and_then(|status| status.used.as_ref()));
        let pods = |(name, hard): (&String, &f64)| {
            Some(((hard - used.get(name)) / charge(name, resources)? + 1e-9).floor() as i64)
        };
        hard.0.iter().filter_map(pods).min()
    };
    quotas.iter().filter(applies).filter_map(left).min()
}

/// What one pod takes of a quota's line.
fn charge(line: &str, resources: &Value) -> Option<f64> {
    let (side, resource) = match line.split_once('.') {
        _ if matches!(line, "pods" | "count/pods") => return Some(1.0),
        Some((side @ ("requests" | "limits"), resource)) => (side, resource),
        _ => ("requests", line),
    };
    quantity::parse(resources[side][resource].as_str()?).filter(|amount| *amount > 0.0)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_tightest_line_that_a_pod_draws_on_decides() {
        let resources = json!({"requests": {"cpu": "500m", "nvidia.com/gpu": "1"}, "limits": {"cpu": "2"}});
        let left = |spec: &str| {
            let quota = format!("{{spec: {{{spec}}}, status: {{used: {{pods: '4', cpu: '2'}}}}}}");
            pods_left(&[crate::api::yaml::read(&quota).unwrap()], &resources)
        };
        assert_eq!(left("hard: {pods: '20', cpu: '5'}"), Some(6));
        assert_eq!(left("hard: {limits.cpu: '5', requests.nvidia.com/gpu: '3'}"), Some(2));
        assert_eq!([left("hard: {secrets: '1'}"), left("scopes: [BestEffort], hard: {pods: '1'}")], [None, None]);
    }
}
