//! The metrics API, and a Prometheus that knows few queries: `vector(N)`, `played_load{load="NAME"}`, `unwell`, and the
//! use that the operator asks for a workload's history.

use std::fmt::Write;

use serde_json::{Value, json};

use super::{
    NAMESPACE, START,
    api::{Request, Response},
    app::{App, Lie},
    cluster::{Cluster, Deployed},
    manifests::pod_name,
    timestamp,
    workload::Pod,
};

pub const PROMETHEUS: &str = "/prometheus";
/// What every pod requests of memory.
const GIBIBYTE: f64 = (1 << 30) as f64;

/// `None` for a request that is not for metrics.
pub fn serve(cluster: &Cluster, request: &Request) -> Option<Response> {
    Some(match request.segments().as_slice() {
        ["apis", "metrics.k8s.io", "v1beta1", "namespaces", _, "pods"] => {
            let selector = request.selector();
            let is_selected = |name: &str| selector.matches(&[("app".to_owned(), name.to_owned())].into());
            let (name, deployed) = cluster.apps.iter().find(|(name, _)| is_selected(name))?;
            outage(&deployed.app).unwrap_or_else(|| pod_metrics(name, deployed, cluster.store.now))
        }
        ["apis", "metrics.k8s.io", "v1beta1", "nodes"] => {
            Response::json(200, &cluster.nodes.as_ref()?.metrics(&cluster.apps, cluster.store.now))
        }
        ["prometheus", "api", "v1", kind] => {
            let query = request.parameter("query")?;
            let is_named =
                |name: &str| [format!("load=\"{name}\""), format!("pod=~\"{name}")].iter().any(|it| query.contains(it));
            let (name, app) =
                cluster.apps.iter().find(|(name, _)| is_named(name)).map(|(name, it)| (name, &it.app)).unzip();
            let number = |name: &str| request.parameter(name).unwrap().parse::<f64>().unwrap() as i64;
            app.and_then(outage).unwrap_or_else(|| match (*kind, app) {
                ("query", _) if query == "unwell" => {
                    let series =
                        |name| json!({"metric": {"namespace": NAMESPACE, "workload": name}, "value": [0, "1"]});
                    answer("vector", cluster.unwell.iter().map(series).collect())
                }
                ("query", _) => instant(&query, app, cluster.store.now),
                (_, Some(app)) => {
                    let times = (number("start")..=number("end")).step_by(number("step") as usize);
                    let kept = times.filter(|time| (START - cluster.retention..=cluster.store.now).contains(time));
                    match name {
                        Some(name) if query.starts_with("max by (") => of_each_pod(&query, name, app, kept.collect()),
                        _ => range(&query, app, kept),
                    }
                }
                (_, None) => answer("matrix", json!([])),
            })
        }
        _ => return None,
    })
}

fn outage(app: &App) -> Option<Response> {
    match app.lie {
        Lie::Unavailable => Some(Response::refusal((503, "ServiceUnavailable"))),
        Lie::Hanging => Some(Response::Hang),
        _ => None,
    }
}

/// Written as text, since it is most of what a simulation sends.
fn pod_metrics(name: &str, Deployed { app, revisions, .. }: &Deployed, now: i64) -> Response {
    let (began, ended) = app.scrape(now).map_or((now, now), |scrape| (scrape.began, scrape.ended));
    let at = timestamp(if app.lie == Lie::Stale { ended - 3_600 } else { ended });
    let head = format!(r#""timestamp":{at},"window":"{}s""#, ended - began);
    let mut items = String::new();
    for (pod, cores) in app.usage(now).filter_map(|(pod, cores)| Some((pod, cores?))) {
        let cpu = match app.lie {
            Lie::Garbage => ["NaN", "-1", "lots"][now as usize % 3].to_owned(),
            Lie::Stale => "1m".to_owned(),
            Lie::Wild(factor) => format!("{}n", (1e9 * cores * factor) as u64),
            _ => format!("{}n", (1e9 * cores) as u64),
        };
        let name = pod_name(name, pod.id);
        let memory = (pod.template.memory * GIBIBYTE) as u64;
        write!(items, r#",{{"metadata":{{"name":"{name}"}},{head},"containers":["#).unwrap();
        write!(items, r#"{{"name":"app","usage":{{"cpu":"{cpu}","memory":"{memory}"}}}}"#).unwrap();
        for sidecar in &revisions[pod.template.revision as usize]["spec"]["containers"].as_array().unwrap()[1..] {
            let (name, cpu) = (&sidecar["name"], pod.template.sidecar);
            write!(items, r#",{{"name":{name},"usage":{{"cpu":"{cpu}","memory":"0"}}}}"#).unwrap();
        }
        items.push_str("]}");
    }
    Response::Whole(200, format!(r#"{{"items":[{}]}}"#, items.trim_start_matches(',')))
}

fn instant(query: &str, app: Option<&App>, now: i64) -> Response {
    let constant = query.strip_prefix("vector(").and_then(|rest| rest.trim_end_matches(')').parse().ok());
    let app = if query.starts_with("played_load") { app } else { None };
    let played = app.and_then(|app| match app.lie {
        Lie::Silent | Lie::Stale => None,
        Lie::Garbage => Some(f64::NAN),
        Lie::Wild(factor) => Some(factor * app.scrape(now)?.load),
        _ => Some(app.scrape(now)?.load),
    });
    let series = constant.or(played).map(|value: f64| json!({"metric": {}, "value": [now, value.to_string()]}));
    answer("vector", series.into_iter().collect())
}

/// In the past, the workload had the pods that kept it at 80%.
fn range(query: &str, app: &App, times: impl Iterator<Item = i64>) -> Response {
    let template = app.workload.template;
    let pods = |load: f64| (load / (0.8 * template.request)).ceil().max(1.0);
    let value = |load: f64| match query {
        _ if query.contains("max_over_time") => template.memory * GIBIBYTE,
        _ if query.contains(" unless ") => template.burn,
        _ if query.starts_with("max(") && !query.contains(r#"container=~"app""#) => template.sidecar,
        _ if query.starts_with("avg(") => (template.idle + load / pods(load)).min(template.ceiling),
        _ if query.contains("container_memory") => pods(load) * template.memory * GIBIBYTE,
        _ if query.contains("container_cpu") => pods(load) * template.idle + load,
        _ => load,
    };
    let values: Value = times.map(|time| json!([time, value(app.load.at(time - 1)).to_string()])).collect();
    answer("matrix", json!([{"metric": {}, "values": values}]))
}

/// For a policy's replay. In the past, the workload had its present pods, and none was killed.
fn of_each_pod(query: &str, name: &str, app: &App, times: Vec<i64>) -> Response {
    let pods = &app.workload.pods;
    let is_cpu = query.contains("container_cpu");
    let series = |pod: &Pod| {
        let cores = |time: i64| pod.template.idle + app.load.at(time - 1) / pods.len() as f64;
        let value = |time: i64| if is_cpu { cores(time) } else { pod.template.memory * GIBIBYTE };
        let values: Value = times.iter().map(|time| json!([time, value(*time).to_string()])).collect();
        json!({"metric": {"pod": pod_name(name, pod.id), "container": "app"}, "values": values})
    };
    let count = if is_cpu { pods.len() } else { query.contains("container_memory").into() };
    answer("matrix", pods.iter().take(count).map(series).collect())
}

fn answer(kind: &str, result: Value) -> Response {
    Response::json(200, &json!({"status": "success", "data": {"resultType": kind, "result": result}}))
}
