//! The operator: a task for each scaler, under a lease, with saved state, events and metrics.

mod fleet;
mod listing;
mod metrics;
mod process;
mod scaler;
pub mod storage;

use std::{collections::BTreeMap, net::SocketAddr, sync::Arc};

use anyhow::Context as _;
use kube::Client;
pub use listing::{Listed, Shard};
use process::{cleanup, http, lease, reach, supervisor, switch::ObserveSwitch};
pub use process::{lease::LeaseName, platform::Platform, switch::LEAVING_ANNOTATION};
use tokio::sync::Semaphore;
use tokio_util::{sync::CancellationToken, task::AbortOnDropHandle};

use crate::{
    actuation::{AllowedTargets, Autoscalers, Cluster, Gate, Kinds, pool::Permissions, room::Placeholders},
    api::{Announcement, MinAvailable},
    fair_semaphore::FairSemaphore,
    forecast::{Method, cpus},
    series::Span,
    source::{
        cluster::{
            Freshness, Kind, PodFacts, PodSubscriptions, Reflectors, Scope, Surroundings, WatchCache, decode,
            node_facts::node_of,
        },
        prometheus::Server,
        reader::Sources,
    },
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
    pub serves_policies: bool,
    pub method: Method,
    pub trainers: usize,
    pub platform: Platform,
}

pub const API_VERSION: &str = "foresail.dev/v1alpha1";

/// What all tasks share.
struct Context {
    config: Config,
    cluster: Cluster,
    sources: Arc<Sources>,
    scalers: WatchCache<Listed>,
    events: WatchCache<Announcement>,
    budgets: WatchCache<MinAvailable>,
    fleet: fleet::Watches,
    metrics: metrics::Metrics,
    health: http::Liveness,
    observe_switch: ObserveSwitch,
    trainers: FairSemaphore,
    /// Turns to restore a saved state. They are apart from the trainers', so that a saved forecast does not queue.
    restorers: Arc<FairSemaphore>,
    /// Turns to make the forecasts of a pass.
    forecasters: FairSemaphore,
    /// Spreads the first passes after a start.
    newcomers: Semaphore,
    /// Keeps passes from piling requests, and a connection for each, on an API server that has become slow.
    read_turns: FairSemaphore,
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
        let _policies = AbortOnDropHandle::new(tokio::spawn(fleet::run(self.0.clone())));
        let _events = AbortOnDropHandle::new(tokio::spawn(reach::run(self.0.clone())));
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
        let mut reflectors = Reflectors::new(client.clone(), config.scope.clone());
        // Those of every shard, since scalers of different shards can conflict.
        let scalers = reflectors.watch(Kind::required(API_VERSION, "PredictiveScaler"), |it| Listed::of(&it));
        let events = reflectors.watch(Kind::optional(API_VERSION, "LoadEvent"), |it| Announcement::of(&it));
        let budgets = reflectors.watch(Kind::optional("policy/v1", "PodDisruptionBudget"), |it| MinAvailable::of(&it));

        let is_main = matches!(config.shard, Shard::Rest(_));
        let fleet = fleet::Watches::start(client.clone(), config.scope.clone(), config.serves_policies && is_main);

        let with_nodes = config.pools.enabled();
        // A pool's nodes carry the pods of every namespace.
        let for_nodes = |name| Kind::required("v1", name).cluster_wide().only_if(with_nodes);
        let for_sizes = |api_version, name| Kind::optional(api_version, name).only_if(config.may_resize_pods);
        // Sizing can do without them.
        let nodes =
            Kind { is_optional: !with_nodes, ..for_nodes("Node") }.only_if(with_nodes || config.may_resize_pods);
        let own_node = config.node_name.clone();
        let cluster = Cluster {
            client: client.clone(),
            gate: Gate::default(),
            kinds: Kinds::default(),
            allowed_targets: config.allowed_targets.clone(),
            pod_subscriptions: PodSubscriptions::watch(&mut reflectors),
            pods: reflectors.watch(for_nodes("Pod"), |pod| PodFacts::of(&decode(&pod)?, true)),
            nodes: reflectors.watch(nodes, move |node| Some(node_of(&decode(&node)?, own_node.as_deref()))),
            surroundings: Surroundings::watch(&mut reflectors, with_nodes),
            autoscalers: Autoscalers::watch(&mut reflectors),
            pools: config.pools.clone(),
            placeholders: config.placeholders.clone(),
            may_resize_pods: config.may_resize_pods,
            resize_records: reflectors.watch(for_sizes(API_VERSION, "ResizeRecord"), |record| decode(&record)),
            limit_ranges: reflectors.watch(for_sizes("v1", "LimitRange"), |range| decode(&range.data)),
            initial_sizes: reflectors.watch(for_sizes(API_VERSION, "InitialSizeTable"), |sizes| decode(&sizes)),
            quotas: reflectors.watch(for_sizes("v1", "ResourceQuota"), |quota| decode(&quota)),
            departures: Default::default(),
            reflectors,
        };
        Self {
            cluster,
            scalers,
            events,
            budgets,
            fleet,
            sources: Arc::new(Sources::new(client, config.servers.clone())),
            metrics: metrics::Metrics::default(),
            health: http::Liveness::default(),
            observe_switch: ObserveSwitch::default(),
            trainers: FairSemaphore::new(config.trainers),
            restorers: Arc::new(FairSemaphore::new(cpus().max(4))),
            forecasters: FairSemaphore::new(cpus()),
            newcomers: Semaphore::new(8),
            read_turns: FairSemaphore::new(64),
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

    /// How fresh the watches of each served namespace are, or those of the whole cluster.
    fn freshnesses(&self) -> Vec<Freshness> {
        self.config.scope.parts().into_iter().map(|part| self.cluster.reflectors.freshness(part)).collect()
    }

    /// Counts the namespaces in which some kind, required or optional, is not known as it is now.
    fn unlisted_namespaces(&self) -> usize {
        let reflectors = &self.cluster.reflectors;
        let is_unlisted = |part| reflectors.freshness(part) != Freshness::Current || reflectors.fault(part).is_some();
        self.config.scope.parts().into_iter().filter(|part| is_unlisted(*part)).count()
    }

    /// One namespace is enough, so that another which was deleted stops nothing.
    fn can_list(&self) -> bool {
        self.freshnesses().contains(&Freshness::Current)
    }
}
