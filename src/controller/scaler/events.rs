//! Kubernetes Events about a scaler or a policy. They are a courtesy: one that cannot be written is logged and dropped.

use k8s_openapi::{
    api::{core::v1::ObjectReference, events::v1::Event},
    apimachinery::pkg::apis::meta::v1::MicroTime,
};
use kube::{
    Api,
    api::{ObjectMeta, PostParams},
};

use super::status::clipped;
use crate::{actuation::Owner, controller::Context};

#[derive(Clone, Copy, Debug)]
pub enum Severity {
    Normal,
    Warning,
}

/// kube's recorder is not used, since it folds events of one reason into a series that shows only the first message.
pub async fn publish(context: &Context, owner: &Owner, severity: Severity, reason: &str, message: &str) {
    let now = context.config.platform.now();
    let reference = owner.reference.clone();
    let identity = &context.config.identity;
    let stem = reference.name[..reference.name.floor_char_boundary(200)].trim_end_matches(['.', '-']);
    let namespace = Some(owner.namespace.as_str()).filter(|namespace| !namespace.is_empty());
    let event = Event {
        metadata: ObjectMeta { name: Some(format!("{stem}.{:x}", now.as_nanosecond())), ..ObjectMeta::default() },
        regarding: Some(ObjectReference {
            api_version: Some(reference.api_version),
            kind: Some(reference.kind),
            namespace: namespace.map(str::to_owned),
            name: Some(reference.name),
            uid: Some(reference.uid),
            ..ObjectReference::default()
        }),
        event_time: Some(MicroTime(now)),
        type_: Some(format!("{severity:?}")),
        action: Some("Scale".to_owned()),
        reason: Some(reason.to_owned()),
        note: Some(clipped(message)),
        reporting_controller: Some("foresail.dev/operator".to_owned()),
        reporting_instance: Some(identity[..identity.floor_char_boundary(128)].to_owned()),
        ..Event::default()
    };
    let api = Api::<Event>::namespaced(context.cluster.client.clone(), namespace.unwrap_or("default"));
    if let Err(error) = context.cluster.gate.write(api.create(&PostParams::default(), &event)).await {
        tracing::warn!(error = error.message, "could not write an event");
    }
}
