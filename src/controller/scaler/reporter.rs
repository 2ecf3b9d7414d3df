//! Publishes what a pass found: status, events and metrics.

use std::{collections::HashMap, sync::Arc};

use kube::api::{DynamicObject, PostParams};
use serde_json::json;

use super::{
    conditions::SCALED_TO_ZERO,
    events::{self, Severity},
    report::Report,
    status,
};
use crate::{
    api::{Change, PredictiveScalerStatus},
    controller::{Context, Listed, listing, storage::decisions},
    fault::{ApiError, call},
    policy::Planner,
    series::Span,
};

/// The longest time between two writes of a status.
const HEARTBEAT: Span = Span::minutes(5);
/// A fault is warned of again only after it has been gone for this long.
const QUIET: Span = Span::minutes(10);
/// While the log cannot be written, so many decisions wait for it.
const MAX_UNLOGGED: usize = 100;

pub struct Reporter {
    context: Arc<Context>,
    /// The status as of the last pass, and as the API server has it.
    latest: PredictiveScalerStatus,
    stored: PredictiveScalerStatus,
    heartbeat_due: Option<i64>,
    /// When each reason for a warning was last present.
    warned: HashMap<String, i64>,
    /// The decisions that the log may lack.
    unlogged: Vec<Change>,
}

impl Reporter {
    pub fn new(context: Arc<Context>, scaler: &Listed) -> Self {
        let warned =
            scaler.status.conditions.iter().map(|condition| (condition.reason.clone(), context.unix_now())).collect();
        Self {
            context,
            latest: scaler.status.clone(),
            stored: scaler.status.clone(),
            heartbeat_due: None,
            warned,
            unlogged: scaler.status.decisions.clone(),
        }
    }

    pub fn has_recorded_zero(&self) -> bool {
        self.stored.conditions.iter().any(|condition| condition.type_ == SCALED_TO_ZERO && condition.status == "True")
    }

    pub async fn publish(&mut self, scaler: &Listed, report: Report, planner: Option<&Planner>) {
        let now = self.context.unix_now();
        self.latest = status::next(&self.latest, scaler, &report, planner, now);
        self.context.metrics.update(scaler, &self.latest, &report, if scaler.spec.is_ok() { planner } else { None });
        self.announce(scaler, &report, now).await;
        self.log_decisions(scaler, &report, now).await;

        let heartbeat =
            scaler.spec.as_ref().map_or(HEARTBEAT, |spec| spec.settings.forecast.step.times(5).min(HEARTBEAT)).secs();
        let first = now + (heartbeat as f64 * scaler.phase()) as i64;
        // An edit may have shortened the step.
        let due = self.heartbeat_due.unwrap_or(first).min(now + heartbeat);
        self.heartbeat_due = Some(due);
        if now >= due || status::differs_materially(&self.stored, &self.latest) {
            match self.write(scaler).await {
                Ok(()) if now >= due => self.heartbeat_due = Some(now + heartbeat),
                Ok(()) | Err(ApiError { code: ApiError::CONFLICT | ApiError::NOT_FOUND, .. }) => {}
                Err(error) => tracing::warn!(error = error.message, "could not write the status"),
            }
        }
    }

    /// Writes only when the status is about to drop a decision that the log lacks.
    async fn log_decisions(&mut self, scaler: &Listed, report: &Report, now: i64) {
        self.unlogged.extend(status::changes(report, now));
        if report.changes().next().is_none() || self.unlogged.len() <= status::DECISIONS_KEPT {
            return;
        }
        let cluster = &self.context.cluster;
        match decisions::append(
            &cluster.client,
            &cluster.gate,
            &scaler.owner,
            &self.unlogged,
            self.context.config.platform,
        )
        .await
        {
            Ok(()) => self.unlogged = Vec::new(),
            Err(fault) => {
                tracing::warn!(error = fault.message, "could not log the decisions");
                self.unlogged.drain(..self.unlogged.len().saturating_sub(MAX_UNLOGGED));
            }
        }
    }

    async fn announce(&mut self, scaler: &Listed, report: &Report, now: i64) {
        let change = report.changes().map(|change| (change.reason, &change.message));
        for (reason, message) in change.chain(report.acted.notices.iter().map(|(reason, message)| (*reason, message))) {
            tracing::info!(reason, "{message}");
            events::publish(&self.context, &scaler.owner, Severity::Normal, reason, message).await;
        }
        self.warned.retain(|_, present| now - *present < QUIET.secs());
        let faults = report.faults().map(|fault| (fault.reason, &fault.message));
        for (reason, message) in faults.chain(report.warnings().map(|(reason, message)| (*reason, message))) {
            if self.warned.insert(reason.to_owned(), now).is_none() {
                tracing::warn!(reason, "{message}");
                events::publish(&self.context, &scaler.owner, Severity::Warning, reason, message).await;
            }
        }
    }

    async fn write(&mut self, scaler: &Listed) -> Result<(), ApiError> {
        let (cluster, reference) = (&self.context.cluster, &scaler.owner.reference);
        let mut object = DynamicObject::new(&reference.name, &listing::kind()).data(json!({"status": self.latest}));
        let api = listing::api(&cluster.client, &scaler.owner.namespace);
        let mut write_over = async |version: Option<String>| {
            object.metadata.resource_version = version;
            cluster.gate.write(api.replace_status(&reference.name, &PostParams::default(), &object)).await
        };
        match write_over(Some(scaler.resource_version.clone())).await {
            // A watch can stall for minutes, and then has not seen even this process's own last write. An edit that
            // it has missed must not freeze a published count, and `observedGeneration` says which spec that is for.
            Err(conflict @ ApiError { code: ApiError::CONFLICT, .. }) => {
                let fresh = call(api.get_metadata(&reference.name)).await?.metadata;
                if fresh.uid.as_ref() != Some(&reference.uid) {
                    return Err(conflict);
                }
                write_over(fresh.resource_version).await
            }
            written => written,
        }?;
        self.stored = self.latest.clone();
        Ok(())
    }
}
