//! The annotation that keeps the owner's minimum while Foresail has raised it.

use kube::{ResourceExt, api::DynamicObject};
use serde::{Deserialize, Serialize};

pub const ANNOTATION: &str = "foresail.dev/floor";

#[derive(Clone, Serialize, Deserialize)]
pub struct Held {
    pub version: u32,
    pub owner: String,
    /// The user's minimum, or `None` if they left it out.
    pub original: Option<u32>,
    /// What Foresail wrote. Any other value is the user's new minimum.
    pub written: u32,
}

impl Held {
    /// Given the minimum that the object has now.
    pub fn owners_minimum(&self, present: u32) -> u32 {
        if self.written == present { self.original.unwrap_or(0) } else { present }
    }
}

pub fn held(object: &DynamicObject) -> Option<Held> {
    serde_json::from_str(object.annotations().get(ANNOTATION)?).ok()
}
