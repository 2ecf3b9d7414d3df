//! Signing in to a managed Prometheus. Issuers on loopback play the clouds, in front of a real Prometheus.

use std::{
    collections::BTreeMap,
    process::Command,
    sync::{Arc, Mutex},
};

use serde_json::json;

use crate::support::{objects::*, *};

type Variables = Vec<(String, String)>;

/// Answers as the issuer that each path belongs to, and refuses a request that lacks what its documentation requires.
fn issue(request: &Request, serial: usize, lifetime: i64) -> Option<String> {
    let form = reqwest::Url::parse(&format!("http://form.invalid?{}", request.body)).unwrap();
    let form: BTreeMap<_, _> = form.query_pairs().collect();
    let has =
        |fields: &[(&str, &str)]| fields.iter().all(|(name, value)| form.get(*name).is_some_and(|it| it == value));
    let header = |name: &str, value: &str| request.headers.get(name).is_some_and(|it| it == value);
    let (token, expiry) = (format!("granted{serial}"), jiff::Timestamp::from_second(now() + lifetime).unwrap());
    let oauth =
        |token: &str| json!({"access_token": token, "expires_in": lifetime, "token_type": "Bearer"}).to_string();
    let assumes = [
        ("Action", "AssumeRoleWithWebIdentity"),
        ("Version", "2011-06-15"),
        ("RoleArn", "reader"),
        ("WebIdentityToken", "pod"),
    ];
    let asserts = [
        ("grant_type", "client_credentials"),
        ("client_id", "reader"),
        ("scope", "https://prometheus.monitor.azure.com/.default"),
        ("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"),
        ("client_assertion", "pod"),
    ];
    let trades = [
        ("grant_type", "urn:ietf:params:oauth:grant-type:token-exchange"),
        ("audience", "pool"),
        ("subject_token", "pod"),
    ];
    Some(match request.path.as_str() {
        "/sts" if has(&assumes) && form.contains_key("RoleSessionName") => format!(
            r#"<AssumeRoleWithWebIdentityResponse xmlns="https://sts.amazonaws.com/doc/2011-06-15/"><AssumeRoleWithWebIdentityResult><Credentials>
            <SessionToken>{token}</SessionToken><SecretAccessKey>secret</SecretAccessKey><Expiration>{expiry}</Expiration><AccessKeyId>ID</AccessKeyId>
            </Credentials></AssumeRoleWithWebIdentityResult></AssumeRoleWithWebIdentityResponse>"#
        ),
        "/v1/credentials" if header("authorization", "pod") => {
            json!({"AccessKeyId": "ID", "SecretAccessKey": "secret", "Token": token, "Expiration": expiry}).to_string()
        }
        "/tenant/oauth2/v2.0/token" if has(&asserts) => oauth(&token),
        "/computeMetadata/v1/instance/service-accounts/default/token" if header("metadata-flavor", "Google") => {
            oauth(&token)
        }
        "/v1/token" if has(&trades) => oauth("federated"),
        "/impersonate" if header("authorization", "Bearer federated") => {
            json!({"accessToken": token, "expireTime": expiry}).to_string()
        }
        _ => return None,
    })
}

struct Cloud {
    issuer: Proxy,
    gateway: Proxy,
    grants: Arc<Mutex<usize>>,
    folder: tempfile::TempDir,
}

