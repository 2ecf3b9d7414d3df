//! An operator, with what it costs the machine and the API server.

use std::time::Instant;

use reqwest::Method;

use crate::{relay::Relay, support::*};

/// The operator's own figures are large at this size, so they are read seldom.
const POLL_SECONDS: f64 = 10.0;
const LONGEST_RESTORE_SECONDS: u64 = 900;

pub struct Metered<'a> {
    cluster: &'a Cluster,
    operator: Operator,
    relay: Relay,
}

impl<'a> Metered<'a> {
    pub fn start(cluster: &'a Cluster, release: &Release) -> Self {
        let relay = Relay::to(&cluster.url);
        Self { cluster, operator: release.start_as(&release.name, &relay.url).leading(), relay }
    }

    pub fn await_restored(&self, scalers: usize) {
        let (started, mut restored) = (Instant::now(), 0);
        while restored < scalers && started.elapsed().as_secs() < LONGEST_RESTORE_SECONDS {
            pause(POLL_SECONDS);
            restored = self.operator.get("/metrics").1.matches("\nforesail_demand_bound{").count();
        }
        println!("  {restored} of {scalers} forecast");
    }

    pub fn watch(&self, phase: &str, meanwhile: impl FnOnce()) {
        let (before, started) = (self.counters(), Instant::now());
        meanwhile();
        let (after, seconds) = (self.counters(), started.elapsed().as_secs_f64());
        let [passes, punctual, interval, trainings, requests, received, sent, own_cpu, servers_cpu] =
            std::array::from_fn(|index| after[index] - before[index]);
        let [requests, received, sent, own_cpu, servers_cpu] =
            [requests, received / 1e3, sent / 1e3, own_cpu, servers_cpu].map(|total| total / seconds);
        println!(
            "  {phase}, {seconds:.0} s: {:.0} MiB, {own_cpu:.2} cores, {trainings} trainings",
            self.mebibytes("VmRSS")
        );
        println!(
            "    {} of {passes} passes over 16 s after the last; the mean is {:.1} s",
            passes - punctual,
            interval / passes
        );
        println!("    a second: {requests:.0} requests, {received:.0} kB in, {sent:.0} kB out");
        println!("    the API server and etcd: {servers_cpu:.2} cores");
    }

    fn counters(&self) -> [f64; 9] {
        let [passes, punctual, interval, trainings] = self.operator.metrics([
            "foresail_pass_interval_seconds_count",
            r#"foresail_pass_interval_seconds_bucket{le="16.0"}"#,
            "foresail_pass_interval_seconds_sum",
            "foresail_training_seconds_count",
        ]);
        let [received, sent] = self.relay.bytes();
        let own = &self.operator.process.announced;
        let pid = |part| std::fs::read_to_string(self.cluster.dir.join(format!("{part}.pid"))).unwrap();
        let servers_cpu = cpu_seconds(&pid("kube-apiserver")) + cpu_seconds(&pid("etcd"));
        [passes, punctual, interval, trainings, self.requests(), received, sent, cpu_seconds(own), servers_cpu]
    }

    /// By the API server's count. No other client here has a ServiceAccount.
    fn requests(&self) -> f64 {
        let is_ours = |line: &&str| {
            line.starts_with(r#"apiserver_flowcontrol_dispatched_requests_total{flow_schema="service-accounts""#)
        };
        let metrics = self.cluster.request(Method::GET, "/metrics", None).1;
        metrics.lines().filter(is_ours).filter_map(|line| line.rsplit(' ').next()?.parse::<f64>().ok()).sum()
    }

    pub fn mebibytes(&self, field: &str) -> f64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.operator.process.announced)).unwrap();
        let line = status.lines().find(|line| line.starts_with(field)).unwrap();
        line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() / 1024.0
    }
}

/// User and system time, which `/proc` gives in hundredths of a second.
fn cpu_seconds(pid: &str) -> f64 {
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).unwrap();
    stat.split(' ').skip(13).take(2).map(|ticks| ticks.parse::<f64>().unwrap()).sum::<f64>() / 100.0
}
