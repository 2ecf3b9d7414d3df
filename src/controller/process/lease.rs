//! Leader election. Only this process's monotonic clock is trusted, never the times written in the Lease.
//!
//! The leader may write until `WRITE_WINDOW` after it *sent* its last successful renewal. Another takes over only
//! after seeing no renewal for `DURATION`. The difference is the margin for requests that are still on their way.

use std::{sync::Arc, time::Duration};

use k8s_openapi::{
    api::coordination::v1::{Lease, LeaseSpec},
    apimachinery::pkg::apis::meta::v1::MicroTime,
};
use kube::{
    Api,
    api::{ObjectMeta, PostParams},
};
use tokio::{sync::watch, time::Instant};

use super::switch;
use crate::{
    backoff::Backoff,
    controller::Context,
    fault::{ApiError, call},
};

const DURATION: Duration = Duration::from_secs(15);
const WRITE_WINDOW: Duration = Duration::from_secs(10);
const RETRY: Duration = Duration::from_secs(2);
/// A leader whose lists fail in this many rounds yields. That is longer than they take to recover from an outage.
const BLIND_ROUNDS: u32 = 15;

#[derive(Clone, Debug)]
pub struct LeaseName {
    pub namespace: String,
    pub name: String,
}

pub struct Elector {
    context: Arc<Context>,
    api: Api<Lease>,
    /// The Lease as last seen, and since when it has been so.
    seen: Option<(LeaseSpec, Instant)>,
    leading: watch::Sender<bool>,
    /// The latest rounds in which the Lease could be read and nothing could be listed.
    blind_rounds: u32,
}

impl Elector {
    pub fn new(context: Arc<Context>) -> Self {
        let api = Api::namespaced(context.cluster.client.clone(), &context.config.lease.namespace);
        Self { context, api, seen: None, leading: watch::Sender::new(false), blind_rounds: 0 }
    }

    /// True from winning until another holder is seen. In between the gate may shut, while scalers go on measuring.
    pub fn leading(&self) -> watch::Receiver<bool> {
        self.leading.subscribe()
    }

    pub async fn campaign(&mut self) {
        let mut failures = Backoff::default();
        self.await_first_lists().await;
        loop {
            let round = self.round().await;
            self.context.health.beat(round.is_ok());
            match round {
                Ok(leading) if self.leading.send_replace(leading) != leading => {
                    tracing::info!(leading, "the lease changed hands")
                }
                Ok(_) | Err(ApiError { code: ApiError::CONFLICT, .. }) => {}
                // The rounds keep their pace, since nothing is scaled until one succeeds.
                Err(error) if failures.fail(Instant::now()).is_worth_logging => {
                    tracing::warn!(error = error.message, "could not read or renew the lease")
                }
                Err(_) => {}
            }
            tokio::time::sleep(RETRY).await;
        }
    }

    /// Waits for the first lists. They usually come at once, and a round without them would be lost.
    async fn await_first_lists(&self) {
        let started = Instant::now();
        while !self.context.can_list() && started.elapsed() < RETRY {
            tokio::time::sleep(RETRY / 100).await;
        }
    }

    /// Whether this process holds the lease afterwards.
    async fn round(&mut self) -> Result<bool, ApiError> {
        let name = &self.context.config.lease.name;
        let identity = &self.context.config.identity;
        let gate = &self.context.cluster.gate;
        let lease = call(self.api.get_opt(name)).await?;
        if let Some(lease) = &lease {
            self.context.observe_switch.follow(lease, self.context.config.platform.now());
        }
        let spec = lease.as_ref().and_then(|lease| lease.spec.clone());
        // A Lease that was deleted still protects its last holder until it would have expired.
        if let Some(spec) = spec.filter(|spec| self.seen.as_ref().is_none_or(|(seen, _)| seen != spec)) {
            self.seen = Some((spec, Instant::now()));
        }
        let (before, since) = self.seen.clone().unwrap_or((LeaseSpec::default(), Instant::now()));
        if before.holder_identity.as_ref().is_some_and(|holder| !holder.is_empty() && holder != identity) {
            gate.close();
            self.leading.send_replace(false);
            if since.elapsed() < DURATION {
                return Ok(false);
            }
        }

        self.blind_rounds = if self.context.can_list() { 0 } else { self.blind_rounds.saturating_add(1) };
        let tolerated = if *self.leading.borrow() { BLIND_ROUNDS } else { 0 };
        if self.blind_rounds > tolerated {
            // The Lease runs out, and a process that can list takes it.
            gate.close();
            return Ok(false);
        }

        let now = self.context.config.platform.now();
        let sent = Instant::now();
        let params = PostParams::default();
        let spec = Some(held_by(identity, before, now));
        match lease {
            Some(lease) => call(self.api.replace(name, &params, &Lease { spec, ..lease })).await?,
            None => call(self.api.create(&params, &Lease { metadata: self.new_metadata(), spec })).await?,
        };
        gate.open_until(sent + WRITE_WINDOW);
        Ok(true)
    }

    /// Deleting the Lease does not turn the admin's switch off.
    fn new_metadata(&self) -> ObjectMeta {
        let annotations = self.context.observe_switch.note().map(|note| [(switch::ANNOTATION.to_owned(), note)].into());
        ObjectMeta { name: Some(self.context.config.lease.name.clone()), annotations, ..ObjectMeta::default() }
    }

    /// Lets the next leader start at once. If this fails, it starts when the lease expires.
    pub async fn resign(self) {
        self.context.cluster.gate.close();
        let name = &self.context.config.lease.name;
        let Ok(mut lease) = call(self.api.get(name)).await else { return };
        if lease
            .spec
            .get_or_insert_default()
            .holder_identity
            .take()
            .is_some_and(|holder| holder == self.context.config.identity)
        {
            let _ = call(self.api.replace(name, &PostParams::default(), &lease)).await;
        }
    }
}

fn held_by(identity: &str, before: LeaseSpec, now: jiff::Timestamp) -> LeaseSpec {
    let now = Some(MicroTime(now));
    if before.holder_identity.as_deref() == Some(identity) {
        return LeaseSpec { renew_time: now, ..before };
    }
    LeaseSpec {
        holder_identity: Some(identity.to_owned()),
        lease_duration_seconds: Some(DURATION.as_secs() as i32),
        lease_transitions: Some(before.lease_transitions.map_or(0, |count| count.saturating_add(1))),
        acquire_time: now.clone(),
        renew_time: now,
        ..LeaseSpec::default()
    }
}
