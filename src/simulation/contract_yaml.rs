//! Holds the YAML that Foresail writes against the real kubectl, which reads YAML 1.1.

use serde_json::{Value, json};

use super::support::{awkward_texts, read_as_kubectl};
use crate::api::yaml;

#[test]
fn kubectl_reads_every_key_and_value_as_it_was_written() {
    let object = |text: String| {
        let spec = json!({"value": text, "items": [text, {&text: text}], "keys": {&text: {&text: [1]}}});
        json!({"apiVersion": "example.com/v1", "kind": "Sample", "metadata": {"name": "sample"}, "spec": spec})
    };
    let long = ["a ".repeat(700), "a\n".repeat(700), "a".repeat(1_100)];
    let objects: Vec<Value> = awkward_texts().take(2_000).chain(long).map(object).collect();
    let documents: Vec<String> = objects.iter().map(|object| yaml::write(object).unwrap()).collect();
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, documents.join("---\n")).unwrap();

    let read = read_as_kubectl(file.path());
    assert_eq!(read.len(), objects.len());
    for ((read, written), document) in read.iter().zip(&objects).zip(&documents) {
        assert_eq!(read, written, "{document}");
    }
}
