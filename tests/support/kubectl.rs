//! kubectl without a cluster.

use std::{path::Path, process::Command};

use serde_json::Value;

use super::{part, run};

/// The objects that `kubectl apply -f` would send for a file or a folder.
pub fn read_as_kubectl(path: &Path) -> Vec<Value> {
    let mut command = Command::new(part("kubectl"));
    command.args(["patch", "--local", "--type=merge", "--patch={}", "--output=json", "-f"]).arg(path);
    let said = run(&mut command, "").unwrap();
    serde_json::Deserializer::from_str(&said).into_iter().map(Result::unwrap).collect()
}
