//! A client for Prometheus and its relatives.

mod config;
mod containers;
mod proxied;
mod reply;
mod sign_in;

use std::{
    ops::Range,
    path::Path,
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

use anyhow::{Context, ensure};
pub use config::ServerConfig;
use reply::Reply;
use reqwest::{Certificate, Client, Identity, StatusCode, Url, header::HeaderName, redirect::Policy};
pub use sign_in::Cloud;
use sign_in::SignIn;
use tokio::sync::Semaphore;

use super::promql::Matchers;
use crate::{
    fault::{Fault, PATIENCE, with_causes},
    series::{Bin, Span},
};

/// Prometheus refuses more than 11,000 points, and a smaller range is also kinder to its memory.
const CHUNK: Bin = 5_000;
/// Azure refuses a query that spans more than 32 days, its windows included.
const LONGEST_RANGE: Span = Span::days(28);
const RANGE_PATIENCE: Duration = Duration::from_secs(120);
const MOST_RANGE_QUERIES: usize = 4;
const MOST_REPLY_BYTES: usize = 8 << 20;
/// Two series are enough to know that there are too many.
const ONE_SERIES: Option<u32> = Some(2);

pub struct Server {
    name: String,
    config: ServerConfig,
    url: Url,
    client: Client,
    sign_in: Option<SignIn>,
    /// Carries the requests in place of `client`, for a server that only the cluster can reach.
    proxy: Option<kube::Client>,
    pub rate_window: Span,
    pub matchers: Matchers,
    range_queries: Semaphore,
    refuses_optional_params: AtomicBool,
}

/// The answer to an instant query. Its time and value are absent when no series matches.
pub struct Answer {
    pub at: Option<f64>,
    pub value: Option<f64>,
    pub warning: Option<Fault>,
}

impl Server {
    pub fn new(name: &str, config: ServerConfig) -> anyhow::Result<Self> {
        let url = Url::parse(&format!("{}/", config.url.trim_end_matches('/')))
            .ok()
            .filter(|url| url.scheme().starts_with("http"));
        let url = url.with_context(|| format!("{:?} is not an http or https address", config.url))?;
        let ways_in = [config.bearer_token_file.is_some(), config.basic_auth.is_some(), config.sign_in.is_some()];
        ensure!(
            ways_in.iter().filter(|is_set| **is_set).count() <= 1,
            "set only one of a bearer token, basic auth and signIn"
        );
        let sign_in = config.sign_in.map(|cloud| SignIn::new(cloud, &url)).transpose().context("cannot sign in")?;
        let read = |path: &Path| std::fs::read(path).with_context(|| format!("cannot read {}", path.display()));

        // A redirect could carry the credentials to another host.
        let mut client = Client::builder().redirect(Policy::none());
        if url.scheme() == "http" {
            // No certificate is needed, and an image may have none to load.
            client = client.tls_certs_only([]);
        } else if let Some(path) = &config.ca_file {
            client = client.tls_certs_only(Certificate::from_pem_bundle(&read(path)?)?);
        }
        match (&config.cert_file, &config.key_file) {
            (Some(certificate), Some(key)) => {
                client = client.identity(Identity::from_pem(&[read(certificate)?, read(key)?].join(&b'\n'))?)
            }
            (None, None) => {}
            _ => anyhow::bail!("certFile and keyFile go together"),
        }
        let header = |(name, value): (&String, &String)| anyhow::Ok((name.parse::<HeaderName>()?, value.parse()?));
        client = client.default_headers(
            config.headers.iter().map(header).collect::<Result<_, _>>().context("a header is not valid")?,
        );
        let rate_window = config.rate_window.as_deref().unwrap_or("2m").parse().context("rateWindow")?;
        let is_label = |name: &str| {
            name.starts_with(|c: char| !c.is_ascii_digit())
                && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
        };
        if let Some(name) = config.matchers.keys().find(|name| !is_label(name)) {
            anyhow::bail!("matchers: {name:?} is not a label's name; use letters, digits and underscores");
        }
        Ok(Self {
            name: name.to_owned(),
            matchers: config.matchers.clone(),
            config,
            url,
            client: client.build()?,
            sign_in,
            proxy: None,
            rate_window,
            range_queries: Semaphore::new(MOST_RANGE_QUERIES),
            refuses_optional_params: AtomicBool::new(false),
        })
    }

    /// By default at the server's present time.
    pub async fn instant(&self, query: &str, at: Option<f64>) -> Result<Answer, Fault> {
        let form: Vec<_> = at.map(|at| ("time", at.to_string())).into_iter().collect();
        let reply = self.ask("api/v1/query", query, &form, ONE_SERIES, PATIENCE).await?;
        let sample = match *reply.only()? {
            [] => None,
            [sample] if is_load(sample.1) => Some(sample),
            [(_, value)] => {
                let message = format!("Prometheus {}: the query gives {value}, which cannot be a load", self.name);
                return Err(Fault::waiting("BadSample", message));
            }
            _ => {
                return Err(Fault::waiting(
                    "BadQuery",
                    "the query gives a range; wrap it in a function such as rate()",
                ));
            }
        };
        let (at, value) = sample.unzip();
        Ok(Answer { at, value, warning: reply.warning })
    }

    /// One value for each bin, evaluated `offset` after the bin starts. What is missing or impossible is a gap.
    pub async fn range(&self, query: &str, bins: Range<Bin>, step: Span, offset: f64) -> Result<Vec<f32>, Fault> {
        let _turn = self.range_queries.acquire().await;
        let mut values = vec![f32::NAN; (bins.end - bins.start).max(0) as usize];
        let time = |bin: Bin| ((bin * step.secs()) as f64 + offset).to_string();
        let chunk = CHUNK.min(LONGEST_RANGE.secs() / step.secs()).max(1);
        for first in bins.clone().step_by(chunk as usize) {
            let range = [
                ("start", time(first)),
                ("end", time((first + chunk).min(bins.end) - 1)),
                ("step", step.secs().to_string()),
            ];
            let reply = self.ask("api/v1/query_range", query, &range, ONE_SERIES, RANGE_PATIENCE).await?;
            let samples = reply.only()?;
            reply.warning.clone().map_or(Ok(()), Err)?;
            for &(at, value) in samples {
                // Query frontends may move a sample to the nearest multiple of the step.
                let bin = ((at - offset) / step.secs() as f64).round() as Bin;
                if let Some(slot) = usize::try_from(bin.saturating_sub(bins.start))
                    .ok()
                    .and_then(|index| values.get_mut(index))
                    .filter(|_| is_load(value))
                {
                    *slot = value as f32;
                }
            }
        }
        Ok(values)
    }

    async fn ask(
        &self,
        path: &str,
        query: &str,
        more: &[(&str, String)],
        limit: Option<u32>,
        patience: Duration,
    ) -> Result<Reply, Fault> {
        let more = more.iter().map(|(name, value)| (*name, value.as_str()));
        let form: Vec<(&str, &str)> = std::iter::once(("query", query)).chain(more).collect();
        let named = |fault: Fault| Fault { message: format!("Prometheus {}: {}", self.name, fault.message), ..fault };
        let sent = self.send_with_options(path, &form, limit, patience).await;
        let (status, body) = sent.map_err(|why| named(Fault::transient("PrometheusUnavailable", why)))?;
        let reply = reply::parse(status, &body).map_err(named)?;
        Ok(Reply { warning: reply.warning.map(named), ..reply })
    }

    /// Adds the parameters that help where they are known. Google's managed Prometheus refuses any that it does not know.
    async fn send_with_options(
        &self,
        path: &str,
        form: &[(&str, &str)],
        limit: Option<u32>,
        patience: Duration,
    ) -> Result<(u16, Vec<u8>), String> {
        if !self.refuses_optional_params.load(Ordering::Relaxed) {
            let limit = limit.map(|limit| limit.to_string());
            // Thanos would otherwise answer with whatever part of the data it could reach.
            let mut options = vec![("partial_response", "false")];
            options.extend(limit.as_deref().map(|limit| ("limit", limit)));
            options.retain(|(name, _)| !self.config.params.contains_key(*name));
            let (status, body) = self.send(path, &[form, &options].concat(), patience).await?;
            if status != StatusCode::BAD_REQUEST {
                return Ok((status, body));
            }
        }
        let (status, body) = self.send(path, form, patience).await?;
        // A query that is wrong in itself says nothing about the server.
        self.refuses_optional_params.fetch_or(status == StatusCode::OK, Ordering::Relaxed);
        Ok((status, body))
    }

    async fn send(&self, path: &str, form: &[(&str, &str)], patience: Duration) -> Result<(u16, Vec<u8>), String> {
        let url = self.url.join(path).map_err(with_causes)?;
        if let Some(proxy) = &self.proxy {
            return self.get_through(proxy, url, form, patience).await;
        }
        // Secrets are read for every request, so a rotated one is in use at once.
        let secret = |path: &Path| {
            std::fs::read_to_string(path)
                .map(|text| text.trim().to_owned())
                .map_err(|error| format!("cannot read {}: {error}", path.display()))
        };
        let mut request = self.client.post(url).query(&self.config.params).form(form).timeout(patience);
        if let Some(path) = &self.config.bearer_token_file {
            request = request.bearer_auth(secret(path)?);
        }
        if let Some(basic) = &self.config.basic_auth {
            request = request.basic_auth(&basic.username, Some(secret(&basic.password_file)?));
        }
        // Tenants read these messages, and the address may hold a secret.
        let explain = |error: reqwest::Error| with_causes(error.without_url());
        let mut request = request.build().map_err(explain)?;
        if let Some(sign_in) = &self.sign_in {
            sign_in.authorise(&mut request).await.map_err(|error| format!("cannot sign in: {error:#}"))?;
        }
        let mut response = self.client.execute(request).await.map_err(explain)?;
        if let (Some(sign_in), StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) = (&self.sign_in, response.status()) {
            sign_in.refused().await;
        }
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(explain)? {
            body.extend_from_slice(&chunk);
            if body.len() > MOST_REPLY_BYTES {
                return Err(format!(
                    "the reply is larger than {} MiB; add the series up with sum(...)",
                    MOST_REPLY_BYTES >> 20
                ));
            }
        }
        Ok((response.status().as_u16(), body))
    }
}

fn is_load(value: f64) -> bool {
    (0.0..1e30).contains(&value)
}
