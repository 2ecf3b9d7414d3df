//! What a kubelet does about a resize of a pod's first container. It grants the others whatever their spec says.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{api::Store, manifests, workload::Workload};

#[derive(Default)]
pub struct Kubelet {
    /// By the id of each pod that has been resized: its granted resources, and whether it waits for more.
    grants: BTreeMap<u32, (Value, bool)>,
}

impl Kubelet {
    /// `revisions` are the templates of the workload `name`.
    pub fn grant(&mut self, name: &str, workload: &mut Workload, revisions: &[Value], store: &Store) {
        self.grants.retain(|id, _| workload.pods.iter().any(|pod| pod.id == *id));
        for pod in &mut workload.pods {
            let Some(object) = store.get(("pods", &manifests::pod_name(name, pod.id))) else { continue };
            let first = || (resources(&revisions[pod.template.revision as usize]).clone(), false);
            let (asked, (granted, is_deferred)) = (resources(object), self.grants.entry(pod.id).or_insert_with(first));
            let request = manifests::cpu(asked, "requests").unwrap_or(0.0);
            let fits = request <= workload.room.max(pod.template.request);
            if (fits && asked != granted) || *is_deferred == fits {
                pod.state.resizes += 1;
                *is_deferred = !fits;
                if fits {
                    granted.clone_from(asked);
                    (pod.template.request, pod.template.limit) = (request, manifests::cpu(asked, "limits"));
                }
            }
        }
    }

    /// Adds to a pod's status what it has been granted.
    pub fn report(&self, id: u32, pod: &mut Value) {
        let (granted, is_deferred) = self.grants.get(&id).cloned().unwrap_or_else(|| (resources(pod).clone(), false));
        pod["status"]["containerStatuses"][0]["resources"] = granted;
        let pending = json!({"type": "PodResizePending", "status": "True", "reason": "Deferred", "message": "no CPU"});
        pod["status"]["conditions"].as_array_mut().unwrap().extend(is_deferred.then_some(pending));
    }
}

fn resources(pod: &Value) -> &Value {
    &pod["spec"]["containers"][0]["resources"]
}
