//! The Machines of a Cluster API MachineDeployment or MachineSet.

use kube::{
    Api, ResourceExt,
    api::{DynamicObject, ListParams, Patch},
};
use serde_json::json;

use crate::{
    actuation::{
        Cluster, Owner, kinds,
        scale::{ScaleObject, patching},
    },
    fault::{Fault, call, found},
    policy::nodes::{Host, Mark, Release},
};

const GROUP: &str = "cluster.x-k8s.io";
const DELETE_MARK: &str = "cluster.x-k8s.io/delete-machine";
/// Any value counts for Cluster API, and this one tells us that the mark is ours.
const OURS: &str = "foresail";
const OTHER_OWNERS: [&str; 2] =
    ["cluster.x-k8s.io/cluster-api-autoscaler-node-group-max-size", "cluster.x-k8s.io/replicas-managed-by"];

pub struct Machines<'a> {
    pub scale: &'a ScaleObject,
    api: Api<DynamicObject>,
    machines: Vec<DynamicObject>,
    /// Also set while the pool is paused. Either way, lowering the count would not delete the marked Machine.
    pub rolling_out: bool,
}

impl<'a> Machines<'a> {
    /// `None` for a target whose nodes cannot be chosen.
    pub async fn read(cluster: &Cluster, owner: &Owner, scale: &'a ScaleObject) -> Result<Option<Self>, Fault> {
        let target = &scale.reference;
        let label = match (target.group(), target.kind.as_str()) {
            (GROUP, "MachineDeployment") => "deployment-name",
            (GROUP, "MachineSet") => "set-name",
            _ => return Ok(None),
        };
        let object = scale.object().await?;
        if let Some(sign) = OTHER_OWNERS.iter().find(|key| object.annotations().contains_key(**key)) {
            return Err(Fault::waiting(
                "Conflict",
                format!(
                    "{target} has the annotation {sign}, so another autoscaler owns it; remove that, or use the Headroom strategy"
                ),
            ));
        }
        let version = target.api_version.rsplit('/').next().unwrap_or_default();
        let api = |kind| kinds::known(&cluster.client, Some(&owner.namespace), GROUP, version, kind);
        let selector = ListParams::default().labels(&format!("{GROUP}/{label}={}", target.name));
        let machines = call(api("Machine").list(&selector)).await.map_err(|error| error.fault("list Machines"))?.items;
        let sets =
            call(api("MachineSet").list(&selector)).await.map_err(|error| error.fault("list MachineSets"))?.items;
        let live = |set: &&DynamicObject| {
            ["spec", "status"].iter().any(|part| set.data[part]["replicas"].as_i64().unwrap_or(0) > 0)
        };
        let paused =
            object.data["spec"]["paused"] == true || object.annotations().contains_key("cluster.x-k8s.io/paused");
        Ok(Some(Self {
            scale,
            api: api("Machine"),
            machines,
            rolling_out: paused || sets.iter().filter(live).count() > 1,
        }))
    }

    fn staying(&self) -> impl Iterator<Item = &DynamicObject> {
        self.machines.iter().filter(|machine| machine.metadata.deletion_timestamp.is_none())
    }

    /// The name of the node's Machine, if it is one of this pool's and is not being deleted.
    pub fn of(&self, host: &Host) -> Option<String> {
        self.staying()
            .find(|machine| machine.data["status"]["nodeRef"]["name"] == host.name.as_str())
            .map(ResourceExt::name_any)
    }

    /// Why a Machine of our choice would not be the next to go.
    pub fn unsettled(&self) -> Option<String> {
        let marked =
            self.staying().find(|machine| machine.annotations().get(DELETE_MARK).is_some_and(|value| value != OURS));
        let rollout = self.rolling_out.then(|| format!("{} is paused or rolling out", self.scale.reference));
        let changing = (self.machines.len() != self.scale.replicas() as usize)
            .then(|| format!("{} is still adding or deleting Machines", self.scale.reference));
        rollout
            .or(changing)
            .or(marked.map(|machine| format!("someone else has marked Machine {} for deletion", machine.name_any())))
    }

    pub fn release(&self, host: &Host) -> Release {
        let replicas = self.scale.replicas();
        Release::Machine {
            replicas,
            rolling_out: self.rolling_out,
            going: self.of(host).is_none(),
            surplus: self.staying().count() > replicas as usize,
        }
    }

    pub async fn mark(&self, cluster: &Cluster, name: &str) -> Result<(), Fault> {
        let machine = self.staying().find(|machine| machine.name_any() == name);
        if machine.is_some_and(|machine| machine.annotations().contains_key(DELETE_MARK)) {
            return Ok(());
        }
        annotate(cluster, &self.api, name, machine.and_then(ResourceExt::resource_version), Some(OURS)).await
    }
}

pub async fn unmark(cluster: &Cluster, mark: &Mark) -> Result<(), Fault> {
    let (Some((namespace, _)), Some((version, name))) =
        (mark.owner.split_once('/'), mark.machine.as_deref().and_then(|machine| machine.split_once('/')))
    else {
        return Ok(());
    };
    let api = kinds::known(&cluster.client, Some(namespace), GROUP, version, "Machine");
    match found(call(api.get(name)).await).map_err(|error| error.fault(format!("read Machine {name}")))? {
        Some(machine) if machine.annotations().get(DELETE_MARK).is_some_and(|value| value == OURS) => {
            annotate(cluster, &api, name, machine.resource_version(), None).await
        }
        _ => Ok(()),
    }
}

async fn annotate(
    cluster: &Cluster,
    api: &Api<DynamicObject>,
    name: &str,
    version: Option<String>,
    value: Option<&str>,
) -> Result<(), Fault> {
    let patch = Patch::Merge(json!({"metadata": {"resourceVersion": version, "annotations": {DELETE_MARK: value}}}));
    cluster
        .gate
        .write(api.patch(name, &patching(), &patch))
        .await
        .map(drop)
        .map_err(|error| error.fault(format!("mark Machine {name}")))
}
