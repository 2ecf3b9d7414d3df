//! The Prometheus servers that an admin has named. Scalers choose among them, and never supply an address.

use std::{collections::BTreeMap, path::PathBuf};

use serde::Deserialize;

use super::Cloud;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct ServerConfig {
    /// The server's address, which may end in a path prefix.
    pub url: String,
    pub ca_file: Option<PathBuf>,
    /// A client certificate and its key, for mutual TLS.
    pub cert_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
    pub bearer_token_file: Option<PathBuf>,
    pub basic_auth: Option<BasicAuth>,
    /// The cloud whose workload identity is used.
    pub sign_in: Option<Cloud>,
    #[serde(default)]
    pub headers: BTreeMap<String, String>,
    #[serde(default)]
    pub params: BTreeMap<String, String>,
    /// Labels that generated queries must match, for a store that holds several clusters.
    #[serde(default)]
    pub matchers: BTreeMap<String, String>,
    /// Keeps it for the scalers of these, which read all its series. Empty lets each namespace read its own.
    #[serde(default)]
    pub namespaces: Vec<String>,
    /// Those that read all series while `namespaces` is empty. `*` stands for every one.
    #[serde(default)]
    pub trusted_namespaces: Vec<String>,
    /// The shortest window of the `rate()` in generated queries. It must span several scrapes.
    pub rate_window: Option<String>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct BasicAuth {
    pub username: String,
    pub password_file: PathBuf,
}
