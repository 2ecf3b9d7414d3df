//! What the operator's own account may write: the chart's admission policies leave it no way to a pod or a Secret.

use serde_json::{Value, json};

use crate::support::{objects::*, *};

/// kubectl with the token of the chart's ServiceAccount. Nothing is stored.
struct Account<'a> {
    stage: &'a Stage<'a>,
    kubeconfig: String,
}

impl<'a> Account<'a> {
    fn of(stage: &'a Stage<'a>, values: &str) -> Self {
        let name = stage.install(values).name;
        let path = stage.cluster.dir.join(format!("{name}.account"));
        std::fs::write(&path, stage.cluster.kubeconfig(&stage.namespace, &name, &stage.cluster.url).to_string())
            .unwrap();
        Self { stage, kubeconfig: format!("--kubeconfig={}", path.display()) }
    }

    fn kubectl(&self, arguments: &[&str], input: &str) -> Result<String, String> {
        self.stage.cluster.kubectl(&[arguments, &[&self.kubeconfig, "--dry-run=server"]].concat(), input)
    }

    fn create(&self, object: &Value) -> Result<String, String> {
        self.kubectl(&["create", "--validate=false", "-f", "-"], &object.to_string())
    }

    /// `change` is YAML.
    fn patch(&self, object: &str, change: &str) -> Result<String, String> {
        let patch: Value = serde_yaml::from_str(&format!("{{{change}}}")).unwrap();
        self.kubectl(&["patch", object, "--type=merge", "--patch", &patch.to_string()], "")
    }
}

fn is_denied(outcome: &Result<String, String>) -> bool {
    outcome.as_ref().is_err_and(|why| why.contains("ValidatingAdmissionPolicy") && why.contains("Foresail may"))
}

/// The API server takes a moment to load a new policy.
#[track_caller]
fn await_denial(write: impl FnMut() -> Result<String, String>) {
    until("the policy", write, is_denied).unwrap_err();
}

fn placeholder(stage: &Stage) -> Value {
    stage.apply(&[scaler("web", "")]);
    let uid = &stage.get("predictivescalers/web")["metadata"]["uid"];
    let owner = json!({"apiVersion": "foresail.dev/v1alpha1", "kind": "PredictiveScaler", "name": "web", "uid": uid});
    let labels = json!({"foresail.dev/placeholder": uid});
    let pod = json!({
        "priorityClassName": format!("foresail-{}-placeholder", stage.namespace),
        "automountServiceAccountToken": false,
        "securityContext": {"runAsNonRoot": true, "seccompProfile": {"type": "RuntimeDefault"}},
        "containers": [pause_container("")],
    });
    let template = json!({"metadata": {"labels": labels}, "spec": pod});
    json!({
        "apiVersion": "apps/v1",
        "kind": "Deployment",
        "metadata": {"name": "web-headroom", "ownerReferences": [owner]},
        "spec": {"replicas": 0, "selector": {"matchLabels": labels}, "template": template},
    })
}

fn pause_container(change: &str) -> Value {
    let security = json!({"allowPrivilegeEscalation": false, "capabilities": {"drop": ["ALL"]}});
    with(json!({"name": "pause", "image": "registry.k8s.io/pause:3.10", "securityContext": security}), change)
}

