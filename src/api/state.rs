//! The objects in which a scaler keeps what it has learned.

use k8s_openapi::ByteString;
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// History, weights and calibration, or a part of them.
#[derive(CustomResource, Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[kube(group = "foresail.dev", version = "v1alpha1", kind = "ForecastState", namespaced)]
#[kube(doc = "A part of what a PredictiveScaler has learned. Written by the operator, and deleted with the scaler.")]
pub struct ForecastStateSpec {
    /// The version of the format of data.
    pub format: i32,
    /// The CRC-32 of data, in hexadecimal.
    pub checksum: String,
    /// Compressed, in base64.
    #[schemars(with = "String")]
    pub data: ByteString,
}
