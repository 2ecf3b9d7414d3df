//! Creates, changes, releases and deletes the scalers of policies.

use kube::{
    ResourceExt,
    api::{DeleteParams, DynamicObject, PostParams, Preconditions},
};
use serde_json::json;

use super::{
    members::{Member, record_of},
    rules::shard_of,
};
use crate::{
    actuation::Owner,
    api::{ENROLMENT_ANNOTATION, Enrolment, POLICY_LABEL, PredictiveScalerSpec, SHARD_LABEL},
    controller::{Context, Listed, Shard, listing},
    fault::{ApiError, call, found},
    policy::nodes::Labels,
};

/// The longest value of a label.
const LONGEST_LABEL: usize = 63;

/// A scaler as its policy wants it.
pub struct Wanted<'a> {
    pub member: &'a Member,
    pub spec: PredictiveScalerSpec,
    pub record: Enrolment,
}

impl Wanted<'_> {
    pub fn is_written(&self, context: &Context) -> bool {
        let Some(scaler) = &self.member.scaler else { return false };
        record_of(scaler) == Some(&self.record) && self.has_same_spec() && scaler.labels == self.labels(context)
    }

    fn has_same_spec(&self) -> bool {
        self.member.scaler.as_ref().and_then(|it| it.enrolment.as_ref()?.1.as_ref()) == Some(&self.spec)
    }

    fn labels(&self, context: &Context) -> Labels {
        let workload = &self.member.listed.workload;
        let policy = self.member.policy.name();
        let mut labels = workload.labels_for_scaler();
        let policy = policy[..policy.floor_char_boundary(LONGEST_LABEL)].trim_end_matches(['.', '-']);
        labels.insert(POLICY_LABEL.to_owned(), policy.to_owned());
        if let Shard::Rest(shards) = &context.config.shard
            && let Some(shard) = shard_of(&workload.id(), shards)
        {
            labels.entry(SHARD_LABEL.to_owned()).or_insert(shard.clone());
        }
        labels
    }

    /// Returns the scaler, unless it has changed since the watch showed it.
    pub async fn write(&self, context: &Context) -> Result<Option<Owner>, ApiError> {
        let Member { listed, name, scaler, policy, .. } = self.member;
        let api = listing::api(&context.cluster.client, &listed.workload.namespace);
        let gate = &context.cluster.gate;
        let mut object = match scaler {
            Some(scaler) => match as_listed(context, scaler).await? {
                Some(object) => object,
                None => return Ok(None),
            },
            None => DynamicObject::new(name, &listing::kind()).data(json!({})),
        };
        let generation = object.metadata.generation.unwrap_or(0) + i64::from(!self.has_same_spec());
        if !self.has_same_spec() {
            object.data["spec"] = json!(self.spec);
        }
        let record = json!(Enrolment { generation, ..self.record.clone() }).to_string();
        object.annotations_mut().insert(ENROLMENT_ANNOTATION.to_owned(), record);
        object.metadata.labels = Some(self.labels(context));
        object.metadata.owner_references = Some(vec![policy.owner.reference.clone()]);
        let written = match scaler {
            Some(_) => gate.write(api.replace(name, &PostParams::default(), &object)).await,
            None => gate.write(api.create(&PostParams::default(), &object)).await,
        };
        match written {
            Err(error) if error.code == ApiError::CONFLICT => Ok(None),
            written => Ok(Listed::of(&written?).map(|scaler| scaler.owner)),
        }
    }
}

/// The object, if no more than its status has changed since it was listed.
async fn as_listed(context: &Context, scaler: &Listed) -> Result<Option<DynamicObject>, ApiError> {
    let object =
        call(listing::api(&context.cluster.client, &scaler.owner.namespace).get_opt(&scaler.owner.reference.name))
            .await?;
    let gist = |it: &Listed| (it.owner.reference.uid.clone(), it.generation, it.enrolment.clone());
    Ok(object.filter(|object| Listed::of(object).is_some_and(|fresh| gist(&fresh) == gist(scaler))))
}

/// The operator then puts back all that it has changed.
pub async fn delete(context: &Context, scaler: &Listed) -> Result<(), ApiError> {
    let Some(object) = as_listed(context, scaler).await? else { return Ok(()) };
    let preconditions = Some(Preconditions { uid: object.uid(), resource_version: object.resource_version() });
    let api = listing::api(&context.cluster.client, &scaler.owner.namespace);
    let parameters = DeleteParams { preconditions, ..DeleteParams::default() };
    found(context.cluster.gate.write(api.delete(&scaler.owner.reference.name, &parameters)).await).map(drop)
}

/// Takes a scaler from its policy, and leaves it as it is, with its history. Returns whether that was done.
pub async fn release(context: &Context, scaler: &Listed) -> Result<bool, ApiError> {
    let Some(mut object) = as_listed(context, scaler).await? else { return Ok(false) };
    object.annotations_mut().remove(ENROLMENT_ANNOTATION);
    object.labels_mut().remove(POLICY_LABEL);
    object.owner_references_mut().retain(|owner| owner.kind != "ScalingPolicy");
    let api = listing::api(&context.cluster.client, &scaler.owner.namespace);
    context
        .cluster
        .gate
        .write(api.replace(&scaler.owner.reference.name, &PostParams::default(), &object))
        .await
        .map(|_| true)
}
