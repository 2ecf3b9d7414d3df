//! What the cluster can do for a workload's pods. That changes seldom, so it is looked up now and then.

use super::{
    admission::{advice_only, unsized_pods},
    nodes,
};
use crate::{
    actuation::Cluster,
    fault::Fault,
    policy::nodes::{Pod, Resources},
    source::listing,
};

const POLICY_VERSIONS: [&str; 2] = ["admissionregistration.k8s.io/v1", "admissionregistration.k8s.io/v1beta1"];

#[derive(Default)]
pub struct Prospects {
    /// Why no pod can be resized at all.
    pub impediment: Option<Fault>,
    /// Why new pods cannot be given a size, if that is plain without a try.
    pub no_admission: Option<Fault>,
    pub largest_node: Option<Resources>,
    /// Why a pod could not be moved, although the scaler allows that.
    pub immovable: Option<Fault>,
}

impl Prospects {
    /// `pod` stands for all of the workload's.
    pub async fn look_up(cluster: &Cluster, pod: Option<&Pod>, may_evict: bool, now: i64) -> Result<Self, Fault> {
        if !cluster.may_resize_pods {
            let why = "the operator may not resize pods; set the chart's requests.enabled";
            return Ok(Self { impediment: Some(advice_only("ResizeNotAllowed", why)), ..Self::default() });
        }
        let largest_node = pod.and_then(|pod| nodes::largest(cluster.nodes.all().iter().map(AsRef::as_ref), pod));
        let mut prospects = Self { largest_node, ..Self::default() };
        if !serves(cluster, "v1", "pods/resize").await? {
            let why = "the cluster cannot resize pods in place; that needs Kubernetes 1.33";
            prospects.impediment = Some(advice_only("ResizeUnsupported", why));
        }
        let policies = |version| serves(cluster, version, "mutatingadmissionpolicies");
        if !policies(POLICY_VERSIONS[0]).await? && !policies(POLICY_VERSIONS[1]).await? {
            let why = "the cluster has no MutatingAdmissionPolicy to size new pods; upgrade it to Kubernetes 1.36, and then run helm upgrade";
            prospects.no_admission = Some(unsized_pods(why));
        }
        if let Some(pod) = pod
            && may_evict
            && let Some(why) = nodes::why_immovable(cluster, pod, now).await
        {
            let message = format!("no pod is evicted, so CPU requests keep their steady size: pod {} {why}", pod.name);
            prospects.immovable = Some(Fault::waiting("NotMovable", message));
        }
        Ok(prospects)
    }
}

async fn serves(cluster: &Cluster, api_version: &str, resource: &str) -> Result<bool, Fault> {
    let served = listing::discover(&cluster.client, api_version).await;
    Ok(served
        .map_err(|error| error.fault(format_args!("discover {api_version}")))?
        .iter()
        .any(|it| it.name == resource))
}