impl Cloud {
    /// The gateway lets in only the last two grants.
    fn before(prometheus: &Prometheus, lifetime: i64) -> Self {
        let (issuer, gateway) = (Proxy::start("", None), Proxy::start(&prometheus.url, None));
        let grants = Arc::new(Mutex::new(0));
        let (granted, accepted) = (grants.clone(), grants.clone());
        issuer.intercept(move |request| {
            let mut serial = granted.lock().unwrap();
            *serial += 1;
            let refusal = (400, r#"{"error_description": "no matching identity"}"#.to_owned());
            Some(issue(request, *serial, lifetime).map_or(refusal, |body| (200, body)))
        });
        gateway.intercept(move |request| {
            let header = |name: &str| request.headers.get(name).map_or("", |value| value.to_str().unwrap());
            let is_signed = header("authorization").starts_with("AWS4-HMAC-SHA256 Credential=ID/")
                && header("authorization").contains("/eu-west-1/aps/aws4_request");
            let token = if is_signed { header("x-amz-security-token") } else { header("authorization") };
            let serial = token.split_once("granted").and_then(|(_, serial)| serial.parse::<usize>().ok());
            serial.is_none_or(|serial| serial + 1 < *accepted.lock().unwrap()).then(|| (403, "who are you".to_owned()))
        });
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("token"), "pod\n").unwrap();
        Self { issuer, gateway, grants, folder }
    }

