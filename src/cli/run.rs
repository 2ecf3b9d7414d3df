//! `foresail run`

use std::{
    collections::BTreeMap,
    io::IsTerminal,
    net::SocketAddr,
    num::NonZeroUsize,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context, ensure};
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;
use tracing_subscriber::EnvFilter;

use crate::{
    actuation::{AllowedTargets, ManagementCluster, pool::Permissions, room::Placeholders},
    api::yaml,
    controller::{self, Config, LeaseName, Platform, Shard},
    forecast::{Compute, DeviceChoice, Method},
    policy::nodes::Waivers,
    series::Span,
    source::{
        cluster::Scope,
        prometheus::{Server, ServerConfig},
    },
};

#[derive(clap::Args)]
pub struct Arguments {
    /// Where networks train
    #[arg(long, value_enum, default_value = "auto")]
    device: DeviceChoice,
    /// How many scalers may train at once, at least 2, and one namespace's at most three quarters of that [default: the CPUs available, and at least 64 with a GPU]
    #[arg(long, value_name = "COUNT")]
    trainers: Option<NonZeroUsize>,
    /// The address of /metrics, /healthz, /readyz and /replicas
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8080")]
    listen: SocketAddr,
    /// A YAML file that maps names to Prometheus servers
    #[arg(long, value_name = "FILE")]
    prometheus_config: Option<PathBuf>,
    /// How often history and models are saved
    #[arg(long, value_name = "TIME", default_value = "10m")]
    save_interval: Span,
    /// The form of the log, which goes to standard error; RUST_LOG sets its level
    #[arg(long, value_enum, default_value = "json")]
    log_format: LogFormat,
    /// Serve only this namespace; repeat for several [default: all]
    #[arg(long, value_name = "NAME", help_heading = "Scope")]
    namespace: Vec<String>,
    /// Serve only scalers whose foresail.dev/shard label has this value
    #[arg(long, value_name = "NAME", help_heading = "Scope")]
    shard: Option<String>,
    /// Leave this shard to another process; repeat for several
    #[arg(long, value_name = "NAME", conflicts_with = "shard", help_heading = "Scope")]
    except_shard: Vec<String>,
    /// Let workloads' scalers resize only this, such as deployments.apps; repeat for several [default: all but machines]
    #[arg(long, value_name = "PLURAL.GROUP", help_heading = "Scope")]
    scale_target: Vec<String>,
    /// Allow scalers to resize running pods
    #[arg(long, help_heading = "Scope")]
    resize_pods: bool,
    /// Serve ScalingPolicies, which takes the rights to watch workloads and to write scalers
    #[arg(long, help_heading = "Scope")]
    policies: bool,
    /// The Lease that elects the one writer [default: foresail, or foresail-SHARD]
    #[arg(long, value_name = "NAME", help_heading = "Scope")]
    lease_name: Option<String>,
    /// The namespace of the Lease [default: the operator's own]
    #[arg(long, value_name = "NAME", help_heading = "Scope")]
    lease_namespace: Option<String>,
    /// Allow node pools for scalers in this namespace; repeat for several
    #[arg(long, value_name = "NAME", help_heading = "Node pools")]
    node_pool_namespace: Vec<String>,
    /// The kubeconfig of the cluster that has Cluster API's objects [default: they are in this cluster]
    #[arg(long, value_name = "FILE", help_heading = "Node pools")]
    management_kubeconfig: Option<PathBuf>,
    /// Their namespace there [default: the one named like the scaler's]
    #[arg(long, value_name = "NAME", requires = "management_kubeconfig", help_heading = "Node pools")]
    management_namespace: Option<String>,
    /// The node that the operator runs on, which it never removes
    #[arg(long, value_name = "NAME", env = "NODE_NAME", help_heading = "Node pools")]
    node_name: Option<String>,
    /// Allow workloads' scalers to hold room on nodes with placeholder pods
    #[arg(long, help_heading = "Node pools")]
    node_room: bool,
    /// The image of placeholder pods
    #[arg(long, value_name = "IMAGE", default_value = "registry.k8s.io/pause:3.10", help_heading = "Node pools")]
    placeholder_image: String,
    /// Their PriorityClass, which must rank below every real pod
    #[arg(long, value_name = "NAME", default_value = "foresail-placeholder", help_heading = "Node pools")]
    placeholder_priority_class: String,
    /// Leave their user id to the cluster, as OpenShift requires
    #[arg(long, help_heading = "Node pools")]
    placeholder_any_user: bool,
    /// A local volume whose data a drain may lose; a final * stands for any ending; repeat for several
    #[arg(long, value_name = "NAME", help_heading = "Node pools")]
    evictable_volume: Vec<String>,
    /// A custom controller that replaces evicted pods; repeat for several
    #[arg(long, value_name = "KIND", help_heading = "Node pools")]
    evictable_controller: Vec<String>,
    /// A scheduler that places pods wherever the default one could; repeat for several
    #[arg(long, value_name = "NAME", help_heading = "Node pools")]
    evictable_scheduler: Vec<String>,
    /// Evict pods with resource claims, without knowing that another node has the devices
    #[arg(long, help_heading = "Node pools")]
    evictable_resource_claims: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum LogFormat {
    Json,
    Text,
}

impl Arguments {
    pub async fn run(self) -> anyhow::Result<()> {
        start_logging(self.log_format);
        let shutdown = on_signal()?;
        ensure!(self.save_interval >= Span::seconds(1), "--save-interval must be at least 1s");
        let servers = self.prometheus_config.as_deref().map(|path| read_servers(path, &self.node_pool_namespace));
        let servers = servers.transpose()?.unwrap_or_default();
        let method = Method { compute: Compute::open(self.device)?, ..Method::default() };
        let client = connect().await?;
        let management = match self.management_kubeconfig {
            Some(path) => Some(Arc::new(ManagementCluster::open(path, self.management_namespace).await?)),
            None => None,
        };
        let lease = LeaseName {
            namespace: self.lease_namespace.unwrap_or_else(|| client.default_namespace().to_owned()),
            name: self.lease_name.unwrap_or_else(|| {
                self.shard.as_ref().map_or_else(|| "foresail".to_owned(), |shard| format!("foresail-{shard}"))
            }),
        };
        let config = Config {
            scope: Scope(distinct(self.namespace)),
            shard: self.shard.map_or(Shard::Rest(self.except_shard), Shard::Named),
            lease,
            identity: format!(
                "{}_{:x}",
                std::env::var("HOSTNAME").unwrap_or_else(|_| std::process::id().to_string()),
                jiff::Timestamp::now().as_nanosecond()
            ),
            save_interval: self.save_interval,
            node_name: self.node_name,
            servers,
            allowed_targets: AllowedTargets(self.scale_target),
            pools: Permissions {
                namespaces: distinct(self.node_pool_namespace),
                management,
                waivers: Waivers {
                    volumes: self.evictable_volume,
                    controllers: self.evictable_controller,
                    schedulers: self.evictable_scheduler,
                    resource_claims: self.evictable_resource_claims,
                },
            },
            placeholders: Placeholders {
                image: self.placeholder_image,
                priority_class: self.placeholder_priority_class,
                any_user: self.placeholder_any_user,
                for_workloads: self.node_room,
            },
            may_resize_pods: self.resize_pods,
            serves_policies: self.policies,
            trainers: self.trainers.map_or_else(|| method.compute.trainers(), NonZeroUsize::get),
            method,
            platform: Platform::Machine,
        };
        controller::run(client, config, self.listen, shutdown).await
    }
}

pub async fn connect() -> anyhow::Result<kube::Client> {
    let found = kube::Config::infer().await;
    let mut config =
        found.map_err(|error| anyhow::anyhow!("cannot find a cluster; set KUBECONFIG, or run in a pod ({error})"))?;
    // The next pass is the retry. The client's own would sit out every eviction that a budget refuses with a 429.
    config.default_retry = false;
    client_for(config)
}

/// Takes `HTTPS_PROXY` as kubectl does: its scheme may be left out, and it is not for this machine's own addresses.
pub fn client_for(mut config: kube::Config) -> anyhow::Result<kube::Client> {
    let from_environment =
        ["HTTPS_PROXY", "https_proxy"].iter().find_map(|name| std::env::var(name).ok()?.parse().ok());
    let is_local = config.cluster_url.host().is_some_and(|host| ["localhost", "127.0.0.1", "[::1]"].contains(&host));
    config.proxy_url = match config.proxy_url {
        Some(proxy) if is_local && Some(&proxy) == from_environment.as_ref() => None,
        Some(proxy) if proxy.scheme().is_none() => Some(format!("http://{proxy}").parse()?),
        other => other,
    };
    Ok(config.try_into()?)
}

fn distinct(mut names: Vec<String>) -> Vec<String> {
    names.sort_unstable();
    names.dedup();
    names
}

fn start_logging(format: LogFormat) {
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new("foresail=info"));
    let logger = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(std::io::stderr)
        .with_ansi(std::io::stderr().is_terminal());
    match format {
        LogFormat::Json => logger.json().flatten_event(true).with_span_list(false).init(),
        LogFormat::Text => logger.init(),
    }
}

fn on_signal() -> anyhow::Result<CancellationToken> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let token = CancellationToken::new();
    let guard = token.clone().drop_guard();
    tokio::spawn(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        drop(guard);
    });
    Ok(token)
}

/// A pool's load comes from all namespaces, so those that may have pools read every series.
fn read_servers(path: &Path, pool_namespaces: &[String]) -> anyhow::Result<BTreeMap<String, Arc<Server>>> {
    let server = |(name, mut config): (String, ServerConfig)| {
        config.trusted_namespaces.extend_from_slice(pool_namespaces);
        let server = Server::new(&name, config)?;
        Ok((name, Arc::new(server)))
    };
    let read = || {
        let configs: BTreeMap<String, ServerConfig> = yaml::read(&std::fs::read_to_string(path)?)?;
        configs.into_iter().map(server).collect::<anyhow::Result<_>>()
    };
    read().with_context(|| format!("cannot use {}", path.display()))
}
