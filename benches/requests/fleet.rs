//! The workloads, with the requests and counts that their owners gave them.

use std::path::Path;

use serde_json::{Value, json};

use crate::support::objects::*;

/// The seconds in which a day is played, so each stands for five minutes of the traces.
pub const DAY: usize = 288;
/// In the proportion of the two fleets.
const MACHINES: usize = 18;
const JOBS: usize = 12;
/// The cores of a node.
const LARGEST_REQUEST: f64 = 4.0;
const HPA_TARGET_PERCENT: u32 = 70;

#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Given,
    Vertical,
    Foresail,
    ForesailEvicting,
}

impl Side {
    /// That of its namespace and its NodePool.
    pub fn name(self) -> &'static str {
        ["given", "vpa", "foresail", "foresail-evicting"][self as usize]
    }

    pub fn is_foresail(self) -> bool {
        matches!(self, Self::Foresail | Self::ForesailEvicting)
    }
}

pub struct Workload {
    pub name: String,
    pub cores: Vec<f64>,
    request: f64,
    replicas: (u32, u32),
}

/// The first VMs that fit a node, each as one pod, and the first jobs on pods of one core. Those use from 5% to
/// 200% of three such pods.
pub fn read(folder: &Path) -> Result<Vec<Workload>, String> {
    let machines = columns(&folder.join("bitbrains_millicores_5m.csv"))?.into_iter().filter_map(|(name, used)| {
        let (name, given) = name.split_once(':')?;
        let request = Some(given.parse::<f64>().ok()? / 1e3).filter(|request| *request <= LARGEST_REQUEST)?;
        Some(Workload {
            name: name.to_owned(),
            cores: used.iter().map(|used| used / 1e3).collect(),
            request,
            replicas: (1, 1),
        })
    });
    let jobs = columns(&folder.join("google2011_jobs_5m.csv"))?.into_iter().enumerate().map(|(index, (name, used))| {
        let share = 0.05 * 40_f64.powf(index as f64 / (JOBS - 1) as f64);
        let factor = 3.0 * share * used.len() as f64 / used.iter().sum::<f64>();
        Workload { name, cores: used.iter().map(|used| used * factor).collect(), request: 1.0, replicas: (3, 30) }
    });
    Ok(machines.take(MACHINES).chain(jobs.take(JOBS)).collect())
}

/// All but the times. A gap repeats the value before it.
fn columns(path: &Path) -> Result<Vec<(String, Vec<f64>)>, String> {
    let text = std::fs::read_to_string(path).map_err(|error| format!("{}: {error}", path.display()))?;
    let mut rows = text.lines().map(|line| line.split(',').skip(1));
    let mut columns: Vec<(String, Vec<f64>)> =
        rows.next().into_iter().flatten().map(|name| (name.to_owned(), Vec::new())).collect();
    for row in rows {
        for ((_, values), cell) in columns.iter_mut().zip(row) {
            values.push(cell.parse().ok().or(values.last().copied()).unwrap_or(0.0));
        }
    }
    Ok(columns)
}

impl Workload {
    /// It plays its loads at the indices `played`, from the second `start`.
    pub fn objects(&self, side: Side, start: i64, played: std::ops::Range<usize>) -> Vec<Value> {
        let (name, pool, (min, max)) = (&self.name, side.name(), self.replicas);
        // A VPA and an HPA on CPU would chase each other, so under a VPA the count is fixed.
        let max = if side == Side::Vertical { min } else { max };
        let needed = self.cores[played.start] / self.request * 100.0 / f64::from(HPA_TARGET_PERCENT);
        let container =
            json!({"name": "app", "image": "app", "resources": {"requests": {"cpu": self.request, "memory": "256Mi"}}});
        let pods = pool_deployment(name, (needed.ceil() as u32).clamp(min, max), pool);
        let cores: Vec<f64> = self.cores[played].iter().map(|cores| (cores * 1e3).round() / 1e3).collect();
        let forecast = format!("{{model: auto, seasons: [{DAY}s], history: {}s, retrainInterval: {DAY}s}}", 14 * DAY);
        let evicts = side == Side::ForesailEvicting;
        let requests =
            format!("{{containers: [{{name: app, cpu: {{}}}}], allowEviction: {evicts}, allowDowntime: {evicts}}}");
        let sizing = format!(
            "minReplicas: {min}, maxReplicas: {max}, startupTime: 1s, forecast: {forecast}, behavior: {{scaleDown: {{stabilizationWindowSeconds: 20}}}}, requests: {requests}"
        );
        let autoscaler = match side {
            Side::Given => (min < max).then(|| hpa(name, HPA_TARGET_PERCENT, min, max)),
            Side::Vertical => Some(vertical(name)),
            Side::Foresail | Side::ForesailEvicting => Some(scaler(name, &sizing)),
        };
        let pods = with(pods, &format!("spec: {{template: {{spec: {{containers: [{container}]}}}}}}"));
        [pods, load(name, start, &cores)].into_iter().chain(autoscaler).collect()
    }
}

fn vertical(name: &str) -> Value {
    let policy = json!({"containerName": "*", "controlledResources": ["cpu"], "maxAllowed": {"cpu": LARGEST_REQUEST}});
    let spec = json!({
        "targetRef": {"apiVersion": "apps/v1", "kind": "Deployment", "name": name},
        "updatePolicy": {"updateMode": "InPlaceOrRecreate"},
        "resourcePolicy": {"containerPolicies": [policy]},
    });
    json!({"apiVersion": "autoscaling.k8s.io/v1", "kind": "VerticalPodAutoscaler", "metadata": {"name": name}, "spec": spec})
}
