//! Azure Monitor's managed Prometheus: Microsoft Entra trades the pod's token for one of its own.

use reqwest::{Method, Url};

use super::{
    Environment, Grant, Tool,
    exchange::{self, read_token},
};

const ADVICE: &str = "label the pod azure.workload.identity/use=true and annotate its ServiceAccount, or in a shell install the Azure CLI and run `az login`";

pub struct Identity {
    endpoint: String,
    client: String,
    scope: String,
    token_file: String,
}

impl Identity {
    pub(super) fn find(environment: &Environment, server: &Url) -> anyhow::Result<Self> {
        let require = |name: &str| environment.require(name, ADVICE);
        let token_file = require("AZURE_FEDERATED_TOKEN_FILE")?;
        let client = require("AZURE_CLIENT_ID")?;
        let authority = require("AZURE_AUTHORITY_HOST")?;
        let tenant = require("AZURE_TENANT_ID")?;
        Ok(Self {
            endpoint: format!("{}/{tenant}/oauth2/v2.0/token", authority.trim_end_matches('/')),
            scope: format!("{}/.default", audience(server)),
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

pub(super) fn tool(environment: &Environment, server: &Url) -> Option<Tool> {
    let command =
        format!("az account get-access-token --resource {} --query accessToken --output tsv", audience(server));
    Tool::find(environment, &command)
}

/// The clouds for China and for the US government have domains of their own.
fn audience(server: &Url) -> String {
    let is_its_domain =
        |ending: &&str| server.host_str().is_some_and(|host| host.ends_with(&format!(".azure.{ending}")));
    format!("https://prometheus.monitor.azure.{}", ["cn", "us"].into_iter().find(is_its_domain).unwrap_or("com"))
}
