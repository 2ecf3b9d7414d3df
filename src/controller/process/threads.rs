//! Long computations, which must not make passes late.

use std::{any::Any, panic::AssertUnwindSafe, thread};

use tokio::sync::oneshot;

/// Runs `work` on a thread of low priority. The error is that of a panic.
pub async fn in_spare_time<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> thread::Result<T> {
    let (sender, receiver) = oneshot::channel();
    // A priority cannot be raised again, so no pool's thread will do.
    let started = thread::Builder::new().spawn(move || {
        lower_priority();
        // The scaler may have been deleted meanwhile.
        let _ = sender.send(std::panic::catch_unwind(AssertUnwindSafe(work)));
    });
    started.map_err(as_panic)?;
    receiver.await.map_err(as_panic)?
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