    /// Each cloud's name, with what one of its ways to sign in puts in a pod.
    fn ways(&self) -> [(&'static str, Variables); 5] {
        let (url, [token, file]) =
            (&self.issuer.url, ["token", "google.json"].map(|name| self.folder.path().join(name)));
        let federation = json!({
            "type": "external_account", "audience": "pool", "subject_token_type": "urn:ietf:params:oauth:token-type:jwt",
            "token_url": format!("{url}/v1/token"), "service_account_impersonation_url": format!("{url}/impersonate"),
            "credential_source": {"file": token},
        });
        std::fs::write(&file, federation.to_string()).unwrap();
        let [token, file] = [token, file].map(|path| path.display().to_string());
        let ways = [
            ("aws", format!("AWS_ROLE_ARN=reader AWS_WEB_IDENTITY_TOKEN_FILE={token}")),
            (
                "aws",
                format!(
                    "AWS_CONTAINER_CREDENTIALS_FULL_URI={url}/v1/credentials AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE={token}"
                ),
            ),
            (
                "azure",
                format!(
                    "AZURE_CLIENT_ID=reader AZURE_TENANT_ID=tenant AZURE_AUTHORITY_HOST={url}/ AZURE_FEDERATED_TOKEN_FILE={token}"
                ),
            ),
            ("google", String::new()),
            ("google", format!("GOOGLE_APPLICATION_CREDENTIALS={file}")),
        ];
        // Every address that has a default is given, so that no cloud's own is tried.
        let host = url.trim_start_matches("http://");
        let common =
            format!("AWS_ACCESS_KEY_ID= AWS_REGION=eu-west-1 AWS_ENDPOINT_URL_STS={url}/sts GCE_METADATA_HOST={host}");
        let pair = |pair: &str| pair.split_once('=').map(|(name, value)| (name.to_owned(), value.to_owned()));
        ways.map(|(cloud, own)| (cloud, common.split(' ').chain(own.split(' ')).filter_map(pair).collect()))
    }

    fn backtest(&self, cloud: &str, variables: &Variables) -> Result<String, String> {
        let flags = ["backtest", "--query=cores", "--last=1d", "--model=none", "--sign-in", cloud, "--prometheus"];
        run(Command::new(foresail()).env_clear().envs(variables.clone()).args(flags).arg(&self.gateway.url), "")
    }
}

fn prometheus() -> Prometheus {
    let minutes = (now() - 86_400..now()).step_by(60).map(|time| (time, 3.0));
    Prometheus::with_history(Cluster::shared(), &Recording::default().gauge("cores", minutes))
}

#[test]
fn a_backtest_signs_in_each_way_and_says_why_when_it_cannot() {
    let prometheus = prometheus();
    let cloud = Cloud::before(&prometheus, 3_600);
    for (name, variables) in cloud.ways() {
        assert!(cloud.backtest(name, &variables).unwrap().contains("Foresail"), "{variables:?}");
    }
    assert_eq!(*cloud.grants.lock().unwrap(), 6);

    let [irsa, _, azure, gke, _] = cloud.ways().map(|(_, variables)| variables);
    let keys = [("AWS_ACCESS_KEY_ID", "ID"), ("AWS_SECRET_ACCESS_KEY", "secret"), ("AWS_SESSION_TOKEN", "granted6")];
    let with_keys = irsa.iter().cloned().chain(keys.map(|(name, value)| (name.into(), value.into()))).collect();
    assert!(cloud.backtest("aws", &with_keys).unwrap().contains("Foresail"));
    assert_eq!(*cloud.grants.lock().unwrap(), 6, "keys come before a role, and need no issuer");

    let complains = |name, variables, expected| {
        let said = cloud.backtest(name, variables).unwrap_err();
        assert!(said.contains(expected), "{said}");
    };
    complains("aws", &gke, "there are no AWS credentials");
    complains("azure", &gke, "AZURE_FEDERATED_TOKEN_FILE is not set");
    std::fs::write(cloud.folder.path().join("token"), "stranger").unwrap();
    complains("azure", &azure, "Microsoft Entra answered 400: no matching identity");
    cloud.issuer.intercept(|_| {
        Some((403, "<ErrorResponse><Error><Message>Not authorized</Message></Error></ErrorResponse>".into()))
    });
    complains("aws", &irsa, "AWS STS answered 403: Not authorized");
}

#[test]
fn a_survey_signs_in_once_for_all_its_queries() {
    let stage = Stage::new("signed-survey");
    stage.apply(&[deployment("web", 1), hpa("web", 50, 1, 10)]);
    let labels =
        format!(r#"namespace="{}",pod="{}",container="app""#, stage.namespace, stage.running_pods("web", 1)[0]);
    let history = Recording::default().cpu(&labels, now() - 1_800, &[3.0; 1_800]);
    let prometheus = Prometheus::with_history(stage.cluster, &history);
    let cloud = Cloud::before(&prometheus, 3_600);
    let [_, _, (name, variables), ..] = cloud.ways();
    let mut survey = stage.cluster.command(foresail());
    survey.args(["survey", "-n", &stage.namespace, "--prometheus", &cloud.gateway.url, "--sign-in", name]);
    let said = run(survey.envs(variables).env("NO_PROXY", "127.0.0.1"), "").unwrap();
    assert!(said.contains("too little history"), "{said}");
    assert!(cloud.gateway.passed().len() > 1);
    assert_eq!(*cloud.grants.lock().unwrap(), 1);
}

#[test]
fn the_operator_renews_its_credentials_and_holds_the_count_while_it_cannot() {
    let (stage, prometheus) = (Stage::new("signed-in"), prometheus());
    let cloud = Cloud::before(&prometheus, 6);
    let [(name, variables), ..] = cloud.ways();
    stage.apply(&[
        deployment("web", 1),
        scaler("web", "metrics: [{prometheus: {query: 'vector(3)', unitCapacity: 1}}]"),
    ]);
    let server = format!("prometheus: {{servers: {{default: {{url: '{}', signIn: {name}}}}}}}", cloud.gateway.url);
    let release =
        stage.install(&format!("{server}, serviceAccount: {{annotations: {{eks.amazonaws.com/role-arn: reader}}}}"));
    let account = stage.cluster.get(&format!("/api/v1/namespaces/signed-in/serviceaccounts/{}", release.name));
    assert_eq!(account["metadata"]["annotations"]["eks.amazonaws.com/role-arn"], "reader");
    let _operator = release.with_environment(variables).start();
    becomes(|| stage.replicas("deployments/web"), 4);
    until("renewals", || *cloud.grants.lock().unwrap(), |grants| *grants >= 4);
    assert!(stage.events("web", "PrometheusUnavailable").is_empty());

    std::fs::write(cloud.folder.path().join("token"), "stranger").unwrap();
    assert!(
        stage.await_reason("web", "Ready", "PrometheusUnavailable").contains("cannot sign in: AWS STS answered 400")
    );
    assert_eq!(stage.replicas("deployments/web"), 4);
    std::fs::write(cloud.folder.path().join("token"), "pod").unwrap();
    stage.await_reason("web", "Ready", "Scaling");
}
