//! What is done to the cluster, the metrics and the operator.

use rand::{RngExt, SeedableRng, rngs::StdRng};
use reqwest::Method;
use serde_json::{Value, json};

use super::rig::{LEVELS, Rig, SAVE_INTERVAL};
use crate::support::*;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    KillLeader,
    PauseLeader,
    RestartApiServer,
    Replies(u16),
    PrometheusOutage,
    Usage(&'static str),
    LateUsage,
    SickPods,
    StalledWatches,
    RollingRestart,
}

pub const FAULTS: [Fault; 13] = [
    Fault::KillLeader,
    Fault::PauseLeader,
    Fault::RestartApiServer,
    Fault::Replies(429),
    Fault::Replies(500),
    Fault::PrometheusOutage,
    Fault::Usage("garbage"),
    Fault::Usage("stale"),
    Fault::Usage("partial"),
    Fault::LateUsage,
    Fault::SickPods,
    Fault::StalledWatches,
    Fault::RollingRestart,
];

const NODE_LEASES: &str = "/apis/coordination.k8s.io/v1/namespaces/kube-node-lease/leases";

impl Rig<'_> {
    /// Returns when the fault has been taken away again.
    pub fn inflict(&mut self, fault: Fault) {
        let leader = self.leader();
        match fault {
            Fault::KillLeader => {
                let killed = now();
                self.operators[leader].process.signal("KILL");
                let saved = self.saved_until();
                assert!(killed - saved <= SAVE_INTERVAL + 2, "the history after {saved} was lost at {killed}");
                self.operators[leader] = self.release.start_as(&self.release.name, &self.proxies[leader].url);
            }
            Fault::PauseLeader => {
                self.operators[leader].process.signal("STOP");
                becomes(|| self.operators[1 - leader].metric("foresail_leader"), 1.0);
                // The sleeper wakes to a load that calls for a write.
                self.move_load();
                self.operators[leader].process.signal("CONT");
            }
            Fault::RestartApiServer => {
                self.stage.cluster.kill("kube-apiserver");
                becomes(|| self.stage.cluster.request(Method::GET, "/readyz", None).0, 200);
                let metrics = || self.stage.cluster.get("/apis/metrics.k8s.io/v1beta1/nodes");
                until("the API server", metrics, Value::is_object);
                // After a few outages their informers wait up to a minute, in which no pod would come or turn Ready.
                for part in ["kube-controller-manager", "kube-scheduler", "kwok"] {
                    self.stage.cluster.kill(part);
                }
                // The new kwok would leave its node alone for the 40 seconds that the old one's Lease lasts.
                self.stage.cluster.request(Method::DELETE, NODE_LEASES, None);
            }
            Fault::Replies(code) => {
                for proxy in &self.proxies {
                    let mut random = StdRng::seed_from_u64(self.random.random());
                    proxy.intercept(move |_| random.random_bool(0.7).then(|| (code, "injected".to_owned())));
                }
                self.move_load_and_linger();
                self.proxies.iter().for_each(Proxy::heal);
            }
            Fault::PrometheusOutage => {
                self.gateway.intercept(|_| Some((503, "injected".to_owned())));
                self.move_load_and_linger();
                self.gateway.heal();
            }
            Fault::Usage(kind) => {
                self.stage.patch("configmaps/web", &format!("data: {{fault: {kind}}}"));
                self.linger();
                self.stage.patch("configmaps/web", "data: {fault: null}");
            }
            Fault::LateUsage => self.report_a_past_dip(),
            Fault::SickPods => self.crash_half_of_the_pods(),
            Fault::StalledWatches => {
                self.proxies.iter().for_each(|proxy| proxy.stall_watches_of("/"));
                self.move_load_and_linger();
                self.proxies.iter().for_each(Proxy::heal);
            }
            Fault::RollingRestart => {
                self.restart(1 - leader);
                self.move_load();
                self.restart(leader);
            }
        }
    }

    fn linger(&mut self) {
        pause(self.random.random_range(3.0..6.0));
    }

    fn move_load_and_linger(&mut self) {
        self.move_load();
        self.linger();
    }

    /// The samples tell of the last 20 seconds, in which there was hardly any load.
    fn report_a_past_dip(&mut self) {
        let load = LEVELS[self.level()].0;
        let cores = json!([[LEVELS[0].0; 20].as_slice(), &[load; 200]].concat());
        self.stage.patch("configmaps/web", &format!("data: {{fault: late, start: '{}', cpu: '{cores}'}}", now() - 20));
        self.linger();
        self.stage.patch("configmaps/web", &format!("data: {{fault: null, cpu: '[{load}]'}}"));
    }

    fn crash_half_of_the_pods(&mut self) {
        let pods = self.stage.list("pods?labelSelector=app=web");
        let path = |pod: &Value| self.stage.path(&format!("pods/{}", pod["metadata"]["name"].as_str().unwrap()));
        let paths: Vec<String> = pods.iter().step_by(2).map(path).collect();
        let crashing = json!({"name": "app", "image": "app", "imageID": "", "ready": false, "restartCount": 7, "state": {"waiting": {"reason": "CrashLoopBackOff"}}});
        let unready = json!({"type": "Ready", "status": "False", "lastTransitionTime": jiff::Timestamp::now()});
        let status = json!({"status": {"conditions": [unready], "containerStatuses": [crashing]}});
        // A pod may have been scaled away meanwhile.
        paths
            .iter()
            .for_each(|path| _ = self.stage.cluster.request(Method::PATCH, &format!("{path}/status"), Some(&status)));
        self.move_load_and_linger();
        paths.iter().for_each(|path| _ = self.stage.cluster.request(Method::DELETE, path, None));
    }

    fn restart(&mut self, replica: usize) {
        self.operators[replica].process.signal("TERM");
        assert!(self.operators[replica].process.exit_status().success());
        self.operators[replica] = self.release.start_as(&self.release.name, &self.proxies[replica].url);
    }
}
