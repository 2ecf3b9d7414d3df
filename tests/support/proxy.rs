//! A loopback proxy in front of a real server, which records requests and injects faults.

use std::{
    path::Path,
    sync::{Arc, Mutex},
    time::Instant,
};

use axum::{
    Router,
    body::Body,
    http::{HeaderMap, Method, Response},
};
use tokio::{net::TcpListener, sync::watch, task::JoinHandle};

use super::{Cluster, RUNTIME, client};

#[derive(Clone, Debug)]
pub struct Request {
    pub at: Instant,
    pub method: Method,
    /// With the query.
    pub path: String,
    pub headers: HeaderMap,
    pub body: String,
    /// The server's answer.
    pub status: u16,
}

/// May change a request, or answer it with a status and a body.
type Rule = Box<dyn FnMut(&mut Request) -> Option<(u16, String)> + Send>;

struct Shared {
    upstream: String,
    client: reqwest::Client,
    rule: Mutex<Rule>,
    passed: Mutex<Vec<Request>>,
    /// A part of their paths.
    watches_stalled: watch::Sender<Option<&'static str>>,
}

pub struct Proxy {
    pub url: String,
    shared: Arc<Shared>,
    server: JoinHandle<()>,
}

impl Proxy {
    /// In front of the API server.
    pub fn before(cluster: &Cluster) -> Self {
        Self::start(&cluster.url, Some(&cluster.dir.join("ca.crt")))
    }

    pub fn start(upstream: &str, ca: Option<&Path>) -> Self {
        let shared = Arc::new(Shared {
            upstream: upstream.to_owned(),
            client: client(ca),
            rule: Mutex::new(Box::new(|_| None)),
            passed: Mutex::default(),
            watches_stalled: watch::Sender::new(None),
        });
        let listener = RUNTIME.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let (url, state) = (format!("http://{}", listener.local_addr().unwrap()), shared.clone());
        let routes = Router::new().fallback(move |request| forward(state.clone(), request));
        Self { url, shared, server: RUNTIME.spawn(async { axum::serve(listener, routes).await.unwrap() }) }
    }

    pub fn intercept(&self, rule: impl FnMut(&mut Request) -> Option<(u16, String)> + Send + 'static) {
        *self.shared.rule.lock().unwrap() = Box::new(rule);
    }

    /// A server that gives every request the same answer.
    pub fn answering(body: &str) -> Self {
        let server = Self::start("", None);
        server.answer(body);
        server
    }

    pub fn answer(&self, body: &str) {
        let body = body.to_owned();
        self.intercept(move |_| Some((200, body.clone())));
    }

    /// They stay open, and their events are held back.
    pub fn stall_watches_of(&self, path: &'static str) {
        self.shared.watches_stalled.send_replace(Some(path));
    }

    pub fn heal(&self) {
        self.shared.watches_stalled.send_replace(None);
        self.intercept(|_| None);
    }

    /// The requests that reached the server.
    pub fn passed(&self) -> Vec<Request> {
        self.shared.passed.lock().unwrap().clone()
    }

    pub fn accepted_writes(&self) -> Vec<Request> {
        let passed = self.shared.passed.lock().unwrap();
        passed.iter().filter(|request| request.method != "GET" && request.status < 300).cloned().collect()
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.server.abort();
    }
}

async fn forward(shared: Arc<Shared>, request: axum::extract::Request) -> Response<Body> {
    let answer = |(status, text): (u16, String)| Response::builder().status(status).body(text.into()).unwrap();
    let (mut head, body) = request.into_parts();
    head.headers.remove("host");
    let body = String::from_utf8_lossy(&axum::body::to_bytes(body, usize::MAX).await.unwrap_or_default()).into_owned();
    let mut request = Request {
        at: Instant::now(),
        method: head.method,
        path: head.uri.to_string(),
        headers: head.headers,
        body,
        status: 0,
    };
    // Only the body of the reply is passed on, so it must be plain.
    request.headers.remove("accept-encoding");
    if let Some(injected) = shared.rule.lock().unwrap()(&mut request) {
        return answer(injected);
    }
    let onward = shared.client.request(request.method.clone(), format!("{}{}", shared.upstream, request.path));
    let Ok(reply) = onward.headers(request.headers.clone()).body(request.body.clone()).send().await else {
        return answer((502, "no upstream".to_owned()));
    };
    let (status, path) = (reply.status(), request.path.clone());
    shared.passed.lock().unwrap().push(Request { status: status.as_u16(), ..request });
    let chunks = futures::stream::try_unfold(reply, move |mut reply| {
        let (mut stalled, path) = (shared.watches_stalled.subscribe(), path.clone());
        async move {
            let chunk = reply.chunk().await?;
            let _ = stalled
                .wait_for(|stalled| !stalled.is_some_and(|part| path.contains(part) && path.contains("watch=true")))
                .await;
            Ok::<_, reqwest::Error>(chunk.map(|chunk| (chunk, reply)))
        }
    });
    Response::builder()
        .status(status)
        .header("content-type", "application/json")
        .body(Body::from_stream(chunks))
        .unwrap()
}
