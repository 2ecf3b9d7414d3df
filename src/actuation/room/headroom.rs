//! Placeholders for a pool, each a part of one of its nodes.

use serde_json::{Value, json};

use super::placeholders;
use crate::{
    actuation::{Cluster, Owner},
    api::NodeTaint,
    policy::{
        Room,
        nodes::{Requirement, SelectorOperator},
    },
    source::cluster::ClusterView,
};

/// Their number and their pod template.
pub fn wanted(cluster: &Cluster, owner: &Owner, nodes: &ClusterView, room: Room) -> Option<(u32, Value)> {
    let requests = nodes.requests.as_ref()?;
    let expression = |Requirement { key, operator, values }: &Requirement| {
        let values =
            if matches!(operator, SelectorOperator::In | SelectorOperator::NotIn) { values.as_slice() } else { &[] };
        json!({"key": key, "operator": format!("{operator:?}"), "values": values})
    };
    let term = json!({"matchExpressions": nodes.selector.0.iter().map(expression).collect::<Vec<_>>()});
    let toleration = |taint: &NodeTaint| json!({"key": taint.key, "operator": "Exists", "effect": taint.effect});

    let mut template = placeholders::template(cluster, owner, &requests.placeholder, &Default::default());
    template["spec"]["tolerations"] = requests.shape.taints.iter().map(toleration).collect();
    template["spec"]["affinity"]["nodeAffinity"][placeholders::REQUIRED] = json!({"nodeSelectorTerms": [term]});
    Some((room.placeholders(requests.occupancy), template))
}
