//! A real Prometheus, with a history written by promtool.

use std::{fmt::Write, process::Command};

use serde_json::{Value, json};
use tempfile::TempDir;

use super::{Cluster, Proxy, Tethered, becomes, client, part, project, run, send, until};

/// Series in the OpenMetrics format.
#[derive(Default)]
pub struct Recording(String);

impl Recording {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn gauge(mut self, series: &str, samples: impl IntoIterator<Item = (i64, f64)>) -> Self {
        samples.into_iter().for_each(|(time, value)| writeln!(self.0, "{series} {value} {time}").unwrap());
        self
    }

    /// What cAdvisor would have counted, given the cores used in each second from `start`.
    pub fn cpu(self, labels: &str, start: i64, cores: &[f64]) -> Self {
        self.counter(&format!("container_cpu_usage_seconds_total{{{labels}}}"), start, cores)
    }

    /// `rises` has one for each second from `start`.
    pub fn counter(self, series: &str, start: i64, rises: &[f64]) -> Self {
        let totals = rises.iter().scan(1_000.0, |total, rise| Some(std::mem::replace(total, *total + rise)));
        self.gauge(series, (start..).zip(totals))
    }

    pub fn deployment_cpu(self, namespace: &str, name: &str, start: i64, cores: &[f64]) -> Self {
        self.cpu(&format!(r#"namespace="{namespace}",pod="{name}-6d4b75cb6d-x7k2p",container="app""#), start, cores)
    }

    /// What kube-state-metrics would have said that a pool's pods request in each second from `start`, as one pod.
    /// `resources` pairs its name for each, such as `nvidia_com_gpu`, with the amount in one of the `units`.
    pub fn pool_requests(mut self, pool: &str, start: i64, units: &[f64], resources: &[(&str, f64)]) -> Self {
        let node = format!(r#"node="{pool}-earlier""#);
        for (resource, amount) in resources {
            let labels = format!(r#"resource="{resource}",{node},namespace="{pool}",pod="earlier",container="app""#);
            let samples = (start..).zip(units.iter().map(|units| units * amount));
            self = self.gauge(&format!("kube_pod_container_resource_requests{{{labels}}}"), samples);
        }
        let times = (start..start + units.len() as i64).step_by(60);
        self.gauge(&format!(r#"kube_node_labels{{{node},label_pool="{pool}"}}"#), times.map(|time| (time, 1.0)))
    }

    pub fn pool_cpu(self, pool: &str, start: i64, cores: &[f64]) -> Self {
        let labels = format!(r#"kube_node_labels{{node="earlier",label_pool="{pool}"}}"#);
        self.cpu(r#"id="/",node="earlier""#, start, cores)
            .gauge(&labels, (start..start + cores.len() as i64).step_by(60).map(|time| (time, 1.0)))
    }
}

pub struct Prometheus {
    pub process: Tethered,
    pub url: String,
    _dir: TempDir,
}

impl Prometheus {
    pub fn with_history(cluster: &Cluster, history: &Recording) -> Self {
        if !is_old_release() {
            return Self::start(cluster, history, &json!([]), None);
        }
        // It comes without promtool, so it scrapes the history, with times in milliseconds. An hour is the most.
        let exporter = Proxy::answering(&history.0.replace('\n', "000\n"));
        let targets = json!([{"targets": [exporter.url.trim_start_matches("http://")]}]);
        let jobs = json!([{"job_name": "history", "static_configs": targets}]);
        let prometheus = Self::start(cluster, &Recording::default(), &jobs, None);
        becomes(|| prometheus.query("up == 1").len(), 1);
        prometheus
    }

    /// The distribution's VictoriaMetrics, with its default settings.
    pub fn victoria_metrics(cluster: &Cluster, history: &Recording) -> Self {
        let program = run(&mut Command::new(project("tests/cluster/victoria-metrics.sh")), "").unwrap();
        let (dir, address) = (tempfile::tempdir_in(&cluster.dir).unwrap(), free_address());
        let process = Tethered::start(Some(&dir.path().join("log")), |command| {
            let flags = [format!("-httpListenAddr={address}"), "-storageDataPath=data".to_owned()];
            command.arg("tether").arg(program.trim()).args(flags).current_dir(&dir)
        });
        let server = Self { process, url: format!("http://{address}"), _dir: dir };
        let import = || client(None).post(format!("{}/api/v1/import/prometheus", server.url));
        becomes(|| send(import().body(history.0.replace('\n', "000\n"))).0, 204);
        send(client(None).get(format!("{}/internal/force_flush", server.url)));
        until("the import", || server.query(r#"count({__name__!=""})"#), |series| !series.is_empty());
        server
    }

    /// Scrapes the `played_load` series, and any further plain addresses, twice a second.
    pub fn scraping(cluster: &Cluster, addresses: &[&str]) -> Self {
        let played = std::fs::read_to_string(cluster.dir.join("played.address")).unwrap();
        let jobs = json!([
            {"job_name": "played", "scheme": "https", "tls_config": {"ca_file": cluster.dir.join("ca.crt")}, "static_configs": [{"targets": [played]}]},
            {"job_name": "foresail", "honor_labels": true, "static_configs": [{"targets": addresses}]},
        ]);
        let prometheus = Self::start(cluster, &Recording::default(), &jobs, None);
        becomes(|| prometheus.query(r#"up{job="played"} == 1"#).len(), 1);
        prometheus
    }

    /// `web` is Prometheus's web configuration, which must turn on TLS.
    pub fn start(cluster: &Cluster, history: &Recording, jobs: &Value, web: Option<&Value>) -> Self {
        let dir = tempfile::tempdir_in(&cluster.dir).unwrap();
        let config = json!({"global": {"scrape_interval": "500ms", "scrape_timeout": "500ms"}, "scrape_configs": jobs});
        for (name, text) in [
            ("prometheus.yml", config.to_string()),
            ("web.yml", web.unwrap_or(&json!({})).to_string()),
            ("history.txt", format!("{}# EOF\n", history.0)),
        ] {
            std::fs::write(dir.path().join(name), text).unwrap();
        }
        if !history.0.is_empty() {
            let args =
                ["tsdb", "create-blocks-from", "openmetrics", "--max-block-duration=1000h", "history.txt", "data"];
            run(Command::new(part("promtool")).args(args).current_dir(&dir), "").unwrap();
        }
        // The old release does not say which port it was given, nor has it the last flag.
        let chosen = is_old_release().then(free_address);
        let listen = format!("--web.listen-address={}", chosen.as_deref().unwrap_or("127.0.0.1:0"));
        let mut flags = vec![listen.as_str(), "--web.config.file=web.yml", "--storage.tsdb.retention.time=100d"];
        flags.extend(chosen.is_none().then_some("--scrape.discovery-reload-interval=100ms"));
        let process = Tethered::start(Some(&dir.path().join("log")), |command| {
            command.arg("tether").arg(part("prometheus")).args(flags).current_dir(&dir)
        });
        until("Prometheus to be ready", || process.log(), |log| log.contains("Server is ready"));
        let address = chosen.unwrap_or_else(|| process.address_after("Listening on"));
        let url = format!("{}://{address}", if web.is_some() { "https" } else { "http" });
        Self { process, url, _dir: dir }
    }

    /// The chart's values for this as the default server.
    pub fn values(&self) -> Value {
        json!({"servers": {"default": {"url": self.url, "rateWindow": "2s"}}})
    }

    #[track_caller]
    pub fn query(&self, query: &str) -> Vec<Value> {
        let (status, body) = send(client(None).get(format!("{}/api/v1/query", self.url)).query(&[("query", query)]));
        assert_eq!(status, 200, "{query}: {body}");
        serde_json::from_str::<Value>(&body).unwrap()["data"]["result"].as_array().unwrap().clone()
    }
}

/// The demo's, which is prebuilt.
fn is_old_release() -> bool {
    std::env::var("FORESAIL_PARTS").is_ok_and(|origin| origin == "quick")
}

pub(super) fn free_address() -> String {
    std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string()
}
