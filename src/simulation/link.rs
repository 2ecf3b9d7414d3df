//! One process's connection to the cluster, which delays requests, records them and injects faults.

use std::{
    convert::Infallible,
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

use axum::body::Body;
use futures::StreamExt;
use http_body_util::BodyExt;

use super::{
    NAMESPACE,
    api::{Request, Response},
    cluster::Cluster,
};

const LATENCY: Duration = Duration::from_millis(5);

/// May answer a request in the cluster's place.
type Rule = Box<dyn FnMut(&Request) -> Option<Response> + Send>;

#[derive(Clone)]
pub struct Link {
    cluster: Arc<Mutex<Cluster>>,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    rule: Option<Rule>,
    /// `None` unless it is recording.
    passed: Option<Vec<Request>>,
    /// A part of their paths.
    stalled_watches: Option<&'static str>,
}

impl Link {
    pub fn new(cluster: Arc<Mutex<Cluster>>) -> Self {
        Self { cluster, state: Arc::default() }
    }

    pub fn recording(self) -> Self {
        self.state().passed = Some(Vec::new());
        self
    }

    /// The requests that have reached the cluster.
    pub fn passed(&self) -> Vec<Request> {
        self.state().passed.clone().unwrap()
    }

    pub fn intercept(&self, rule: impl FnMut(&Request) -> Option<Response> + Send + 'static) {
        self.state().rule = Some(Box::new(rule));
    }

    pub fn heal(&self) {
        self.state().rule = None;
    }

    /// They stay open, and show nothing.
    pub fn stall_watches_of(&self, path: &'static str) {
        self.state().stalled_watches = Some(path);
    }

    pub fn client(&self) -> kube::Client {
        let link = self.clone();
        kube::Client::new(tower::service_fn(move |request| link.clone().send(request)), NAMESPACE)
    }

    async fn send(self, request: http::Request<kube::client::Body>) -> Result<http::Response<Body>, Infallible> {
        let (head, body) = request.into_parts();
        let body = String::from_utf8(body.collect().await.unwrap().to_bytes().into()).unwrap();
        tokio::time::sleep(LATENCY).await;
        let at = self.cluster.lock().unwrap().store.now;
        let request = Request { at, method: head.method, path: head.uri.to_string(), body };
        let (code, body) = match self.answer(&request) {
            Response::Whole(code, text) => (code, Body::from(text)),
            Response::Hang => std::future::pending().await,
            Response::Watch(mut lines) => {
                let lifetime = request.parameter("timeoutSeconds").map_or(1_800, |seconds| seconds.parse().unwrap());
                let is_shown = move |_: &String| {
                    std::future::ready(self.state().stalled_watches.is_none_or(|path| !request.path.contains(path)))
                };
                let lines = futures::stream::poll_fn(move |context| lines.poll_recv(context)).filter(is_shown);
                let lines = lines.take_until(tokio::time::sleep(Duration::from_secs(lifetime)));
                (200, Body::from_stream(lines.map(Ok::<_, Infallible>)))
            }
        };
        Ok(http::Response::builder().status(code).body(body).unwrap())
    }

    fn answer(&self, request: &Request) -> Response {
        let state = &mut *self.state();
        state.rule.as_mut().and_then(|rule| rule(request)).unwrap_or_else(|| {
            state.passed.iter_mut().for_each(|passed| passed.push(request.clone()));
            self.cluster.lock().unwrap().serve(request)
        })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }
}
