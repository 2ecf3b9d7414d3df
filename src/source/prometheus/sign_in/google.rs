//! Google's managed Prometheus: GKE's metadata server has a token, and elsewhere the pod's own is traded for one.

use anyhow::{Context, anyhow, bail};
use jiff::Timestamp;
use reqwest::Method;
use serde::Deserialize;
use serde_json::json;

use super::{
    Environment, Grant, Secret, Tool,
    exchange::{self, read_token, time_until},
};

const READ_METRICS: &str = "https://www.googleapis.com/auth/monitoring.read";
/// It takes this scope to act as a service account.
const WHOLE_PLATFORM: &str = "https://www.googleapis.com/auth/cloud-platform";

pub enum Identity {
    MetadataServer { host: String },
    Federated(Federation),
}

/// A credential configuration of the type `external_account`.
#[derive(Deserialize)]
pub struct Federation {
    audience: String,
    subject_token_type: String,
    token_url: String,
    service_account_impersonation_url: Option<String>,
    credential_source: TokenFile,
}

#[derive(Deserialize)]
struct TokenFile {
    file: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Impersonation {
    access_token: String,
    expire_time: Timestamp,
}

impl Identity {
    pub(super) fn find(environment: &Environment) -> anyhow::Result<Self> {
        let Some(path) = environment.get("GOOGLE_APPLICATION_CREDENTIALS") else {
            let host = environment.get("GCE_METADATA_HOST").unwrap_or_else(|| "metadata.google.internal".to_owned());
            return Ok(Self::MetadataServer { host });
        };
        let text = std::fs::read_to_string(&path).with_context(|| format!("cannot read {path}"))?;
        let Ok(federation) = serde_json::from_str(&text) else {
            bail!(
                "{path} is not a workload identity configuration with a token file; for a key or a user, install gcloud, or put the output of `gcloud auth print-access-token` in a bearer token file"
            );
        };
        Ok(Self::Federated(federation))
    }

    pub(super) async fn grant(&self) -> anyhow::Result<Grant> {
        match self {
            Self::Federated(federation) => federation.grant().await,
            Self::MetadataServer { host } => {
                let url = format!("http://{host}/computeMetadata/v1/instance/service-accounts/default/token");
                let request = exchange::request(Method::GET, &url)?.header("Metadata-Flavor", "Google");
                let advice = "outside Google's cloud, install gcloud and run `gcloud auth login`";
                exchange::bearer("Google's metadata server", request)
                    .await
                    .map_err(|error| anyhow!("{error:#}; {advice}"))
            }
        }
    }
}

/// Unless a workload identity or a metadata server is named.
pub(super) fn tool(environment: &Environment) -> Option<Tool> {
    match Identity::find(environment) {
        Ok(Identity::MetadataServer { .. }) if environment.get("GCE_METADATA_HOST").is_none() => {
            Tool::find(environment, "gcloud auth print-access-token")
        }
        Ok(_) => None,
        Err(_) => Tool::find(environment, "gcloud auth application-default print-access-token"),
    }
}

impl Federation {
    async fn grant(&self) -> anyhow::Result<Grant> {
        let account = self.service_account_impersonation_url.as_deref();
        let form = [
            ("grant_type", "urn:ietf:params:oauth:grant-type:token-exchange"),
            ("requested_token_type", "urn:ietf:params:oauth:token-type:access_token"),
            ("audience", &self.audience),
            ("scope", account.map_or(READ_METRICS, |_| WHOLE_PLATFORM)),
            ("subject_token_type", &self.subject_token_type),
            ("subject_token", &read_token(&self.credential_source.file)?),
        ];
        let request = exchange::request(Method::POST, &self.token_url)?.form(&form);
        let grant = exchange::bearer("Google's Security Token Service", request).await?;
        let (Some(account), (Secret::Bearer(token), _)) = (account, &grant) else { return Ok(grant) };

        let request =
            exchange::request(Method::POST, account)?.bearer_auth(token).json(&json!({"scope": [READ_METRICS]}));
        let Impersonation { access_token, expire_time } = exchange::json("Google's IAM", request).await?;
        Ok((Secret::Bearer(access_token), time_until(expire_time)))
    }
}
