//! Amazon Managed Service for Prometheus: each request is signed with a role's temporary keys.

use std::time::{Duration, SystemTime};

use anyhow::{Context, bail};
use aws_credential_types::Credentials;
use aws_sigv4::{
    http_request::{SignableBody, SignableRequest, SigningSettings, sign},
    sign::v4::SigningParams,
};
use jiff::Timestamp;
use reqwest::{
    Method, Request, Url,
    header::{AUTHORIZATION, HeaderValue},
};
use serde::Deserialize;

use super::{
    Environment, Grant, Secret, Tool,
    exchange::{self, read_token, time_until, xml_field},
};

pub const SERVICE: &str = "aps";

pub struct Identity {
    region: String,
    source: Source,
}

/// In the order in which Amazon's own clients look.
enum Source {
    Keys(Credentials),
    /// IAM roles for service accounts.
    WebIdentity {
        sts: String,
        role: String,
        session: String,
        token_file: String,
    },
    PodIdentity {
        agent: String,
        token_file: String,
    },
    Tool(Tool),
}

#[derive(Clone)]
pub struct Signer {
    region: String,
    keys: Credentials,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Issued {
    access_key_id: String,
    secret_access_key: String,
    /// A user's own keys have neither.
    #[serde(alias = "SessionToken")]
    token: Option<String>,
    expiration: Option<Timestamp>,
}

impl Identity {
    pub(super) fn find(environment: &Environment, server: &Url) -> anyhow::Result<Self> {
        let own_region = environment.get("AWS_REGION").or_else(|| environment.get("AWS_DEFAULT_REGION"));
        let region = region_of(server).or(own_region.clone());
        let region = region.context("the address names no region; use the workspace's endpoint, or set AWS_REGION")?;
        let tool = || Tool::find(environment, "aws configure export-credentials --format process");
        let source = Source::find(environment, own_region.as_deref().unwrap_or(&region));
        let source = source.or_else(|error| tool().map(Source::Tool).ok_or(error))?;
        Ok(Self { region, source })
    }

