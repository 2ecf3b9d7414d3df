//! Where a target lives: beside its scaler, or in Cluster API's management cluster.

use std::path::PathBuf;

use anyhow::Context;
use kube::{
    Client, Config,
    config::{KubeConfigOptions, Kubeconfig},
};
use tokio::sync::Mutex;

use super::Cluster;
use crate::{api::TargetRef, fault::Fault};

pub const CLUSTER_API: &str = "cluster.x-k8s.io";

/// A namespace of some cluster.
#[derive(Clone)]
pub struct Location {
    pub client: Client,
    pub namespace: String,
}

/// The admin names it. No scaler can choose a cluster, or a namespace there.
pub struct ManagementCluster {
    kubeconfig: PathBuf,
    /// The namespace of Cluster API's objects. `None` for the one that is named like the scaler's.
    namespace: Option<String>,
    /// The management cluster's client, with the text of the kubeconfig that it was made from.
    client: Mutex<Option<(String, Client)>>,
}

impl ManagementCluster {
    /// Checks the file, but not that the cluster answers: workloads must scale while it is down.
    pub async fn open(kubeconfig: PathBuf, namespace: Option<String>) -> anyhow::Result<Self> {
        let management = Self { kubeconfig, namespace, client: Mutex::default() };
        management.client().await?;
        Ok(management)
    }

    /// Follows the file, since a mounted Secret changes when its credentials are rotated.
    async fn client(&self) -> anyhow::Result<Client> {
        let mut cached = self.client.lock().await;
        let refreshed = async {
            let text = std::fs::read_to_string(&self.kubeconfig)?;
            if let Some((_, client)) = cached.as_ref().filter(|(known, _)| *known == text) {
                return anyhow::Ok(client.clone());
            }
            let kubeconfig = Kubeconfig::read_from(&self.kubeconfig)?;
            let mut config = Config::from_custom_kubeconfig(kubeconfig, &KubeConfigOptions::default()).await?;
            config.default_retry = false;
            let client = Client::try_from(config)?;
            *cached = Some((text, client.clone()));
            Ok(client)
        };
        refreshed.await.with_context(|| self.complaint())
    }

    fn complaint(&self) -> String {
        let path = self.kubeconfig.display();
        format!(
            "cannot use {path} as the management cluster's kubeconfig; check the chart's nodePools.managementCluster"
        )
    }
}

impl Cluster {
    /// Finds the cluster and the namespace of the target of a scaler in `namespace`.
    pub async fn locate(&self, namespace: &str, target: &TargetRef) -> Result<Location, Fault> {
        if target.group() == CLUSTER_API { self.locate_machines(namespace).await } else { Ok(self.local(namespace)) }
    }

    pub async fn locate_machines(&self, namespace: &str) -> Result<Location, Fault> {
        let Some(management) = &self.pools.management else { return Ok(self.local(namespace)) };
        // The cause stays out of the status, because a parser's error may quote the credentials.
        let unusable = |_| Fault::waiting("ManagementClusterUnusable", management.complaint());
        let client = management.client().await.map_err(unusable)?;
        Ok(Location { client, namespace: management.namespace.as_deref().unwrap_or(namespace).to_owned() })
    }

    fn local(&self, namespace: &str) -> Location {
        Location { client: self.client.clone(), namespace: namespace.to_owned() }
    }
}
