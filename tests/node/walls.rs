//! What `make node-up` and `make node-down` do to the machine.

use std::{
    fs,
    os::unix::process::CommandExt,
    path::PathBuf,
    process::{Child, Command, Stdio},
};

use crate::{
    support::*,
    traces::{Machine, NodeTraces},
    turn,
};

#[test]
fn a_node_keeps_inside_its_walls_and_down_leaves_nothing() {
    let Some(_turn) = turn() else { return };
    let machine = Machine::observe();
    let node = Detached::with_a_pod();
    let traces = NodeTraces::find(&node.dir);
    assert_eq!(Machine::observe(), machine);

    let routes = node.launcher(&["enter"], &["ip", "route"]).unwrap();
    assert!(routes.lines().count() > 0 && routes.lines().all(|route| route.contains(" dev pods ")), "{routes}");

    node.launcher(&["down"], &[]).unwrap();
    traces.assert_gone();
    assert_eq!(Machine::observe(), machine);
}

#[test]
fn a_node_dies_with_its_launcher_and_down_removes_the_rest() {
    let Some(_turn) = turn() else { return };
    let machine = Machine::observe();
    let node = Detached::with_a_pod();
    let traces = NodeTraces::find(&node.dir);

    signal(fs::read_to_string(node.dir.join("launcher.pid")).unwrap().trim(), "KILL");
    until("the node's processes to end", || traces.survivors(), Vec::is_empty);

    node.launcher(&["down"], &[]).unwrap();
    traces.assert_gone();
    assert_eq!(Machine::observe(), machine);
}

/// A node in the background, as `make node-up` starts it.
struct Detached {
    dir: PathBuf,
    /// Runs `down` once its input closes, so the node does not outlive this process, however that ends.
    guard: Child,
}

impl Detached {
    fn with_a_pod() -> Self {
        Cluster::prepare_real_node();
        let dir = tempfile::Builder::new().prefix("foresail-").tempdir().unwrap().keep();
        let mut guard = Command::new("sh");
        guard.args(["-c", r#"read -r _; exec "$0" down --dir "$1""#]).arg(part("launcher")).arg(&dir);
        let node = Self { guard: guard.stdin(Stdio::piped()).process_group(0).spawn().unwrap(), dir };
        let kubeconfig = node.launcher(&["up", "--node"], &[]).unwrap();
        let kubectl = |args: &[&str]| {
            let mut command = Command::new(part("kubectl"));
            command.env("KUBECONFIG", kubeconfig.trim()).env("KUBECACHEDIR", node.dir.join("cache"));
            run(command.args(args), "").unwrap();
        };
        kubectl(&["run", "web", "--image", "web:test"]);
        kubectl(&["wait", "pod/web", "--for=condition=Ready", "--timeout", "2m"]);
        node
    }

    fn launcher(&self, command: &[&str], rest: &[&str]) -> Result<String, String> {
        run(Command::new(part("launcher")).args(command).arg("--dir").arg(&self.dir).args(rest), "")
    }
}

impl Drop for Detached {
    fn drop(&mut self) {
        // Waiting closes the pipe first.
        let _ = self.guard.wait();
    }
}
