//! One process of the operator. Dropping it is a `kill -9`.

use std::sync::Arc;

use axum::{Router, body::Body};
use http_body_util::BodyExt;
use tokio_util::{sync::CancellationToken, task::AbortOnDropHandle};
use tower::ServiceExt;

use super::{
    NAMESPACE,
    link::Link,
    metrics::PROMETHEUS,
    stage::{becomes, block_on, sum_of_samples},
};
use crate::{
    actuation::{pool::Permissions, room::Placeholders},
    controller::{Config, LeaseName, Operator, Platform, Shard},
    forecast::Method,
    series::Span,
    source::prometheus::Server,
};

/// What the chart's values would set. The default is the chart's, with a Prometheus and the right to resize.
#[derive(Clone)]
pub struct Values {
    pub save_interval: Span,
    pub has_prometheus: bool,
    pub may_resize_pods: bool,
    pub serves_policies: bool,
    pub method: Method,
}

pub struct Process {
    routes: Router,
    shutdown: CancellationToken,
    task: AbortOnDropHandle<()>,
}

impl Default for Values {
    fn default() -> Self {
        Self {
            save_interval: Span::minutes(10),
            has_prometheus: true,
            may_resize_pods: true,
            serves_policies: false,
            method: Method::default(),
        }
    }
}

impl Values {
    /// The rules must hold however well the networks are trained, and training would be most of the work.
    pub fn brief_trainings() -> Self {
        Self { method: Method { epochs: Some(1), ..Method::default() }, ..Self::default() }
    }
}

impl Process {
    pub fn start(link: &Link, values: Values, has_nodes: bool, identity: String, platform: Platform) -> Self {
        let client = link.client();
        let prometheus = || Server::behind(&client, "default", PROMETHEUS, Default::default()).unwrap();
        let config = Config {
            scope: Default::default(),
            shard: Shard::Rest(Vec::new()),
            lease: LeaseName { namespace: NAMESPACE.to_owned(), name: "foresail".to_owned() },
            identity,
            save_interval: values.save_interval,
            node_name: None,
            servers: values
                .has_prometheus
                .then(|| ("default".to_owned(), Arc::new(prometheus())))
                .into_iter()
                .collect(),
            allowed_targets: Default::default(),
            pools: Permissions {
                namespaces: Vec::from_iter(has_nodes.then(|| NAMESPACE.into())),
                ..Permissions::default()
            },
            placeholders: Placeholders::default(),
            may_resize_pods: values.may_resize_pods,
            serves_policies: values.serves_policies,
            method: values.method,
            trainers: 1,
            platform,
        };
        let operator = Operator::new(client, config);
        let shutdown = CancellationToken::new();
        let routes = operator.routes();
        Self { routes, task: AbortOnDropHandle::new(tokio::spawn(operator.run(shutdown.clone()))), shutdown }
    }

    pub fn get(&self, path: &str) -> (u16, String) {
        block_on(async {
            let request = http::Request::get(path).body(Body::empty()).unwrap();
            let (head, body) = self.routes.clone().oneshot(request).await.unwrap().into_parts();
            (head.status.as_u16(), String::from_utf8(body.collect().await.unwrap().to_bytes().into()).unwrap())
        })
    }

    /// The sum of the samples whose line starts with `prefix`.
    pub fn metric(&self, prefix: &str) -> f64 {
        sum_of_samples(&self.get("/metrics").1, prefix)
    }

    #[track_caller]
    pub fn leading(self) -> Self {
        becomes(|| self.metric("foresail_leader"), 1.0);
        self
    }

    /// As the kubelet would, and it must end well.
    pub fn stop(self) {
        self.shutdown.cancel();
        block_on(self.task).unwrap();
    }
}