#[test]
fn the_operators_deployments_are_placeholders_and_it_touches_no_other() {
    let stage = Stage::new("admitted-room");
    let (account, placeholder) = (Account::of(&stage, "nodeRoom: {enabled: true}"), placeholder(&stage));
    await_denial(|| account.create(&deployment("any", 0)));
    account.create(&placeholder).unwrap();

    let containers = [
        "image: busybox",
        "command: [sh]",
        "args: [-v]",
        "env: [{name: KEY, valueFrom: {secretKeyRef: {name: key, key: key}}}]",
        "envFrom: [{secretRef: {name: key}}]",
        "lifecycle: {postStart: {exec: {command: [sh]}}}",
        "livenessProbe: {exec: {command: [sh]}}",
        "ports: [{containerPort: 80, hostPort: 80}]",
        "securityContext: {capabilities: {add: [NET_RAW]}}",
        "securityContext: {allowPrivilegeEscalation: true}",
    ];
    let pods = [
        "volumes: [{name: key, secret: {secretName: key}}]",
        "volumes: [{name: root, hostPath: {path: /}}]",
        "automountServiceAccountToken: null",
        "serviceAccountName: admin",
        "imagePullSecrets: [{name: key}]",
        "hostNetwork: true",
        "hostPID: true",
        "nodeName: ground",
        "priorityClassName: system-node-critical",
        "securityContext: {runAsNonRoot: false}",
        "initContainers: [{name: more, image: busybox}]",
        &format!("containers: [{}, {{name: more, image: busybox}}]", pause_container("")),
    ]
    .map(str::to_owned);
    let pods = pods.into_iter().chain(containers.map(|change| format!("containers: [{}]", pause_container(change))));
    let templates = [
        "metadata: {labels: {app: web}}",
        "metadata: {annotations: {vault.hashicorp.com/agent-inject: 'true'}}",
        "metadata: {annotations: {sidecar.istio.io/inject: 'true'}}",
    ];
    let templates = templates.map(str::to_owned).into_iter().chain(pods.map(|pod| format!("spec: {{{pod}}}")));
    let others = [
        "metadata: {name: web}",
        "metadata: {ownerReferences: null}",
        "spec: {selector: {matchLabels: null, matchExpressions: [{key: app, operator: DoesNotExist}]}}",
    ];
    for change in templates.map(|it| format!("spec: {{template: {{{it}}}}}")).chain(others.map(str::to_owned)) {
        let outcome = account.create(&with(placeholder.clone(), &change));
        assert!(is_denied(&outcome), "{change}: {outcome:?}");
    }

    stage.apply(&[placeholder.clone(), deployment("own-headroom", 0)]);
    // This is what `kubectl rollout restart` leaves behind.
    let restart = "spec: {template: {metadata: {annotations: {kubectl.kubernetes.io/restartedAt: now}}}}";
    stage.patch("deployments/web-headroom", restart);
    let own = "deployment/web-headroom";
    account.patch(own, "spec: {replicas: 2, template: {spec: {nodeSelector: {pool: a}}}}").unwrap();
    account.kubectl(&["delete", own], "").unwrap();
    let adoption = format!("metadata: {{ownerReferences: {}}}", placeholder["metadata"]["ownerReferences"]);
    for outcome in [
        account.patch(own, "spec: {template: {spec: {volumes: [{name: key, secret: {secretName: key}}]}}}"),
        account.patch("deployment/own-headroom", "spec: {replicas: 2}"),
        account.patch("deployment/own-headroom", &adoption),
        account.kubectl(&["delete", "deployment/own-headroom"], ""),
    ] {
        assert!(is_denied(&outcome), "{outcome:?}");
    }
}

#[test]
fn of_an_autoscaler_the_operator_changes_only_the_minimum() {
    let stage = Stage::new("admitted-minimum");
    let account = Account::of(&stage, "");
    stage.apply(&[hpa("web", 50, 1, 5), scaled_object("queue", 1, &[trigger("unused", "jobs", 1)])]);
    let borrowed = "spec: {triggers: [{type: metrics-api, authenticationRef: {name: key}}]}";
    await_denial(|| account.patch("scaledobject/queue", borrowed));
    assert!(is_denied(&account.patch("hpa/web", "spec: {scaleTargetRef: {name: other}}")));
    account.patch("scaledobject/queue", "spec: {minReplicaCount: null}").unwrap();
    account.patch("hpa/web", "metadata: {annotations: {foresail.dev/floor: '{}'}}, spec: {minReplicas: 3}").unwrap();
}

#[test]
fn of_nodes_and_machines_the_operator_changes_only_its_marks() {
    let stage = Stage::new("admitted-pool");
    let account = Account::of(&stage, "nodePools: {namespaces: [admitted-pool]}");
    stage.apply(&[machine_deployment(1)]);
    becomes(|| stage.serving_nodes(), 1);
    let name = |kind: &str, object: &Value| format!("{kind}/{}", object["metadata"]["name"].as_str().unwrap());
    let (node, machine) = (name("node", &stage.nodes()[0]), name("machine", &stage.list("machines")[0]));

    await_denial(|| account.patch(&node, "metadata: {labels: {vault: 'true'}}"));
    let template = json!({"apiVersion": "v1", "kind": "PodTemplate", "metadata": placeholder(&stage)["metadata"], "template": deployment("web", 0)["spec"]["template"]});
    for outcome in [
        account.patch(&node, "spec: {taints: null}"),
        account.patch(&node, "metadata: {annotations: {cluster.x-k8s.io/machine: other}}"),
        account.patch(&machine, "metadata: {finalizers: null}"),
        account.patch(&machine, "spec: {deletion: {nodeDrainTimeoutSeconds: 1}}"),
        account.create(&template),
    ] {
        assert!(is_denied(&outcome), "{outcome:?}");
    }
    account.patch(&node, "metadata: {labels: {foresail.dev/standby: 'true'}}, spec: {unschedulable: true}").unwrap();
    account.patch(&machine, "metadata: {annotations: {cluster.x-k8s.io/delete-machine: foresail}}").unwrap();
}
