//! Things that go wrong with a scaler, each with the reason and message that its status will show.

use std::time::Duration;

/// How long any one request may take.
pub const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{message}")]
pub struct Fault {
    pub class: Class,
    pub reason: &'static str,
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// Only a change to the scaler or the operator's configuration will help.
    Stalled,
    /// Something else in the cluster has to change.
    Waiting,
    /// The next try may work.
    Transient,
}

impl Fault {
    pub fn stalled(reason: &'static str, message: impl Into<String>) -> Self {
        Self { class: Class::Stalled, reason, message: message.into() }
    }

    pub fn waiting(reason: &'static str, message: impl Into<String>) -> Self {
        Self { class: Class::Waiting, reason, message: message.into() }
    }

    pub fn transient(reason: &'static str, message: impl Into<String>) -> Self {
        Self { class: Class::Transient, reason, message: message.into() }
    }
}

/// The failure of a request to the API server.
#[derive(Debug)]
pub struct ApiError {
    pub code: Option<u16>,
    pub message: String,
}

impl ApiError {
    pub const NOT_FOUND: Option<u16> = Some(404);
    pub const CONFLICT: Option<u16> = Some(409);
    pub const FORBIDDEN: Option<u16> = Some(403);

    /// Whether validation, a quota or an admission policy has said no, so that asking again will not help.
    pub fn is_refusal(&self) -> bool {
        matches!(self.code, Some(400 | 403 | 422))
    }

    /// `doing` completes "could not …".
    pub fn fault(&self, doing: impl std::fmt::Display) -> Fault {
        let message = format!("could not {doing}: {}", self.message);
        match self.code {
            Self::FORBIDDEN => Fault::waiting("Forbidden", message),
            Self::CONFLICT => Fault::transient(OUTDATED, message),
            _ => Fault::transient("APIError", message),
        }
    }
}

impl From<kube::Error> for ApiError {
    fn from(error: kube::Error) -> Self {
        match error {
            kube::Error::Api(status) => Self { code: Some(status.code), message: status.message.trim().to_owned() },
            other => Self { code: None, message: with_causes(other) },
        }
    }
}

/// The reason when a write lost a race. That is routine, and the next pass decides afresh.
pub const OUTDATED: &str = "Outdated";

pub async fn call<T>(request: impl Future<Output = kube::Result<T>>) -> Result<T, ApiError> {
    let answer = tokio::time::timeout(TIMEOUT, request).await;
    Ok(answer.map_err(|_| ApiError { code: None, message: format!("no answer in {TIMEOUT:?}") })??)
}

/// Treats "not found" as an answer.
pub fn found<T>(result: Result<T, ApiError>) -> Result<Option<T>, ApiError> {
    match result {
        Err(ApiError { code: ApiError::NOT_FOUND, .. }) => Ok(None),
        other => other.map(Some),
    }
}

pub fn with_causes(error: impl std::error::Error + Send + Sync + 'static) -> String {
    format!("{:#}", anyhow::Error::new(error))
}
