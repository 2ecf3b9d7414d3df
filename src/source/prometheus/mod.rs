//! A client for Prometheus and its relatives.

mod config;
mod containers;
mod proxied;
mod ranges;
mod reply;
mod sign_in;
mod tenant;

use std::{
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use anyhow::{Context, ensure};
pub use config::ServerConfig;
pub use ranges::{ByContainer, Stretch};
use reply::{Reply, Series};
use reqwest::{Certificate, Client, Identity, StatusCode, Url, header::HeaderName, redirect::Policy};
pub use sign_in::Cloud;
use sign_in::SignIn;

use super::promql::{Matchers, is_label_name};
use crate::{
    fair_semaphore::FairSemaphore,
    fault::{Fault, TIMEOUT, with_causes},
    series::Span,
};

const MAX_RANGE_QUERIES: usize = 4;
const MAX_INSTANT_QUERIES: usize = 32;
/// A larger reply is decoded away from the passes.
const SMALL_REPLY_BYTES: usize = 256 << 10;

/// What a query may take. Two series are enough to know that there are too many.
#[derive(Clone, Copy)]
struct Limits {
    series: Option<u32>,
    bytes: usize,
    patience: Duration,
}

const ONE_VALUE: Limits = Limits { series: Some(2), bytes: SMALL_REPLY_BYTES, patience: TIMEOUT };
const RAW_SAMPLES: Limits = Limits { series: None, bytes: 8 << 20, patience: TIMEOUT };

#[derive(Clone)]
pub struct Server {
    name: String,
    /// The namespace on whose behalf it is asked.
    tenant: String,
    /// The labels to which every query is kept. `None` reads all series.
    scope: Option<Matchers>,
    config: Arc<ServerConfig>,
    url: Url,
    client: Client,
    /// Carries the requests in place of `client`, for a server that only the cluster can reach.
    proxy: Option<kube::Client>,
    pub rate_window: Span,
    pub matchers: Matchers,
    shared: Arc<Shared>,
}

struct Shared {
    sign_in: Option<SignIn>,
    instant_queries: FairSemaphore,
    range_queries: FairSemaphore,
    /// Turns to decode a large reply, which then takes many times the room of its text.
    large_replies: FairSemaphore,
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
        if let Some(name) = config.matchers.keys().find(|name| !is_label_name(name)) {
            anyhow::bail!("matchers: {name:?} is not a label's name; use letters, digits and underscores");
        }
        Ok(Self {
            name: name.to_owned(),
            matchers: config.matchers.clone(),
            tenant: String::new(),
            scope: None,
            config: Arc::new(config),
            url,
            client: client.build()?,
            proxy: None,
            rate_window,
            shared: Arc::new(Shared {
                sign_in,
                instant_queries: FairSemaphore::new(MAX_INSTANT_QUERIES),
                range_queries: FairSemaphore::new(MAX_RANGE_QUERIES),
                large_replies: FairSemaphore::new(2),
                refuses_optional_params: AtomicBool::new(false),
            }),
        })
    }

    /// The names of the labels of one series that the query gives.
    pub async fn label_names(&self, query: &str) -> Result<Vec<String>, Fault> {
        let reply = self.ask_now(&format!("topk(1, {query})"), &[], ONE_VALUE).await?;
        Ok(reply
            .series
            .iter()
            .filter_map(|series| series.labels.as_object())
            .flat_map(|it| it.keys().cloned())
            .collect())
    }

    /// Runs an instant query, by default at the server's present time.
    pub async fn instant(&self, query: &str, at: Option<f64>) -> Result<Answer, Fault> {
        let form: Vec<_> = at.map(|at| ("time", at.to_string())).into_iter().collect();
        let reply = self.ask_now(query, &form, ONE_VALUE).await?;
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

    /// Every series that the query gives now.
    pub async fn vector(&self, query: &str) -> Result<Vec<Series>, Fault> {
        Ok(self.ask_now(query, &[], RAW_SAMPLES).await?.series)
    }

    async fn ask_now(&self, query: &str, more: &[(&str, String)], limits: Limits) -> Result<Reply, Fault> {
        let turn = tokio::time::timeout(TIMEOUT, self.shared.instant_queries.take(&self.tenant)).await;
        let message = || format!("Prometheus {}: slow queries have taken all of this namespace's turns", self.name);
        let _turn = turn.map_err(|_| Fault::transient("HeldBack", message()))?;
        self.ask("api/v1/query", query, more, limits).await
    }

    async fn ask(&self, path: &str, query: &str, more: &[(&str, String)], limits: Limits) -> Result<Reply, Fault> {
        let query = self.scoped(query)?.text;
        let more = more.iter().map(|(name, value)| (*name, value.as_str()));
        let form: Vec<(&str, &str)> = std::iter::once(("query", query.as_str())).chain(more).collect();
        let named = |fault: Fault| Fault { message: format!("Prometheus {}: {}", self.name, fault.message), ..fault };
        let sent = self.send_with_options(path, &form, limits).await;
        let (status, body) = sent.map_err(|why| named(Fault::transient("PrometheusUnavailable", why)))?;
        let reply = if body.len() > SMALL_REPLY_BYTES {
            let _turn = self.shared.large_replies.take(&self.tenant).await;
            let decoded = tokio::task::spawn_blocking(move || reply::parse(status, &body)).await;
            decoded.unwrap_or_else(|error| std::panic::resume_unwind(Box::new(error)))
        } else {
            reply::parse(status, &body)
        };
        let reply = reply.map_err(named)?;
        Ok(Reply { warning: reply.warning.map(named), ..reply })
    }

    /// Adds the parameters that help where they are known. Google's managed Prometheus refuses any that it does not know.
    async fn send_with_options(
        &self,
        path: &str,
        form: &[(&str, &str)],
        limits: Limits,
    ) -> Result<(u16, Vec<u8>), String> {
        if !self.shared.refuses_optional_params.load(Ordering::Relaxed) {
            let limit = limits.series.map(|limit| limit.to_string());
            // Thanos would otherwise answer with whatever part of the data it could reach.
            let mut options = vec![("partial_response", "false")];
            options.extend(limit.as_deref().map(|limit| ("limit", limit)));
            options.retain(|(name, _)| !self.config.params.contains_key(*name));
            let (status, body) = self.send(path, &[form, &options].concat(), limits).await?;
            if status != StatusCode::BAD_REQUEST {
                return Ok((status, body));
            }
        }
        let (status, body) = self.send(path, form, limits).await?;
        // A query that is wrong in itself says nothing about the server.
        self.shared.refuses_optional_params.fetch_or(status == StatusCode::OK, Ordering::Relaxed);
        Ok((status, body))
    }

    async fn send(&self, path: &str, form: &[(&str, &str)], limits: Limits) -> Result<(u16, Vec<u8>), String> {
        let url = self.url.join(path).map_err(with_causes)?;
        if let Some(proxy) = &self.proxy {
            return self.get_through(proxy, url, form, limits).await;
        }
        // Secrets are read for every request, so a rotated one is in use at once.
        let secret = |path: &Path| {
            std::fs::read_to_string(path)
                .map(|text| text.trim().to_owned())
                .map_err(|error| format!("cannot read {}: {error}", path.display()))
        };
        let mut request = self.client.post(url).query(&self.config.params).form(form).timeout(limits.patience);
        if let Some(path) = &self.config.bearer_token_file {
            request = request.bearer_auth(secret(path)?);
        }
        if let Some(basic) = &self.config.basic_auth {
            request = request.basic_auth(&basic.username, Some(secret(&basic.password_file)?));
        }
        // Tenants read these messages, and the address may hold a secret.
        let explain = |error: reqwest::Error| with_causes(error.without_url());
        let mut request = request.build().map_err(explain)?;
        if let Some(sign_in) = &self.shared.sign_in {
            sign_in.authorise(&mut request).await.map_err(|error| format!("cannot sign in: {error:#}"))?;
        }
        let mut response = self.client.execute(request).await.map_err(explain)?;
        if let (Some(sign_in), StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) =
            (&self.shared.sign_in, response.status())
        {
            sign_in.refused().await;
        }
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(explain)? {
            body.extend_from_slice(&chunk);
            if body.len() > limits.bytes {
                return Err(limits.exceeded());
            }
        }
        Ok((response.status().as_u16(), body))
    }
}

impl Limits {
    fn exceeded(self) -> String {
        format!("the reply is larger than {} KiB; add the series up with sum(...)", self.bytes >> 10)
    }
}

fn is_load(value: f64) -> bool {
    (0.0..1e30).contains(&value)
}
