//! The operator: a task for each scaler, under a lease, with saved state, events and metrics.

mod listing;
mod metrics;
mod process;
mod scaler;
pub mod storage;

use std::{collections::BTreeMap, net::SocketAddr, sync::Arc};

use anyhow::Context as _;
use k8s_openapi::api::core::v1::{Node, Pod};
use kube::{Api, Client, core::DeserializeGuard};
pub use listing::{Listed, Shard};
use process::{cleanup, holds, http, lease, supervisor, switch::ObserveSwitch};
pub use process::{lease::LeaseName, platform::Platform};
use tokio::sync::Semaphore;
use tokio_util::{sync::CancellationToken, task::AbortOnDropHandle};

use crate::{
    actuation::{AllowedTargets, Autoscalers, Cluster, Gate, Kinds, pool::Permissions, requests, room::Placeholders},
    api::{Announcement, MinAvailable},
    forecast::{Method, cpus},
    series::Span,
    source::{
        cluster::{Freshness, PodChanges, PodFacts, Polled, Scope, Surroundings, WatchCache, hosts::host_of},
        meter::Sources,
        prometheus::Server,
    },
    turns::Turns,
};

pub struct Config {
    pub scope: Scope,
    pub shard: Shard,
    pub lease: LeaseName,
    /// Unique among all processes that may hold the lease.
    pub identity: String,
    pub save_interval: Span,
    /// The node that this process runs on, which it never removes.
    pub node_name: Option<String>,
    pub servers: BTreeMap<String, Arc<Server>>,
    pub allowed_targets: AllowedTargets,
    pub pools: Permissions,
    pub placeholders: Placeholders,
    pub may_resize_pods: bool,
    pub holds_nodes: bool,
    pub method: Method,
    pub trainers: usize,
    pub platform: Platform,
}

/// What all tasks share.
struct Context {
    config: Config,
    cluster: Cluster,
    sources: Arc<Sources>,
    scalers: WatchCache<Listed>,
    events: Polled<Announcement>,
    budgets: Polled<MinAvailable>,
    metrics: metrics::Metrics,
    health: http::Liveness,
    observe_switch: ObserveSwitch,
    trainers: Turns,
    /// Apart from the trainers, so that a saved forecast does not queue behind trainings.
    restorers: Arc<Turns>,
    /// For the forecasts of a pass.
    forecasters: Turns,
    /// Spreads the first passes after a start.
    newcomers: Semaphore,
    /// Keeps passes from piling requests, and a connection for each, on an API server that has become slow.
    read_turns: Turns,
}

/// One process's work. Dropping it ends every task that it has started.
pub struct Operator(Arc<Context>);

/// Runs an operator, and serves its HTTP routes at `listen`.
pub async fn run(
    client: Client,
    config: Config,
    listen: SocketAddr,
    shutdown: CancellationToken,
) -> anyhow::Result<()> {
    let listener =
        http::bind(listen).await.with_context(|| format!("cannot listen on {listen}; choose another --listen"))?;
    tracing::info!(address = %listener.local_addr()?, identity = config.identity, device = %config.method.compute, "listening");
    let operator = Operator::new(client, config);
    tokio::spawn(http::serve(listener, operator.routes()));
    operator.run(shutdown).await;
    Ok(())
}

impl Operator {
    pub fn new(client: Client, config: Config) -> Self {
        Self(Arc::new(Context::new(client, config)))
    }

    pub fn routes(&self) -> axum::Router {
        http::routes(self.0.clone())
    }

    /// Runs until `shutdown`, then saves every scaler and hands the lease back.
    pub async fn run(self, shutdown: CancellationToken) {
        let _cleanup = AbortOnDropHandle::new(tokio::spawn(cleanup::run(self.0.clone())));
        let _sizes = AbortOnDropHandle::new(tokio::spawn(cleanup::give_sizes_back(self.0.clone())));
        let _holds = AbortOnDropHandle::new(tokio::spawn(holds::run(self.0.clone())));
        let mut elector = lease::Elector::new(self.0.clone());
        let leading = elector.leading();
        tokio::select! {
            biased;
            () = supervisor::run(self.0.clone(), leading, shutdown) => {}
            () = elector.campaign() => {}
        }
        elector.resign().await;
        tracing::info!("stopped");
    }
}

impl Context {
    fn new(client: Client, config: Config) -> Self {
        // A pool's nodes carry the pods of every namespace.
        let with_nodes = config.pools.enabled() || config.holds_nodes;
        let pods = with_nodes.then(|| Api::all(client.clone()));
        let nodes = with_nodes.then(|| Api::<DeserializeGuard<Node>>::all(client.clone()));
        let own_node = config.node_name.clone();
        let cluster = Cluster {
            client: client.clone(),
            gate: Gate::default(),
            kinds: Kinds::default(),
            allowed_targets: config.allowed_targets.clone(),
            pod_changes: PodChanges::watch(&client, &config.scope),
            pods: WatchCache::watch(pods, |pod: Pod| PodFacts::of(&pod, true)),
            hosts: WatchCache::watch(nodes, move |node| Some(host_of(&node, own_node.as_deref()))),
            surroundings: Surroundings::watch(&client, with_nodes),
            autoscalers: Autoscalers::watch(&client, &config.scope),
            pools: config.pools.clone(),
            placeholders: config.placeholders.clone(),
            may_resize_pods: config.may_resize_pods,
            holds_nodes: config.holds_nodes,
            drifted_nodes: requests::poll_drifted(&client, config.holds_nodes),
            resize_records: requests::poll_records(&client, &config.scope, config.may_resize_pods),
        };
        Self {
            cluster,
            scalers: listing::watch(&client, &config.scope),
            events: listing::poll_events(&client, &config.scope),
            budgets: listing::poll_budgets(&client, &config.scope),
            sources: Arc::new(Sources::new(client, config.servers.clone())),
            metrics: metrics::Metrics::default(),
            health: http::Liveness::default(),
            observe_switch: ObserveSwitch::default(),
            trainers: Turns::new(config.trainers),
            restorers: Arc::new(Turns::new(cpus().max(4))),
            forecasters: Turns::new(cpus()),
            newcomers: Semaphore::new(8),
            read_turns: Turns::new(64),
            config,
        }
    }

    fn unix_now(&self) -> i64 {
        self.config.platform.unix_now()
    }

    /// Another shard has a switch of its own.
    fn is_switched_off(&self, scaler: &Listed) -> bool {
        self.observe_switch.is_on() && self.config.shard.serves(scaler)
    }

    /// The worst state of the watches that a namespace's scalers rely on.
    fn freshness(&self, namespace: Option<&str>) -> Freshness {
        let Cluster { pod_changes, pods, hosts, surroundings, autoscalers, .. } = &self.cluster;
        let namespaced = self.scalers.freshness(namespace).min(pod_changes.freshness(namespace));
        let for_pools = pods.freshness(None).min(hosts.freshness(None)).min(surroundings.freshness());
        namespaced.min(autoscalers.freshness(namespace)).min(for_pools)
    }

    /// Of each served namespace, or of the whole cluster.
    fn freshnesses(&self) -> Vec<Freshness> {
        self.config.scope.parts().into_iter().map(|part| self.freshness(part)).collect()
    }

    /// One namespace is enough, so that another which was deleted stops nothing.
    fn can_list(&self) -> bool {
        self.freshnesses().contains(&Freshness::Current)
    }
}
