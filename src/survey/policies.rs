//! The objects that limit what may be done to a workload: disruption budgets, VPAs and LimitRanges.

use std::{collections::BTreeMap, sync::Arc};

use kube::{ResourceExt, api::DynamicObject};

use crate::{
    actuation::{Vertical, requests::NamespaceRules},
    api::{MinAvailable, TargetRef},
    policy::nodes::Labels,
    source::cluster::decode,
};

pub struct Policies {
    /// `None` if they may not be listed.
    budgets: Option<Vec<Arc<MinAvailable>>>,
    verticals: Vec<(String, Arc<Vertical>)>,
    ranges: BTreeMap<String, Arc<NamespaceRules>>,
}

/// Those of one workload.
#[derive(Clone, Default)]
pub struct Applying {
    /// The one that needs the most pods.
    pub budget: Option<Arc<MinAvailable>>,
    pub are_budgets_unknown: bool,
    pub verticals: Vec<Arc<Vertical>>,
    pub ranges: Arc<NamespaceRules>,
}

impl Policies {
    pub fn of(budgets: Option<Vec<DynamicObject>>, verticals: Vec<DynamicObject>, ranges: Vec<DynamicObject>) -> Self {
        let mut by_namespace = BTreeMap::<_, Vec<_>>::new();
        for range in ranges {
            by_namespace.entry(range.namespace().unwrap_or_default()).or_default().extend(decode(&range));
        }
        Self {
            budgets: budgets.map(|budgets| budgets.iter().filter_map(MinAvailable::of).map(Arc::new).collect()),
            verticals: verticals.iter().filter_map(|it| Some((it.namespace()?, Arc::new(Vertical::of(it)?)))).collect(),
            ranges: by_namespace
                .into_iter()
                .map(|(name, ranges)| (name, Arc::new(NamespaceRules::of(ranges, []))))
                .collect(),
        }
    }

    /// `labels` are those of its pods.
    pub fn applying_to(&self, namespace: &str, workload: &TargetRef, labels: &Labels) -> Applying {
        let budgets = self.budgets.iter().flatten().filter(|it| it.namespace == namespace && it.selects(labels));
        let verticals = self.verticals.iter().filter(|(within, it)| within == namespace && it.workload.same(workload));
        Applying {
            budget: budgets.max_by_key(|budget| budget.fewest_pods).cloned(),
            are_budgets_unknown: self.budgets.is_none(),
            verticals: verticals.map(|(_, vertical)| vertical.clone()).collect(),
            ranges: self.ranges.get(namespace).cloned().unwrap_or_default(),
        }
    }
}
