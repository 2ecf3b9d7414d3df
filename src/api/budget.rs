//! How many pods a PodDisruptionBudget needs before one of them may be evicted.

use kube::{ResourceExt, api::DynamicObject};
use serde::Deserialize;
use serde_json::Value;

use super::selector_of;
use crate::policy::nodes::{Labels, Selector};

pub struct MinAvailable {
    pub namespace: String,
    pub name: String,
    selector: Selector,
    /// The fewest pods that leave room for one eviction, if the budget selects only one workload.
    pub fewest_pods: u32,
}

impl MinAvailable {
    /// `None` for a budget whose slack no count changes, such as one with `maxUnavailable`.
    pub fn of(budget: &DynamicObject) -> Option<Self> {
        let spec = &budget.data["spec"];
        Some(Self {
            namespace: budget.namespace()?,
            name: budget.name_any(),
            selector: selector_of(&Deserialize::deserialize(spec.get("selector")?).ok()?)?,
            fewest_pods: fewest_pods(&spec["minAvailable"])?,
        })
    }

    pub fn selects(&self, pod: &Labels) -> bool {
        self.selector.matches(pod)
    }
}

/// The disruption controller rounds a percentage up.
fn fewest_pods(min_available: &Value) -> Option<u32> {
    let Some(text) = min_available.as_str() else { return u32::try_from(min_available.as_u64()?).ok()?.checked_add(1) };
    let percent: u32 = text.strip_suffix('%')?.parse().ok().filter(|percent| *percent < 100)?;
    Some(100_u32.div_ceil(100 - percent))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_fewest_pods_are_the_first_count_above_what_must_stay() {
        assert_eq!([json!(2), json!("100%"), json!(null)].map(|it| fewest_pods(&it)), [Some(3), None, None]);
        for percent in 0..100_u32 {
            let first = (1..).find(|pods| (pods * percent).div_ceil(100) < *pods);
            assert_eq!(fewest_pods(&json!(format!("{percent}%"))), first, "{percent}%");
        }
    }
}
