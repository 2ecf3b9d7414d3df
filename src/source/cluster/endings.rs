//! How a pod's containers last came to an end, by its status.

use k8s_openapi::api::core::v1 as core;

use crate::api::quantity;

/// How the kubelet's message begins when it evicts a pod for this.
const LOW_ON_MEMORY: &str = "The node was low on resource: memory";

#[derive(Clone, Copy)]
pub struct Ending {
    pub at: i64,
    pub is_out_of_memory: bool,
}

/// By a node that was short of memory.
pub struct Eviction {
    pub at: i64,
    /// The containers that were over their requests, each with the bytes that it used.
    pub usage: Vec<(String, f64)>,
}

impl Ending {
    pub fn of(container: &core::ContainerStatus) -> Option<Self> {
        let ending = |state: &core::ContainerState| {
            let terminated = state.terminated.as_ref()?;
            let is_out_of_memory = terminated.reason.as_deref() == Some("OOMKilled");
            Some(Self { at: terminated.finished_at.as_ref()?.0.as_second(), is_out_of_memory })
        };
        [&container.state, &container.last_state].into_iter().flatten().find_map(ending)
    }
}

impl Eviction {
    pub fn of(pod: &core::PodStatus) -> Option<Self> {
        let message = pod.message.as_ref().filter(|message| message.starts_with(LOW_ON_MEMORY))?;
        // Such as "Container app was using 512000Ki, request is 100Mi, has larger consumption of memory."
        let usage = |sentence: &str| {
            let (name, rest) = sentence.split_once(" was using ")?;
            Some((name.to_owned(), quantity::parse(rest.split_once(',')?.0)?))
        };
        let changes = pod.conditions.iter().flatten().filter_map(|condition| condition.last_transition_time.as_ref());
        let at = changes.map(|time| time.0.as_second()).max()?;
        Some(Self { at, usage: message.split("Container ").filter_map(usage).collect() })
    }
}
