//! What it takes to be let into a Prometheus server.

use std::path::PathBuf;

use anyhow::Context;

use crate::source::prometheus::{Cloud, ServerConfig};

#[derive(clap::Args)]
pub struct Access {
    /// A header to send, such as 'X-Scope-OrgID: shop'
    #[arg(long, value_name = "NAME: VALUE", help_heading = "Prometheus")]
    header: Vec<String>,
    /// A file with a bearer token
    #[arg(long, value_name = "FILE", requires = "prometheus", help_heading = "Prometheus")]
    bearer_token_file: Option<PathBuf>,
    /// Sign in to this cloud's managed Prometheus, as the environment's variables say
    #[arg(
        long,
        value_enum,
        value_name = "CLOUD",
        requires = "prometheus",
        conflicts_with = "bearer_token_file",
        help_heading = "Prometheus"
    )]
    sign_in: Option<Cloud>,
    /// A file with the certificate authority to trust
    #[arg(long, value_name = "FILE", requires = "prometheus", help_heading = "Prometheus")]
    ca_file: Option<PathBuf>,
}

impl Access {
    pub fn config(&self, url: String) -> anyhow::Result<ServerConfig> {
        let header =
            |text: &String| text.split_once(':').map(|(name, value)| (name.trim().to_owned(), value.trim().to_owned()));
        let headers = self.header.iter().map(header).collect::<Option<_>>();
        Ok(ServerConfig {
            url,
            headers: headers.context("write each --header as 'Name: value'")?,
            bearer_token_file: self.bearer_token_file.clone(),
            sign_in: self.sign_in,
            ca_file: self.ca_file.clone(),
            ..ServerConfig::default()
        })
    }
}
