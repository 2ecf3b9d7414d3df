//! What tenants write into their objects stays text in all that a survey gives the admin.

use std::{path::Path, process::Command};

use serde_json::{Value, json};
use tempfile::tempdir;

use crate::support::{objects::*, *};

/// Against a Prometheus that has no series.
fn survey(stage: &Stage, folder: &Path, flags: &str) -> String {
    let prometheus = Proxy::answering(r#"{"status":"success","data":{"resultType":"vector","result":[]}}"#);
    let line = format!("survey -n {} --prometheus {} {flags}", stage.namespace, prometheus.url);
    let mut command = stage.cluster.command(foresail());
    run(command.env("NO_PROXY", "127.0.0.1").current_dir(folder).args(line.split(' ')), "").unwrap()
}

/// Sent as JSON, so that no YAML reader has a say in it.
fn create(stage: &Stage, plural: &str, object: &Value) {
    stage.cluster.write(reqwest::Method::POST, &stage.path(plural), object);
}

fn on_query(name: &str, query: &str) -> Value {
    let metadata = json!({"serverAddress": "unused", "query": query, "threshold": "10"});
    scaled_object(name, 1, &[json!({"type": "prometheus", "metadata": metadata})])
}

#[test]
fn kubectl_finds_one_scaler_with_the_same_query_in_each_manifest_whatever_the_query() {
    let (stage, folder) = (Stage::new("awkward-queries"), tempdir().unwrap());
    let smuggled = "up\u{2028}apiVersion: v1\u{2028}kind: Secret\u{2028}metadata: {name: smuggled}\u{2028}---\u{2028}#";
    let queries: Vec<String> =
        awkward_mixtures().take(30).map(|text| format!("({text})")).chain([smuggled.to_owned()]).collect();
    for (index, query) in queries.iter().enumerate() {
        let name = format!("web-{index:02}");
        create(&stage, "deployments", &deployment(&name, 0));
        create(&stage, "scaledobjects", &on_query(&name, query));
    }
    let said = survey(&stage, folder.path(), "--manifests scalers --output json");

    let scalers = read_as_kubectl(&folder.path().join("scalers"));
    assert!(scalers.iter().all(|scaler| scaler["kind"] == "PredictiveScaler"), "{scalers:?}");
    let read = scalers.iter().map(|scaler| scaler["spec"]["metrics"][0]["prometheus"]["query"].as_str().unwrap());
    assert_eq!(read.collect::<Vec<_>>(), queries);

    let rows = serde_json::from_str::<Value>(&said).unwrap()["workloads"].take();
    for (index, query) in queries.iter().enumerate() {
        assert!(rows[index]["reason"].as_str().unwrap().contains(query), "{}", rows[index]);
    }
    for said in [said, survey(&stage, folder.path(), "--output table")] {
        let steers = |c: char| (c.is_control() && c != '\n') || ['\u{2028}', '\u{202e}'].contains(&c);
        assert!(!said.contains(steers), "{said:?}");
    }
}

#[test]
fn no_name_is_a_formula_in_csv_or_a_part_of_a_request() {
    let (stage, folder) = (Stage::new("awkward-names"), tempdir().unwrap());
    let owner = "metadata: {ownerReferences: [{apiVersion: example.com/v1, kind: '=1+1', name: a, uid: a}]}";
    stage.apply(&[with(deployment("owned", 0), owner), deployment("web", 0)]);
    let targets = [
        json!({"name": "=1+1"}),
        json!({"name": "\t+1"}),
        json!({"name": "-1+1", "kind": "@SUM(1)"}),
        json!({"name": "a;=1+1"}),
        json!({"name": "web,metadata.name!=$(id)"}),
        json!({"name": "other", "apiVersion": "apps/v1/namespaces/kube-system/deployments"}),
    ];
    for (index, target) in targets.iter().enumerate() {
        let mut object = on_query(&format!("scaler-{index}"), "up");
        object["spec"]["scaleTargetRef"] = target.clone();
        create(&stage, "scaledobjects", &object);
    }

    let said = survey(&stage, folder.path(), "--output csv");
    for delimiter in [b',', b';'] {
        let mut reader = csv::ReaderBuilder::new().delimiter(delimiter).flexible(true).from_reader(said.as_bytes());
        for row in reader.records().map(Result::unwrap) {
            assert!(!row.iter().any(|cell| cell.starts_with(['=', '+', '-', '@', '\t', '\r'])), "{row:?}");
        }
    }
    assert!(said.contains("'=1+1 a owns it"), "{said}");
    assert_eq!(said.matches("correct scaleTargetRef").count(), targets.len(), "{said}");
}

#[test]
fn the_longest_name_still_gets_its_file() {
    let (stage, folder) = (Stage::new("long-names"), tempdir().unwrap());
    for name in ["a", "b"].map(|last| "w".repeat(250) + last) {
        let workload = with(deployment("web", 0), &format!("metadata: {{name: {name}}}"));
        stage.apply(&[workload, on_query(&name, "up")]);
    }
    survey(&stage, folder.path(), "--manifests scalers");
    assert_eq!(read_as_kubectl(&folder.path().join("scalers")).len(), 2);
}

#[test]
fn the_charts_values_stay_values() {
    let template = |values: Value| {
        let mut helm = Command::new(part("helm"));
        helm.args(["template", "--kube-version=1.37.0", "--values=-"]).arg(project("charts/foresail"));
        run(&mut helm, &values.to_string().replace('\u{2028}', "\\u2028"))
    };
    let text = "a\" #'\n---\nkind: Secret";
    let management = json!({"kubeconfigSecret": text, "key": text, "namespace": text});
    let pools = json!({"namespaces": ["default"], "placeholder": {"image": text}, "managementCluster": management});
    let values = json!({"crds": {"install": false}, "image": {"repository": text}, "nodePools": pools});
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, template(values).unwrap()).unwrap();
    let objects = read_as_kubectl(file.path());
    let deployment = objects.iter().find(|object| object["kind"] == "Deployment").unwrap();
    let container = &deployment["spec"]["template"]["spec"]["containers"][0];
    let arguments = container["args"].as_array().unwrap().iter().filter_map(Value::as_str);
    assert_eq!(arguments.filter(|argument| argument.ends_with(text)).count(), 3, "{container}");
    assert!(container["image"].as_str().unwrap().starts_with(text), "{container}");

    assert!(template(json!({"podAnnotations": {"note": "a\n\u{2028}b"}})).unwrap_err().contains("U+2028"));
}
