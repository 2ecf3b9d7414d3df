//! What a kubelet does about a resize of a pod's first container. It grants the others whatever their spec says.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{
    api::Store,
    manifests,
    workload::{Pod, Workload},
};

#[derive(Default)]
pub struct Kubelet {
    /// By the id of each pod: its granted resources, and whether it waits for more.
    grants: BTreeMap<u32, (Value, bool)>,
}

impl Kubelet {
    /// `object` is the pod as the API server has admitted it.
    pub fn admit(&mut self, pod: &mut Pod, object: &Value) {
        self.grants.insert(pod.id, (resources(object).clone(), false));
        give(pod, resources(object));
    }

    /// `free` has the cores that each node has left, if the cluster has nodes.
    pub fn grant(&mut self, name: &str, workload: &mut Workload, store: &Store, free: &mut BTreeMap<u32, f64>) {
        self.grants.retain(|id, _| workload.pods.iter().any(|pod| pod.id == *id));
        for pod in &mut workload.pods {
            let object = store.get(("pods", &manifests::pod_name(name, pod.id)));
            let Some((asked, (granted, is_deferred))) = object.map(resources).zip(self.grants.get_mut(&pod.id)) else {
                continue;
            };
            let request = manifests::cpu(asked, "requests").unwrap_or(0.0);
            let growth = request - pod.template.request;
            let free = pod.state.node.and_then(|node| free.get_mut(&node));
            let fits =
                growth <= 0.0 || (request <= workload.room && free.as_ref().is_none_or(|free| growth <= **free + 1e-9));
            if (fits && asked != granted) || *is_deferred == fits {
                pod.state.resizes += 1;
                *is_deferred = !fits;
                if fits {
                    granted.clone_from(asked);
                    give(pod, asked);
                    free.into_iter().for_each(|free| *free -= growth);
                }
            }
        }
    }

    /// Adds to a pod's status what it has been granted.
    pub fn report(&self, id: u32, pod: &mut Value) {
        if pod["status"]["phase"] == "Pending" {
            return;
        }
        let Some((granted, is_deferred)) = self.grants.get(&id) else { return };
        pod["status"]["containerStatuses"][0]["resources"] = granted.clone();
        let pending = json!({"type": "PodResizePending", "status": "True", "reason": "Deferred", "message": "no CPU"});
        pod["status"]["conditions"].as_array_mut().unwrap().extend(is_deferred.then_some(pending));
    }
}

fn give(pod: &mut Pod, resources: &Value) {
    pod.template.request = manifests::cpu(resources, "requests").unwrap_or(pod.template.request);
    pod.template.limit = manifests::cpu(resources, "limits");
}

fn resources(pod: &Value) -> &Value {
    &pod["spec"]["containers"][0]["resources"]
}