    pub(super) async fn grant(&self) -> anyhow::Result<Grant> {
        let signer = |keys| Secret::Keys(Signer { region: self.region.clone(), keys });
        let issued: Issued = match &self.source {
            Source::Keys(keys) => return Ok((signer(keys.clone()), Duration::MAX)),
            Source::WebIdentity { sts, role, session, token_file } => {
                let form = [
                    ("Action", "AssumeRoleWithWebIdentity"),
                    ("Version", "2011-06-15"),
                    ("RoleArn", role),
                    ("RoleSessionName", session),
                    ("WebIdentityToken", &read_token(token_file)?),
                ];
                let reply = exchange::send("AWS STS", exchange::request(Method::POST, sts)?.form(&form)).await?;
                Issued::from_xml(&reply).context("the answer of AWS STS has no credentials")?
            }
            Source::PodIdentity { agent, token_file } => {
                let request = exchange::request(Method::GET, agent)?.header(AUTHORIZATION, read_token(token_file)?);
                exchange::json("the EKS Pod Identity Agent", request).await?
            }
            Source::Tool(tool) => {
                serde_json::from_str(&tool.run().await?).ok().context("aws printed no credentials")?
            }
        };
        let keys = keys(issued.access_key_id, issued.secret_access_key, issued.token);
        Ok((signer(keys), issued.expiration.map_or(Duration::MAX, time_until)))
    }
}

impl Source {
    /// The node's own role is never tried: it is not the pod's to use.
    fn find(environment: &Environment, region: &str) -> anyhow::Result<Self> {
        let also = |name: &str| environment.require(name, "the other variables of this way to sign in are");
        if let Some(id) = environment.get("AWS_ACCESS_KEY_ID") {
            return Ok(Self::Keys(keys(id, also("AWS_SECRET_ACCESS_KEY")?, environment.get("AWS_SESSION_TOKEN"))));
        }
        if let Some(token_file) = environment.get("AWS_WEB_IDENTITY_TOKEN_FILE") {
            let domain = if region.starts_with("cn-") { "amazonaws.com.cn" } else { "amazonaws.com" };
            let chosen = environment.get("AWS_ENDPOINT_URL_STS").or_else(|| environment.get("AWS_ENDPOINT_URL"));
            let sts = chosen.unwrap_or_else(|| format!("https://sts.{region}.{domain}"));
            let session = environment.get("AWS_ROLE_SESSION_NAME").unwrap_or_else(|| "foresail".to_owned());
            return Ok(Self::WebIdentity { sts, role: also("AWS_ROLE_ARN")?, session, token_file });
        }
        if let Some(agent) = environment.get("AWS_CONTAINER_CREDENTIALS_FULL_URI") {
            return Ok(Self::PodIdentity { agent, token_file: also("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE")? });
        }
        bail!(
            "there are no AWS credentials; give the ServiceAccount a role and restart the pod, or in a shell install the AWS CLI, or run: eval \"$(aws configure export-credentials --format env)\""
        )
    }
}

impl Issued {
    fn from_xml(reply: &str) -> Option<Self> {
        Some(Self {
            access_key_id: xml_field(reply, "AccessKeyId")?,
            secret_access_key: xml_field(reply, "SecretAccessKey")?,
            token: Some(xml_field(reply, "SessionToken")?),
            expiration: Some(xml_field(reply, "Expiration")?.parse().ok()?),
        })
    }
}

impl Signer {
    pub fn sign(&self, request: &mut Request, service: &str, at: SystemTime) -> anyhow::Result<()> {
        let identity = self.keys.clone().into();
        let params = SigningParams::builder().identity(&identity).region(&self.region).name(service).time(at);
        let params = params.settings(SigningSettings::default()).build()?.into();
        let headers = request.headers().iter().filter_map(|(name, value)| Some((name.as_str(), value.to_str().ok()?)));
        let body = SignableBody::Bytes(request.body().and_then(|body| body.as_bytes()).unwrap_or_default());
        let signable = SignableRequest::new(request.method().as_str(), request.url().as_str(), headers, body)?;
        let (instructions, _) = sign(signable, &params)?.into_parts();
        for header in instructions.into_parts().0 {
            let mut value = HeaderValue::try_from(header.value())?;
            value.set_sensitive(true);
            request.headers_mut().insert(header.name(), value);
        }
        Ok(())
    }
}

fn keys(id: String, secret: String, token: Option<String>) -> Credentials {
    Credentials::new(id, secret, token, None, "foresail")
}

/// A workspace need not be in the cluster's region.
fn region_of(server: &Url) -> Option<String> {
    server.host_str()?.split('.').skip_while(|label| !label.starts_with("aps-workspaces")).nth(1).map(str::to_owned)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The cases post-vanilla and post-vanilla-query of Amazon's Signature Version 4 test suite.
    #[test]
    fn signatures_are_the_published_ones() {
        let keys = keys("AKIDEXAMPLE".into(), "wJalrXUtnFEMI/K7MDENG+bPxRfiCYEXAMPLEKEY".into(), None);
        let signer = Signer { region: "us-east-1".into(), keys };
        let at = "2015-08-30T12:36:00Z".parse::<Timestamp>().unwrap().into();
        for (query, signature) in [
            ("", "5da7c1a2acd57cee7505fc6676e4e544621c30862966e37dddb68e92efbe5d6b"),
            ("?Param1=value1", "28038455d6de14eafc1f9222cf5aa6f1a96197d7deb8263271d420d138af7f11"),
        ] {
            let url = format!("https://example.amazonaws.com/{query}").parse().unwrap();
            let mut request = Request::new(Method::POST, url);
            signer.sign(&mut request, "service", at).unwrap();
            let header = request.headers()[AUTHORIZATION].to_str().unwrap();
            assert!(header.ends_with(signature), "{header}");
        }
    }

    #[test]
    fn requests_are_signed_for_the_workspaces_region_and_the_role_is_assumed_in_the_clusters() {
        let variables = [("AWS_REGION", "cn-north-1"), ("AWS_WEB_IDENTITY_TOKEN_FILE", "f"), ("AWS_ROLE_ARN", "r")];
        for host in
            ["aps-workspaces.eu-west-1.amazonaws.com", "vpce-1.aps-workspaces-fips.eu-west-1.vpce.amazonaws.com"]
        {
            let server = format!("https://{host}/workspaces/ws-1").parse().unwrap();
            let Identity { region, source } = Identity::find(&Environment::of(&variables), &server).unwrap();
            let Source::WebIdentity { sts, .. } = source else { panic!("{host}") };
            assert_eq!([region, sts], ["eu-west-1", "https://sts.cn-north-1.amazonaws.com.cn"]);
        }
    }
}
