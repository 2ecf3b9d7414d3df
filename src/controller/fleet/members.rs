//! Which workloads of a namespace are a policy's, and which scalers are no longer wanted. It only reads the watches.

use std::{collections::BTreeSet, sync::Arc};

use super::{
    rules::{OPT_OUT_ANNOTATION, OptOut, Policy},
    watches::Namespace,
};
use crate::{
    actuation::requests::NamespaceRules,
    api::{Enrolment, LeftAlone, TargetRef},
    controller::{Context, Listed},
    survey::{
        Policies,
        enrolment::{Proposal, propose},
        inventory::{self, Surroundings},
    },
};

/// A workload that has a scaler from its policy, or is to get one.
pub struct Member {
    pub policy: Arc<Policy>,
    pub listed: inventory::Listed,
    pub proposal: Proposal,
    pub is_paused: bool,
    pub name: String,
    pub scaler: Option<Arc<Listed>>,
}

#[derive(Default)]
pub struct Membership {
    pub members: Vec<Member>,
    /// The workloads that get no scaler, each with its policy's name.
    pub left_alone: Vec<(String, LeftAlone)>,
    pub unwanted: Vec<Arc<Listed>>,
    /// The scalers of a policy that someone has edited, and so made their own.
    pub taken_over: Vec<Arc<Listed>>,
}

pub fn record_of(scaler: &Listed) -> Option<&Enrolment> {
    scaler.enrolment.as_deref().map(|(record, _)| record).filter(|record| scaler.generation <= record.generation)
}

impl Membership {
    pub fn add(&mut self, context: &Context, namespace: &Namespace, policies: &[Arc<Policy>]) {
        let (mut ours, theirs): (Vec<_>, Vec<_>) =
            context.scalers.select(&namespace.name, |_| true).into_iter().partition(|it| record_of(it).is_some());
        self.taken_over.extend(theirs.iter().filter(|it| it.enrolment.is_some()).cloned());
        // What an invalid policy has made stays as it is.
        let is_invalid = |name: &str| policies.iter().any(|policy| policy.name() == name && policy.rules.is_err());
        let mut names: BTreeSet<String> =
            ours.iter().chain(&theirs).map(|it| it.owner.reference.name.clone()).collect();
        let surroundings = surroundings(context, &namespace.name);
        for workload in context.fleet.workloads(&namespace.name) {
            let TargetRef { kind, name, .. } = &workload.target;
            let is_its =
                |it: &Arc<Listed>| record_of(it).is_some_and(|it| (&it.workload.0, &it.workload.1) == (kind, name));
            let scaler = ours.iter().position(is_its).map(|index| ours.swap_remove(index));
            let policy = Policy::choose(policies, &namespace.labels, &workload.labels);
            if scaler.as_deref().and_then(record_of).is_some_and(|it| is_invalid(&it.policy)) {
                continue;
            }
            let Some((policy, object)) = policy.and_then(|policy| Some((policy, workload.object()?))) else {
                self.unwanted.extend(scaler);
                continue;
            };
            let Ok(rules) = &policy.rules else { continue };
            let is_at_zero = object.data["spec"]["replicas"] == 0;
            let listed = surroundings.listed(workload.target.clone(), object);
            let opt_out = workload.opt_out.max(namespace.opt_out);
            let autoscaler = context.cluster.autoscalers.scaling(&namespace.name, &workload.target);
            let targets = || [&workload.target].into_iter().chain(autoscaler.as_ref().map(|it| &it.reference));
            let written =
                theirs.iter().find(|it| it.target.as_ref().is_some_and(|it| targets().any(|target| target.same(it))));
            let proposal = match written {
                _ if opt_out == Some(OptOut::Disabled) => Err(format!("{OPT_OUT_ANNOTATION} is disabled for it")),
                _ if workload.labels.get("app.kubernetes.io/name").is_some_and(|it| it == "foresail") => {
                    Err("it is Foresail itself".to_owned())
                }
                Some(written) => {
                    Err(format!("someone has written PredictiveScaler {} for it", written.owner.reference.name))
                }
                None => propose(&listed.workload, &rules.terms),
            };
            match proposal {
                Ok(proposal) => {
                    let name = scaler
                        .as_ref()
                        .map_or_else(|| free_name(&workload.target, &mut names), |it| it.owner.reference.name.clone());
                    let is_paused = opt_out.is_some();
                    self.members.push(Member { policy: policy.clone(), listed, proposal, is_paused, name, scaler });
                }
                Err(reason) => {
                    // A workload that sleeps keeps its history.
                    if !is_at_zero || opt_out.is_some() || written.is_some() {
                        self.unwanted.extend(scaler);
                    }
                    let left =
                        LeftAlone { namespace: namespace.name.clone(), kind: kind.clone(), name: name.clone(), reason };
                    self.left_alone.push((policy.name().to_owned(), left));
                }
            }
        }
        self.unwanted.extend(ours);
    }
}

fn surroundings(Context { cluster, budgets, fleet, .. }: &Context, namespace: &str) -> Surroundings {
    let ranges = cluster.limit_ranges.select(namespace, |_| true).into_iter().map(Arc::unwrap_or_clone);
    let quotas = cluster.quotas.select(namespace, |_| true).into_iter().map(Arc::unwrap_or_clone);
    let budgets = budgets.select(namespace, |_| true);
    let verticals = cluster.autoscalers.verticals(namespace);
    let policies = Policies::of_namespace(namespace, budgets, verticals, NamespaceRules::of(ranges, quotas));
    Surroundings { autoscalers: fleet.autoscalers(namespace), policies }
}

/// The workload's own, unless a scaler has that.
fn free_name(TargetRef { kind, name, .. }: &TargetRef, taken: &mut BTreeSet<String>) -> String {
    let stem =
        format!("{}-{}", name[..name.floor_char_boundary(200)].trim_end_matches(['.', '-']), kind.to_lowercase());
    let mut names = [name.clone(), stem.clone()].into_iter().chain((2..).map(|number| format!("{stem}-{number}")));
    names.find(|name| taken.insert(name.clone())).unwrap_or(stem)
}
