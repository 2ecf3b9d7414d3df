//! The Machines of a MachineDeployment or MachineSet.

use kube::{
    Api, ResourceExt,
    api::{DynamicObject, ListParams, Patch},
};
use serde_json::json;

use super::{api, version};
use crate::{
    actuation::{Cluster, managers::patching, scale::ScaleObject},
    fault::{Fault, call},
    policy::nodes::{NodeFacts, Release},
};

/// The kinds whose Machines can be chosen, outermost first, each with the label by which a Machine names it.
pub(super) const KINDS: [(&str, &str); 2] =
    [("MachineDeployment", "cluster.x-k8s.io/deployment-name"), ("MachineSet", "cluster.x-k8s.io/set-name")];
const DELETE_MARK: &str = "cluster.x-k8s.io/delete-machine";
/// Any value counts for Cluster API, and this one tells us that the mark is ours.
const OURS: &str = "foresail";

pub struct Machines {
    pub scale: ScaleObject,
    api: Api<DynamicObject>,
    machines: Vec<DynamicObject>,
    /// A rollout is under way or paused. Either way, lowering the count would not delete the marked Machine.
    rolling_out: bool,
}

impl Machines {
    /// `object` is the whole of what `scale` scales. `None` for a kind whose Machines cannot be chosen.
    pub(super) async fn read(scale: &ScaleObject, object: &DynamicObject) -> Result<Option<Self>, Fault> {
        let target = &scale.reference;
        let Some((_, label)) = KINDS.iter().find(|(kind, _)| *kind == target.kind) else { return Ok(None) };
        let api = |kind| api(&scale.location, version(scale), kind);
        let selector = ListParams::default().labels(&format!("{label}={}", target.name));
        let machines = call(api("Machine").list(&selector)).await.map_err(|error| error.fault("list Machines"))?.items;
        let sets = call(api("MachineSet").list(&selector)).await.map_err(|error| error.fault("list MachineSets"))?;
        let is_live = |set: &&DynamicObject| {
            ["spec", "status"].iter().any(|part| set.data[part]["replicas"].as_i64().unwrap_or(0) > 0)
        };
        let rolling_out = object.data["spec"]["paused"] == true || sets.iter().filter(is_live).count() > 1;
        Ok(Some(Self { scale: scale.clone(), api: api("Machine"), machines, rolling_out }))
    }

    /// The name of each Machine's node, if it has one.
    pub(super) fn nodes(&self) -> impl Iterator<Item = Option<&str>> {
        self.machines.iter().map(node_of)
    }

    fn staying(&self) -> impl Iterator<Item = &DynamicObject> {
        self.machines.iter().filter(|machine| machine.metadata.deletion_timestamp.is_none())
    }

    /// More Machines are left than the count asks for.
    pub(super) fn has_surplus(&self) -> bool {
        self.staying().count() > self.scale.replicas() as usize
    }

    /// The node's Machine, if it is one of this pool's and is not being deleted.
    pub fn of(&self, node: &NodeFacts) -> Option<&DynamicObject> {
        self.staying().find(|machine| node_of(machine) == Some(&node.name))
    }

    /// The oldest Machine that never got a node or has lost it.
    pub fn without_node(&self, exists: impl Fn(&str) -> bool) -> Option<&DynamicObject> {
        let nodeless = self.staying().filter(|machine| !node_of(machine).is_some_and(&exists));
        nodeless.min_by_key(|machine| machine.creation_timestamp())
    }

    /// Not so if they name nodes of which none is here, as when the management cluster's namespace is the wrong one.
    pub fn are_of_this_cluster(&self, exists: impl Fn(&str) -> bool) -> bool {
        self.nodes().flatten().next().is_none() || self.nodes().flatten().any(exists)
    }

    /// How a node's mark names its Machine.
    pub fn id(&self, machine: &DynamicObject) -> String {
        format!("{}/{}", version(&self.scale), machine.name_any())
    }

    /// Why a Machine of our choice would not be the next to go.
    pub fn unsettled(&self) -> Option<String> {
        let target = &self.scale.reference;
        if self.rolling_out {
            return Some(format!("{target} is paused or rolling out"));
        }
        if self.machines.len() != self.scale.replicas() as usize {
            return Some(format!("{target} is still adding or deleting Machines"));
        }
        self.marked_by_another()
    }

    pub fn marked_by_another(&self) -> Option<String> {
        let is_marked = |machine: &&DynamicObject| machine.annotations().contains_key(DELETE_MARK);
        let marked = self.staying().filter(is_marked).find(|machine| !is_marked_by_foresail(machine))?;
        Some(format!("someone else has marked Machine {} for deletion", marked.name_any()))
    }

    pub fn release(&self, node: &NodeFacts) -> Release {
        Release::Machine {
            replicas: self.scale.replicas(),
            rolling_out: self.rolling_out,
            going: self.of(node).is_none(),
            surplus: self.has_surplus(),
        }
    }

    /// Makes it the one Machine that Foresail has marked, and lowers the count.
    pub async fn remove(&self, cluster: &Cluster, machine: &DynamicObject) -> Result<(), Fault> {
        // A crash can leave a mark on a Machine that had no node to record it on.
        let is_stray = |other: &&DynamicObject| is_marked_by_foresail(other) && other.uid() != machine.uid();
        let strays: Vec<&DynamicObject> = self.staying().filter(is_stray).collect();
        for stray in strays {
            annotate(cluster, &self.api, stray, None).await?;
        }
        if !machine.annotations().contains_key(DELETE_MARK) {
            annotate(cluster, &self.api, machine, Some(OURS)).await?;
        }
        self.scale.set(cluster, self.scale.replicas().saturating_sub(1)).await
    }
}

fn node_of(machine: &DynamicObject) -> Option<&str> {
    machine.data["status"]["nodeRef"]["name"].as_str()
}

pub(super) fn is_marked_by_foresail(machine: &DynamicObject) -> bool {
    machine.annotations().get(DELETE_MARK).is_some_and(|value| value == OURS)
}

pub(super) async fn annotate(
    cluster: &Cluster,
    api: &Api<DynamicObject>,
    machine: &DynamicObject,
    value: Option<&str>,
) -> Result<(), Fault> {
    let name = machine.name_any();
    let metadata = json!({"resourceVersion": machine.resource_version(), "annotations": {DELETE_MARK: value}});
    let written = cluster.gate.write(api.patch(&name, &patching(), &Patch::Merge(json!({"metadata": metadata})))).await;
    written.map(drop).map_err(|error| error.fault(format!("mark Machine {name}")))
}
