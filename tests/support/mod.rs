//! Starts and steers the real parts: cluster, Prometheus, Helm and the operator. Shared by tests, demo and benchmarks.
#![allow(dead_code, unused_imports, reason = "each program uses its own share")]

mod adapters;
mod awkward;
mod cluster;
mod karpenter;
mod kubectl;
mod node;
pub mod objects;
mod operator;
mod process;
mod prometheus;
mod proxy;
mod stage;
mod steering;
mod traffic;
mod web;

use std::{
    path::PathBuf,
    sync::LazyLock,
    time::{Duration, Instant},
};

pub use awkward::{awkward_mixtures, awkward_texts};
pub use cluster::Cluster;
pub use karpenter::NodePool;
pub use kubectl::read_as_kubectl;
pub use node::is_root;
pub use operator::{Operator, Release};
pub use process::{Tethered, foresail, part, run, run_for_status, signal};
pub use prometheus::{Prometheus, Recording};
pub use proxy::{Proxy, Request};
pub use stage::Stage;
pub use steering::*;
pub use traffic::{Outcome, Traffic};
pub use web::Web;

/// Generous, since it is waited out only when a test fails.
const PATIENCE: Duration = Duration::from_secs(90);

static RUNTIME: LazyLock<tokio::runtime::Runtime> = LazyLock::new(|| tokio::runtime::Runtime::new().unwrap());

pub fn project(path: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub fn now() -> i64 {
    jiff::Timestamp::now().as_second()
}

fn instant() -> Instant {
    Instant::now()
}

pub fn pause(seconds: f64) {
    std::thread::sleep(Duration::from_secs_f64(seconds));
}

/// The status and body of a reply, or 0 and the error.
pub fn send(request: reqwest::RequestBuilder) -> (u16, String) {
    let exchange = async {
        let reply = request.timeout(Duration::from_secs(30)).send().await?;
        Ok::<_, reqwest::Error>((reply.status().as_u16(), reply.text().await?))
    };
    RUNTIME.block_on(exchange).unwrap_or_else(|error| (0, error.to_string()))
}

/// Trusts only the authority in `ca`.
pub fn client(ca: Option<&std::path::Path>) -> reqwest::Client {
    #[allow(deprecated, reason = "the product's own choice")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let authority = ca.map(|ca| reqwest::Certificate::from_pem(&std::fs::read(ca).unwrap()).unwrap());
    reqwest::Client::builder().no_proxy().tls_certs_only(authority).build().unwrap()
}

/// The commands that a page of the manual gives, a block at a time.
pub fn shell_blocks(page: &str) -> Vec<String> {
    let page = std::fs::read_to_string(project(page)).unwrap();
    page.split("```sh\n").skip(1).map(|rest| rest.split_once("```").unwrap().0.to_owned()).collect()
}
