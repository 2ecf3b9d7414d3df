//! The admin's switch that puts every scaler into Observe.
//!
//! It is an annotation of the Lease, so a process cannot win the right to write without having read it.

use jiff::Timestamp;
use k8s_openapi::api::coordination::v1::Lease;
use kube::ResourceExt;
use tokio::sync::watch;

pub const ANNOTATION: &str = "foresail.dev/observe";

/// Until the time that it holds, all is put back for an uninstall. It lapses, so a later installation starts free.
pub const LEAVING_ANNOTATION: &str = "foresail.dev/leaving-until";
const LEAVING: &str = "all is being put back, by foresail restore";

/// Holds the admin's note while it is on.
#[derive(Default)]
pub struct ObserveSwitch(watch::Sender<Option<String>>);

impl ObserveSwitch {
    pub fn follow(&self, lease: &Lease, now: Timestamp) {
        // Whoever writes "false" means off, and would be misled by a switch that stayed on.
        let note = lease.annotations().get(ANNOTATION).filter(|note| !note.eq_ignore_ascii_case("false")).cloned();
        let until = lease.annotations().get(LEAVING_ANNOTATION).and_then(|time| time.parse::<Timestamp>().ok());
        let note = if until > Some(now) { Some(LEAVING.to_owned()) } else { note };
        if self.note() != note {
            tracing::warn!(on = note.is_some(), note, "the switch that has every scaler observe was moved");
            self.0.send_replace(note);
        }
    }

    pub fn note(&self) -> Option<String> {
        self.0.borrow().clone()
    }

    /// Even parked nodes are then returned to service.
    pub fn is_leaving(&self) -> bool {
        self.0.borrow().as_deref() == Some(LEAVING)
    }

    pub fn is_on(&self) -> bool {
        self.0.borrow().is_some()
    }

    pub async fn moved(&self, from: Option<&String>) {
        // It fails only once the sender, which is `self`, is gone.
        let _ = self.0.subscribe().wait_for(|note| note.as_ref() != from).await;
    }
}
