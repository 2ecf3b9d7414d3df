//! Azure Monitor's managed Prometheus: Microsoft Entra trades the pod's token for one of its own.

use reqwest::{Method, Url};

use super::{
    Environment, Grant,
    exchange::{self, read_token},
};

const ADVICE: &str = "label the pod azure.workload.identity/use=true and annotate its ServiceAccount, or give a bearer token file instead";

pub struct Identity {
    endpoint: String,
    client: String,
    scope: String,
    token_file: String,
}

impl Identity {
    pub(super) fn find(environment: &Environment, server: &Url) -> anyhow::Result<Self> {
        let require = |name: &str| environment.require(name, ADVICE);
        let (token_file, client) = (require("AZURE_FEDERATED_TOKEN_FILE")?, require("AZURE_CLIENT_ID")?);
        let (authority, tenant) = (require("AZURE_AUTHORITY_HOST")?, require("AZURE_TENANT_ID")?);
        // The clouds for China and for the US government have domains of their own.
        let is_its_domain =
            |ending: &&str| server.host_str().is_some_and(|host| host.ends_with(&format!(".azure.{ending}")));
        let ending = ["cn", "us"].into_iter().find(is_its_domain).unwrap_or("com");
        Ok(Self {
            endpoint: format!("{}/{tenant}/oauth2/v2.0/token", authority.trim_end_matches('/')),
            scope: format!("https://prometheus.monitor.azure.{ending}/.default"),
            client,
            token_file,
        })
    }

    pub(super) async fn grant(&self) -> anyhow::Result<Grant> {
        let form = [
            ("grant_type", "client_credentials"),
            ("client_id", &self.client),
            ("scope", &self.scope),
            ("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"),
            ("client_assertion", &read_token(&self.token_file)?),
        ];
        exchange::bearer("Microsoft Entra", exchange::request(Method::POST, &self.endpoint)?.form(&form)).await
    }
}
