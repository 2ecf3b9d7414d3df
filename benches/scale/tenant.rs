//! One namespace that does all it can to take the operator for itself, with valid objects alone.

use std::fmt::Write;

use axum::{Router, routing::post};
use k8s_openapi::ByteString;
use serde_json::{Value, json};

use crate::support::{objects::*, *};

const HEAVY: &str = "startupTime: 119m, forecast: {model: auto, step: 1m, history: 90d, seasons: null, candidates: [gru, lstm, rnn, bilstm, gru-ed, attention-lstm, mag-d, 'esdnn:own']}";

/// A Prometheus whose answer goes by the query's text. It lasts as long as the process.
pub fn server() -> String {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    listener.set_nonblocking(true).unwrap();
    let serve = async move {
        let routes = Router::new().route("/api/v1/{kind}", post(answer));
        axum::serve(tokio::net::TcpListener::from_std(listener).unwrap(), routes).await.unwrap();
    };
    std::thread::spawn(move || tokio::runtime::Runtime::new().unwrap().block_on(serve));
    url
}

async fn answer(body: String) -> String {
    let form: std::collections::BTreeMap<_, _> = form_urlencoded::parse(body.as_bytes()).into_owned().collect();
    let number = |name: &str| form.get(name).map(|text| text.parse::<f64>().unwrap() as i64);
    let times = match (form["query"].as_str(), number("start").zip(number("end"))) {
        ("large", _) => (0..300_000).step_by(1),
        ("slow", Some(_)) => {
            tokio::time::sleep(std::time::Duration::from_secs(100)).await;
            (0..0).step_by(1)
        }
        (_, Some((start, end))) => (start..end + 1).step_by(number("step").unwrap() as usize),
        (_, None) => (now()..now() + 1).step_by(1),
    };
    let mut values = String::new();
    times.for_each(|at| {
        write!(values, r#",[{at},"{:.9}"]"#, 5.0 + (at as f64 / 13_751.0).sin() + (at % 7) as f64 / 9.0).unwrap()
    });
    let series = format!(r#"{{"metric":{{}},"values":[{}]}}"#, values.trim_start_matches(','));
    format!(r#"{{"status":"success","data":{{"resultType":"matrix","result":[{series}]}}}}"#)
}

pub fn move_in(stage: &Stage) {
    let kinds = [("large", 20, "forecast: {step: 4s}"), ("slow", 4, ""), ("heavy", 2, HEAVY), ("bomb", 4, "")];
    for (query, count, fields) in kinds {
        for name in (0..count).map(|index| format!("{query}-{index}")) {
            let metrics = format!("metrics: [{{prometheus: {{server: shared, query: {query}, unitCapacity: 10}}}}]");
            let state = (query == "bomb").then(|| bomb(&name));
            let objects = [deployment(&name, 1), scaler(&name, &format!("{metrics}, {fields}"))];
            stage.apply(&state.into_iter().chain(objects).collect::<Vec<_>>());
        }
    }
}

/// In format 1: one track with thirty million covariates that have no name.
fn bomb(scaler: &str) -> Value {
    let plain = [&[1, 0, 0x80, 0x80, 0x80, 0x0f][..], &vec![0; 31 << 20]].concat();
    let data = miniz_oxide::deflate::compress_to_vec(&plain, 1);
    let spec = json!({"format": 1, "checksum": format!("{:08x}", crc32fast::hash(&data)), "data": ByteString(data)});
    json!({"apiVersion": "foresail.dev/v1alpha1", "kind": "ForecastState", "metadata": {"name": scaler}, "spec": spec})
}
