//! The wall clock and the threads. All else that the operator does goes through Tokio and a `kube::Client`, so these
//! are all that a simulation has to replace.

use std::{any::Any, panic::AssertUnwindSafe, thread};

use jiff::Timestamp;
use tokio::sync::oneshot;

#[derive(Clone, Copy)]
pub enum Platform {
    Machine,
    /// The wall clock follows Tokio's from this moment, and all work is done on the caller's thread.
    #[cfg(test)]
    Simulated(Timestamp, tokio::time::Instant),
}

impl Platform {
    pub fn now(self) -> Timestamp {
        match self {
            Self::Machine => Timestamp::now(),
            #[cfg(test)]
            Self::Simulated(origin, started) => origin + started.elapsed(),
        }
    }

    pub fn unix_now(self) -> i64 {
        self.now().as_second()
    }

    /// Runs a long computation, which must not make passes late. The error is that of a panic.
    pub async fn at_low_priority<T: Send + 'static>(
        self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> thread::Result<T> {
        let work = move || std::panic::catch_unwind(AssertUnwindSafe(work));
        if !matches!(self, Self::Machine) {
            return work();
        }
        let (sender, receiver) = oneshot::channel();
        // A priority cannot be raised again, so no pool's thread will do.
        let started = thread::Builder::new().spawn(move || {
            lower_priority();
            // The scaler may have been deleted meanwhile.
            let _ = sender.send(work());
        });
        started.map_err(as_panic)?;
        receiver.await.map_err(as_panic)?
    }

    /// Runs a computation on borrowed data. Other tasks go on meanwhile, on another thread.
    pub fn in_place<T>(self, work: impl FnOnce() -> T) -> T {
        if matches!(self, Self::Machine) { tokio::task::block_in_place(work) } else { work() }
    }

    /// Runs a short computation. A panic in the work is the caller's own.
    pub async fn blocking<T: Send + 'static>(self, work: impl FnOnce() -> T + Send + 'static) -> T {
        if !matches!(self, Self::Machine) {
            return work();
        }
        tokio::task::spawn_blocking(work).await.unwrap_or_else(|error| std::panic::resume_unwind(Box::new(error)))
    }
}

fn as_panic(error: impl Any + Send) -> Box<dyn Any + Send> {
    Box::new(error)
}

/// Only Linux keeps a priority for each thread.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[expect(unsafe_code)]
fn lower_priority() {
    // SAFETY: the call takes no pointer.
    unsafe { libc::nice(5) };
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
fn lower_priority() {}
