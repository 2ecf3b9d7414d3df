//! Reaches a server inside the cluster through the API server's service proxy.

use http_body_util::{BodyExt, LengthLimitError, Limited};
use kube::client::Body;
use reqwest::Url;

use super::{Limits, Server, ServerConfig};
use crate::fault::with_causes;

impl Server {
    /// `path` is the proxy's, with any prefix of the server's own.
    pub fn behind(client: &kube::Client, name: &str, path: &str, config: ServerConfig) -> anyhow::Result<Self> {
        // Only the path of this address is used.
        let server = Self::new(name, ServerConfig { url: format!("http://proxy.invalid{path}"), ..config })?;
        Ok(Self { proxy: Some(client.clone()), ..server })
    }

    /// A POST would need the right to create, which a reader does not have.
    pub(super) async fn get_through(
        &self,
        proxy: &kube::Client,
        mut url: Url,
        form: &[(&str, &str)],
        limits @ Limits { bytes, patience, .. }: Limits,
    ) -> Result<(u16, Vec<u8>), String> {
        url.query_pairs_mut().extend_pairs(&self.config.params).extend_pairs(form);
        let mut request = http::Request::get(format!("{}?{}", url.path(), url.query().unwrap_or_default()));
        for (name, value) in &self.config.headers {
            request = request.header(name, value);
        }
        let request = request.body(Body::empty()).map_err(with_causes)?;
        let exchange = async {
            let (head, body) = proxy.send(request).await.map_err(with_causes)?.into_parts();
            let body = Limited::new(body, bytes).collect().await;
            let body = body
                .map_err(|error| if error.is::<LengthLimitError>() { limits.exceeded() } else { error.to_string() })?;
            Ok((head.status.as_u16(), body.to_bytes().to_vec()))
        };
        let answered = tokio::time::timeout(patience, exchange).await;
        let (status, body) = answered.unwrap_or_else(|_| Err(format!("no answer in {patience:?}")))?;
        refusal(&body).map_or(Ok((status, body)), Err)
    }
}

/// What the API server says when it does not pass a request on.
fn refusal(body: &[u8]) -> Option<String> {
    #[derive(serde::Deserialize)]
    struct Status {
        kind: String,
        message: String,
    }
    serde_json::from_slice::<Status>(body).ok().filter(|status| status.kind == "Status").map(|status| status.message)
}
