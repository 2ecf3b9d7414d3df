//! The gate in front of every write: it is open only while this process is sure to hold the lease.

use tokio::{sync::watch, time::Instant};

use crate::fault::{ApiError, call};

#[derive(Clone, Default)]
pub struct Gate(watch::Sender<Option<Instant>>);

impl Gate {
    pub fn open_until(&self, deadline: Instant) {
        self.0.send_replace(Some(deadline));
    }

    pub fn close(&self) {
        self.0.send_replace(None);
    }

    /// Judged by the monotonic clock on every call, so a process that was paused finds the gate shut.
    pub fn is_open(&self) -> bool {
        self.0.borrow().is_some_and(|deadline| Instant::now() < deadline)
    }

    /// Sends the request only through an open gate, and gives it up if the gate shuts.
    pub async fn write<T>(&self, request: impl Future<Output = kube::Result<T>>) -> Result<T, ApiError> {
        let mut request = std::pin::pin!(call(request));
        std::future::poll_fn(|context| match self.is_open() {
            true => request.as_mut().poll(context),
            false => Err(ApiError { code: None, message: "this process no longer holds the lease".to_owned() }).into(),
        })
        .await
    }
}
