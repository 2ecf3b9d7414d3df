//! The objects that limit what may be done to a workload: disruption budgets, VPAs, LimitRanges and quotas.

use std::{collections::BTreeMap, sync::Arc};

use kube::{ResourceExt, api::DynamicObject};

use crate::{
    actuation::{Vertical, requests::NamespaceRules},
    api::{MinAvailable, TargetRef},
    policy::nodes::Labels,
    source::cluster::decode,
};

pub struct Policies {
    /// The disruption budgets. `None` if they may not be listed.
    budgets: Option<Vec<Arc<MinAvailable>>>,
    verticals: Vec<(String, Arc<Vertical>)>,
    /// The LimitRanges and quotas by namespace. `None` if they may not be listed.
    rules: Option<BTreeMap<String, Arc<NamespaceRules>>>,
}

/// Those of one workload.
#[derive(Clone, Default)]
pub struct Applying {
    /// The disruption budget that needs the most pods.
    pub budget: Option<Arc<MinAvailable>>,
    pub are_budgets_unknown: bool,
    pub verticals: Vec<Arc<Vertical>>,
    pub rules: Arc<NamespaceRules>,
    pub are_rules_unknown: bool,
}

impl Policies {
    /// `rules` are the LimitRanges and the quotas.
    pub fn of(
        budgets: Option<Vec<DynamicObject>>,
        verticals: Vec<DynamicObject>,
        rules: Option<(Vec<DynamicObject>, Vec<DynamicObject>)>,
    ) -> Self {
        let by_namespace = |(ranges, quotas): (Vec<DynamicObject>, Vec<DynamicObject>)| {
            let mut all = BTreeMap::<_, (Vec<_>, Vec<_>)>::new();
            ranges
                .iter()
                .for_each(|it| all.entry(it.namespace().unwrap_or_default()).or_default().0.extend(decode(it)));
            quotas
                .iter()
                .for_each(|it| all.entry(it.namespace().unwrap_or_default()).or_default().1.extend(decode(it)));
            all.into_iter()
                .map(|(name, (ranges, quotas))| (name, Arc::new(NamespaceRules::of(ranges, quotas))))
                .collect()
        };
        Self {
            budgets: budgets.map(|budgets| budgets.iter().filter_map(MinAvailable::of).map(Arc::new).collect()),
            verticals: verticals.iter().filter_map(|it| Some((it.namespace()?, Arc::new(Vertical::of(it)?)))).collect(),
            rules: rules.map(by_namespace),
        }
    }

    /// Builds them from what the operator's watches hold of one namespace.
    pub fn of_namespace(
        namespace: &str,
        budgets: Vec<Arc<MinAvailable>>,
        verticals: Vec<Arc<Vertical>>,
        rules: NamespaceRules,
    ) -> Self {
        let verticals = verticals.into_iter().map(|vertical| (namespace.to_owned(), vertical)).collect();
        Self { budgets: Some(budgets), verticals, rules: Some([(namespace.to_owned(), Arc::new(rules))].into()) }
    }

    /// `labels` are those of its pods.
    pub fn applying_to(&self, namespace: &str, workload: &TargetRef, labels: &Labels) -> Applying {
        let budgets = self.budgets.iter().flatten().filter(|it| it.namespace == namespace && it.selects(labels));
        let verticals = self.verticals.iter().filter(|(within, it)| within == namespace && it.workload.same(workload));
        Applying {
            budget: budgets.max_by_key(|budget| budget.fewest_pods).cloned(),
            are_budgets_unknown: self.budgets.is_none(),
            verticals: verticals.map(|(_, vertical)| vertical.clone()).collect(),
            rules: self.rules.as_ref().and_then(|rules| rules.get(namespace)).cloned().unwrap_or_default(),
            are_rules_unknown: self.rules.is_none(),
        }
    }
}
