//! The manual's steps for taking `replicas` out of Git, run as they are written.

use std::path::Path;

use tempfile::{TempDir, tempdir};

use crate::support::{objects::*, *};

/// The block of code that follows `lead` in the manual.
fn block_after(lead: &str) -> String {
    let page = std::fs::read_to_string(project("docs/manual/workloads.md")).unwrap();
    let block = page.split_once(lead).expect(lead).1.split("```").nth(1).unwrap();
    block.split_once('\n').unwrap().1.to_owned()
}

/// A shell in a folder, whose kubeconfig has the stage's namespace.
struct Shell {
    stage: Stage<'static>,
    folder: TempDir,
}

impl Shell {
    fn new(namespace: &str) -> Self {
        let shell = Self { stage: Stage::new(namespace), folder: tempdir().unwrap() };
        std::fs::copy(shell.stage.cluster.dir.join("kubeconfig"), shell.folder.path().join("kubeconfig")).unwrap();
        shell.run(&format!("kubectl config set-context --current --namespace {namespace}"));
        shell
    }

    #[track_caller]
    fn run(&self, script: &str) {
        let mut command = self.stage.cluster.shell(script);
        run(command.env("KUBECONFIG", self.folder.path().join("kubeconfig")).current_dir(&self.folder), "").unwrap();
    }

    fn write(&self, name: impl AsRef<Path>, text: &str) {
        let path = self.folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, text).unwrap();
    }
}

fn manifest(replicas: &str) -> String {
    serde_yaml::to_string(&with(deployment("web", 0), &format!("spec: {{replicas: {replicas}}}"))).unwrap()
}

/// Git has just set the count, so no other manager is on record for it.
fn keeps_the_count(namespace: &str, apply: &str, lead: &str) {
    let shell = Shell::new(namespace);
    shell.write("web.yaml", &manifest("5"));
    shell.run(apply);
    shell.write("web.yaml", &manifest("null"));
    shell.run(&block_after(lead));
    assert_eq!(shell.stage.replicas("deployments/web"), 5);
    shell.stage.patch("deployments/web/scale", "spec: {replicas: 7}");
    shell.run(apply);
    assert_eq!(shell.stage.replicas("deployments/web"), 7);
}

#[test]
fn the_count_stays_with_client_side_apply() {
    keeps_the_count("client-side", "kubectl apply -f web.yaml", "**With plain `kubectl apply`**");
}

#[test]
fn the_count_stays_with_server_side_apply() {
    keeps_the_count("server-side", "kubectl apply --server-side -f web.yaml", "**With server-side apply**");
}

#[test]
fn the_count_stays_with_either_way_in_which_helm_applies() {
    for server_side in [false, true] {
        let shell = Shell::new(&format!("helm-{server_side}"));
        let upgrade = format!("helm upgrade --install web chart --server-side={server_side}");
        shell.write("chart/Chart.yaml", "{apiVersion: v2, name: web, version: 1.0.0}");
        shell.write("chart/templates/web.yaml", &manifest("3"));
        shell.run(&upgrade);
        let line = block_after("**With Helm**");
        shell.write("chart/templates/web.yaml", &manifest("3").replace("replicas: 3", line.trim()));
        for count in [5, 0] {
            shell.stage.patch("deployments/web/scale", &format!("spec: {{replicas: {count}}}"));
            shell.run(&upgrade);
            assert_eq!(shell.stage.replicas("deployments/web"), count);
        }
    }
}
