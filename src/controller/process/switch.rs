//! The admin's switch that puts every scaler into Observe.
//!
//! It is an annotation of the Lease, so a process cannot win the right to write without having read it.

use k8s_openapi::api::coordination::v1::Lease;
use kube::ResourceExt;
use tokio::sync::watch;

pub const ANNOTATION: &str = "foresail.dev/observe";

/// Holds the admin's note while it is on.
#[derive(Default)]
pub struct ObserveSwitch(watch::Sender<Option<String>>);

impl ObserveSwitch {
    pub fn follow(&self, lease: &Lease) {
        // Whoever writes "false" means off, and would be misled by a switch that stayed on.
        let note = lease.annotations().get(ANNOTATION).filter(|note| !note.eq_ignore_ascii_case("false")).cloned();
        if self.note() != note {
            tracing::warn!(on = note.is_some(), note, "the switch that has every scaler observe was moved");
            self.0.send_replace(note);
        }
    }

    pub fn note(&self) -> Option<String> {
        self.0.borrow().clone()
    }

    pub fn is_on(&self) -> bool {
        self.0.borrow().is_some()
    }

    pub async fn moved(&self, from: Option<&String>) {
        // It fails only once the sender, which is `self`, is gone.
        let _ = self.0.subscribe().wait_for(|note| note.as_ref() != from).await;
    }
}
