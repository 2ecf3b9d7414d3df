//! One request to an issuer of credentials.

use std::time::Duration;

use anyhow::{Context, bail};
use jiff::Timestamp;
use reqwest::{Client, Method, RequestBuilder, redirect::Policy};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::Value;

use super::{Grant, Secret};
use crate::fault::TIMEOUT;

pub fn request(method: Method, url: &str) -> anyhow::Result<RequestBuilder> {
    let mut client = Client::builder().redirect(Policy::none()).timeout(TIMEOUT);
    if url.starts_with("http://") {
        // These are agents on the node, whose answers must not pass through a proxy.
        client = client.no_proxy().tls_certs_only([]);
    }
    Ok(client.build()?.request(method, url))
}

/// The body of a reply that grants.
pub async fn send(issuer: &str, request: RequestBuilder) -> anyhow::Result<String> {
    let exchange = async {
        let reply = request.send().await?;
        Ok((reply.status(), reply.text().await?))
    };
    let (status, body) =
        exchange.await.map_err(reqwest::Error::without_url).with_context(|| format!("cannot reach {issuer}"))?;
    if !status.is_success() {
        bail!("{issuer} answered {}: {}", status.as_u16(), complaint(&body));
    }
    Ok(body)
}

pub async fn json<T: DeserializeOwned>(issuer: &str, request: RequestBuilder) -> anyhow::Result<T> {
    // Tenants read these messages, and a decoding error may quote the secret.
    let decoded = serde_json::from_str(&send(issuer, request).await?).ok();
    decoded.with_context(|| format!("the answer of {issuer} has no credentials"))
}

/// Reads OAuth 2's answer.
pub async fn bearer(issuer: &str, request: RequestBuilder) -> anyhow::Result<Grant> {
    #[derive(Deserialize)]
    struct Token {
        access_token: String,
        expires_in: u64,
    }
    let Token { access_token, expires_in } = json(issuer, request).await?;
    Ok((Secret::Bearer(access_token), Duration::from_secs(expires_in)))
}

pub fn time_until(expiry: Timestamp) -> Duration {
    expiry.duration_since(Timestamp::now()).try_into().unwrap_or_default()
}

/// The kubelet replaces the file before its token expires, so it is read for each exchange.
pub fn read_token(path: &str) -> anyhow::Result<String> {
    Ok(std::fs::read_to_string(path).with_context(|| format!("cannot read the token {path}"))?.trim().to_owned())
}

pub fn xml_field(document: &str, name: &str) -> Option<String> {
    let document = roxmltree::Document::parse(document).ok()?;
    Some(document.descendants().find(|node| node.tag_name().name() == name)?.text()?.trim().to_owned())
}

fn complaint(body: &str) -> String {
    let json: Value = serde_json::from_str(body).unwrap_or_default();
    let in_json = ["/error_description", "/error/message", "/message"].iter().find_map(|at| json.pointer(at)?.as_str());
    let text = in_json.map(str::to_owned).or_else(|| xml_field(body, "Message"));
    text.as_deref().unwrap_or(body).trim().lines().next().unwrap_or_default().chars().take(300).collect()
}
