//! The kinds that a workload's scaler may resize. Machines cost more than a tenant's quota can limit.

use kube::api::ApiResource;

use crate::fault::Fault;

/// What the kinds of machines are called in OpenShift, Gardener, HyperShift, Crossplane and the clouds' operators.
const WORDS_FOR_MACHINES: [&str; 6] =
    ["machine", "node", "agentpool", "controlplane", "autoscalinggroup", "instancegroup"];

/// As `PLURAL.GROUP`. With none, every kind is allowed that is not named like machines.
#[derive(Clone, Debug, Default)]
pub struct AllowedTargets(pub Vec<String>);

impl AllowedTargets {
    pub fn check(&self, resource: &ApiResource) -> Result<(), Fault> {
        let name = format!("{}.{}", resource.plural, resource.group).trim_end_matches('.').to_owned();
        let is_machines = WORDS_FOR_MACHINES.iter().any(|word| resource.plural.contains(word));
        let why = match self.0.as_slice() {
            [] if is_machines => "may be machines, which need a nodePool",
            listed if !listed.is_empty() && !listed.contains(&name) => "are not among the allowed targets",
            _ => return Ok(()),
        };
        Err(Fault::stalled(
            "KindNotAllowed",
            format!("{name} {why}; an admin can list them in the chart's scaleTargets"),
        ))
    }
}

#[cfg(test)]
mod tests {
    use kube::api::GroupVersionKind;

    use super::*;

    #[test]
    fn machines_need_the_admins_word_and_a_list_allows_nothing_else() {
        let kinds = [("apps", "Deployment"), ("", "ReplicationController"), ("machine.openshift.io", "MachineSet")];
        let allows = |listed: &[&str]| {
            let allowed = AllowedTargets(listed.iter().map(ToString::to_string).collect());
            kinds.map(|(group, kind)| {
                allowed.check(&ApiResource::from_gvk(&GroupVersionKind::gvk(group, "v1", kind))).is_ok()
            })
        };
        assert_eq!(allows(&[]), [true, true, false]);
        assert_eq!(allows(&["replicationcontrollers", "machinesets.machine.openshift.io"]), [false, true, true]);
    }
}
