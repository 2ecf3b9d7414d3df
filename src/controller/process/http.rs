//! `/metrics`, `/healthz`, `/readyz` and `/replicas`.

use std::{
    io,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use axum::{
    Router,
    extract::{Path, State},
    http::{StatusCode, header::CONTENT_TYPE},
    response::IntoResponse,
    routing::get,
};
use tokio::{net::TcpListener, sync::watch, time::Instant};

use crate::{api::Mode, controller::Context, source::cluster::Freshness};

/// Longer than the slowest round of the election, which makes two requests.
const STUCK: Duration = Duration::from_secs(60);
const OUT_OF_TOUCH: Duration = Duration::from_secs(10);

/// The election loop's signs of life.
pub struct Liveness {
    round: watch::Sender<Instant>,
    contact: watch::Sender<Option<Instant>>,
}

impl Default for Liveness {
    fn default() -> Self {
        Self { round: watch::Sender::new(Instant::now()), contact: watch::Sender::new(None) }
    }
}

impl Liveness {
    pub fn beat(&self, reached_api: bool) {
        self.round.send_replace(Instant::now());
        if reached_api {
            self.contact.send_replace(Some(Instant::now()));
        }
    }

    fn is_alive(&self) -> bool {
        self.round.borrow().elapsed() < STUCK
    }

    fn is_in_touch(&self) -> bool {
        self.contact.borrow().is_some_and(|contact| contact.elapsed() < OUT_OF_TOUCH)
    }
}

/// `[::]` takes both families of address, or IPv4 alone on a kernel without IPv6.
pub async fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    match TcpListener::bind(address).await {
        Err(error) if address.ip() == Ipv6Addr::UNSPECIFIED && error.kind() != io::ErrorKind::AddrInUse => {
            TcpListener::bind((Ipv4Addr::UNSPECIFIED, address.port())).await
        }
        bound => bound,
    }
}

pub fn routes(context: Arc<Context>) -> Router {
    Router::new()
        .route("/metrics", get(metrics))
        .route("/healthz", get(health))
        .route("/readyz", get(readiness))
        .route("/replicas/{namespace}/{name}", get(published))
        .with_state(context)
}

pub async fn serve(listener: TcpListener, routes: Router) {
    if let Err(error) = axum::serve(listener, routes).await {
        tracing::error!(%error, "the HTTP server stopped");
    }
}

async fn metrics(State(context): State<Arc<Context>>) -> impl IntoResponse {
    ([(CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], context.metrics.text())
}

/// Serves the count from the watched status, so every process gives the same answer. An HPA does not scale in while a
/// metric fails.
async fn published(
    State(context): State<Arc<Context>>,
    Path((namespace, name)): Path<(String, String)>,
) -> Result<impl IntoResponse, (StatusCode, &'static str)> {
    const UNSURE: StatusCode = StatusCode::SERVICE_UNAVAILABLE;
    if context.scalers.freshness(&namespace) != Freshness::Current {
        return Err((UNSURE, "the scalers cannot be listed; see the operator's log\n"));
    }
    let scaler = context.scalers.get(&namespace, &name);
    let scaler = scaler.ok_or((StatusCode::NOT_FOUND, "there is no such PredictiveScaler; remove the trigger\n"))?;
    let asks_for_nothing = context.is_switched_off(&scaler) || scaler.mode != Mode::Publish;
    let replicas = if asks_for_nothing { Some(0) } else { scaler.status.published_replicas };
    let replicas = replicas.ok_or((UNSURE, "the scaler has no count; see its Ready condition\n"))?;
    Ok(([(CONTENT_TYPE, "application/json")], serde_json::json!({"replicas": replicas}).to_string()))
}

async fn health(State(context): State<Arc<Context>>) -> impl IntoResponse {
    verdict(&[(context.health.is_alive(), "the election loop is stuck\n")])
}

async fn readiness(State(context): State<Arc<Context>>) -> impl IntoResponse {
    verdict(&[
        (context.health.is_in_touch(), "the Lease cannot be read or renewed; see the log\n"),
        (context.can_list(), "lists fail or have not arrived; check that the CRDs are installed, and see the log\n"),
    ])
}

fn verdict(checks: &[(bool, &'static str)]) -> (StatusCode, &'static str) {
    checks
        .iter()
        .find(|(holds, _)| !holds)
        .map_or((StatusCode::OK, "ok\n"), |(_, why)| (StatusCode::SERVICE_UNAVAILABLE, why))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn liveness_fails_when_the_election_loop_stops_but_not_when_the_api_is_away() {
        let health = Liveness::default();
        health.beat(false);
        assert!(health.is_alive() && !health.is_in_touch());
        health.round.send_modify(|round| *round -= STUCK);
        assert!(!health.is_alive());
    }
}
