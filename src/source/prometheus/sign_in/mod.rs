//! Signs in to a cloud's managed Prometheus with the identity that the cloud gives a pod, or that its command has.
//!
//! The vendors' own clients would bring a second HTTP stack each, for one request an hour.

mod aws;
mod azure;
mod exchange;
mod google;
mod renewal;
mod tool;

use std::{
    collections::BTreeMap,
    time::{Duration, Instant, SystemTime},
};

use anyhow::{Context, ensure};
use renewal::Renewal;
use reqwest::{
    Request, Url,
    header::{AUTHORIZATION, HeaderValue},
};
use serde::Deserialize;
use tokio::sync::Mutex;
use tool::Tool;

#[derive(Clone, Copy, Debug, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Cloud {
    Aws,
    Azure,
    Google,
}

pub struct SignIn {
    identity: Identity,
    /// Held while the credential is renewed, so that all scalers share one request.
    renewal: Mutex<Renewal<Secret>>,
}

enum Identity {
    Aws(aws::Identity),
    Azure(azure::Identity),
    Google(google::Identity),
    /// A command that prints a bearer token.
    Tool(Tool),
}

#[derive(Clone)]
enum Secret {
    Bearer(String),
    Keys(aws::Signer),
}

/// A secret, and for how long it is good.
type Grant = (Secret, Duration);

/// The variables in which a cloud tells a pod who it is.
struct Environment(BTreeMap<String, String>);

impl SignIn {
    pub fn new(cloud: Cloud, server: &Url) -> anyhow::Result<Self> {
        let is_loopback = matches!(server.host_str(), Some("localhost" | "127.0.0.1" | "[::1]"));
        ensure!(server.scheme() == "https" || is_loopback, "a cloud's credentials need an https address");
        let text = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
            name.into_string().ok().zip(value.into_string().ok())
        };
        let environment = Environment(std::env::vars_os().filter_map(text).collect());
        let identity = match cloud {
            Cloud::Aws => Identity::Aws(aws::Identity::find(&environment, server)?),
            Cloud::Azure => azure::Identity::find(&environment, server)
                .map(Identity::Azure)
                .or_else(|error| azure::tool(&environment, server).map(Identity::Tool).ok_or(error))?,
            Cloud::Google => match google::tool(&environment) {
                Some(tool) => Identity::Tool(tool),
                None => Identity::Google(google::Identity::find(&environment)?),
            },
        };
        Ok(Self { identity, renewal: Mutex::default() })
    }

    pub async fn authorise(&self, request: &mut Request) -> anyhow::Result<()> {
        match self.secret().await? {
            Secret::Keys(signer) => signer.sign(request, aws::SERVICE, SystemTime::now()),
            Secret::Bearer(token) => {
                let mut value = HeaderValue::try_from(format!("Bearer {token}")).context("the token is not text")?;
                value.set_sensitive(true);
                request.headers_mut().insert(AUTHORIZATION, value);
                Ok(())
            }
        }
    }

    /// The server has refused the secret, which may have been revoked.
    pub async fn refused(&self) {
        self.renewal.lock().await.refused();
    }

    async fn secret(&self) -> anyhow::Result<Secret> {
        let mut renewal = self.renewal.lock().await;
        let now = Instant::now();
        if renewal.is_due(now) {
            let grant = match &self.identity {
                Identity::Aws(identity) => identity.grant().await,
                Identity::Azure(identity) => identity.grant().await,
                Identity::Google(identity) => identity.grant().await,
                Identity::Tool(tool) => tool.bearer().await,
            };
            match grant {
                Ok((secret, lifetime)) => renewal.granted(secret, now, lifetime),
                Err(error) => renewal.failed(format!("{error:#}"), Instant::now()),
            }
        }
        renewal.secret(Instant::now()).map_err(anyhow::Error::msg)
    }
}

impl Environment {
    fn get(&self, name: &str) -> Option<String> {
        self.0.get(name).filter(|value| !value.is_empty()).cloned()
    }

    fn require(&self, name: &str, advice: &str) -> anyhow::Result<String> {
        self.get(name).with_context(|| format!("{name} is not set; {advice}"))
    }

    #[cfg(test)]
    fn of(variables: &[(&str, &str)]) -> Self {
        Self(variables.iter().map(|(name, value)| (name.to_string(), value.to_string())).collect())
    }
}
