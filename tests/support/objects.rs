//! Manifests, as values that a test can change before it applies them.

use serde_json::{Value, json};

pub const GROUND_NODE: &str = r#"{apiVersion: v1, kind: Node,
  metadata: {name: ground, annotations: {metrics.k8s.io/resource-metrics-path: /metrics/nodes/ground/metrics/resource}},
  status: {allocatable: {cpu: "100000", memory: 1000Ti, pods: "100000"}}}"#;

/// Makes a scaler feed the HPA of its name.
pub const FEEDING: &str = "scaleTargetRef: {apiVersion: autoscaling/v2, kind: HorizontalPodAutoscaler}";

/// Lays `change`, in YAML, over `base`. A null removes a field, and a list replaces a list.
pub fn with(mut base: Value, change: &str) -> Value {
    fn merge(base: &mut Value, change: Value) {
        match (base, change) {
            (Value::Object(base), Value::Object(change)) => {
                change.into_iter().for_each(|(key, value)| merge(base.entry(key).or_insert(Value::Null), value));
                base.retain(|_, value| !value.is_null());
            }
            (base, change) => *base = change,
        }
    }
    merge(
        &mut base,
        serde_yaml::from_str(&format!("{{{change}}}")).unwrap_or_else(|error| panic!("{error}: {change}")),
    );
    base
}

/// Each pod requests one core, so it serves 0.8.
pub fn deployment(name: &str, replicas: u32) -> Value {
    let container = json!({"name": "app", "image": "app", "resources": {"requests": {"cpu": "1"}}});
    let template = json!({"metadata": {"labels": {"app": name}}, "spec": {"containers": [container], "terminationGracePeriodSeconds": 1}});
    json!({"apiVersion": "apps/v1", "kind": "Deployment", "metadata": {"name": name}, "spec": {"replicas": replicas, "selector": {"matchLabels": {"app": name}}, "template": template}})
}

/// Lays `change` over the spec of a workload's pods.
pub fn with_pods(workload: Value, change: &str) -> Value {
    with(workload, &format!("spec: {{template: {{spec: {{{change}}}}}}}"))
}

/// Gives a workload's pods one container, with these resources in YAML.
pub fn with_resources(workload: Value, resources: &str) -> Value {
    with_pods(workload, &format!("containers: [{{name: app, image: app, resources: {{{resources}}}}}]"))
}

/// A Deployment whose pods run only on the nodes of `pool`.
pub fn pool_deployment(name: &str, replicas: u32, pool: &str) -> Value {
    with_pods(
        deployment(name, replicas),
        &format!("nodeSelector: {{pool: {pool}}}, tolerations: [{{key: pool, value: {pool}}}]"),
    )
}

/// Scales the Deployment of the same name, with time compressed: a step of a second, no forecast and no waiting.
pub fn scaler(name: &str, change: &str) -> Value {
    let at_once =
        json!({"stabilizationWindowSeconds": 0, "policies": [{"type": "Pods", "value": 1_000, "periodSeconds": 1}]});
    let spec = json!({
        "scaleTargetRef": {"apiVersion": "apps/v1", "kind": "Deployment", "name": name},
        "maxReplicas": 20,
        "startupTime": "2s",
        "recoveryTime": "2s",
        "forecast": {"model": "none", "step": "1s", "history": "1h", "seasons": []},
        "behavior": {"scaleUp": at_once, "scaleDown": at_once},
    });
    json!({"apiVersion": "foresail.dev/v1alpha1", "kind": "PredictiveScaler", "metadata": {"name": name}, "spec": with(spec, change)})
}

/// The scaler `pool`, on the CPU of the nodes labelled with `pool`.
pub fn pool_scaler(pool: &str, strategy: &str, change: &str) -> Value {
    let target = if strategy == "Scale" {
        "{apiVersion: cluster.x-k8s.io/v1beta2, kind: MachineDeployment, name: pool}"
    } else {
        "null"
    };
    let fields = format!(
        "scaleTargetRef: {target}, metrics: [{{resource: {{name: cpu}}}}], nodePool: {{strategy: {strategy}, selector: {{matchLabels: {{pool: {pool}}}}}}}"
    );
    with(scaler("pool", &fields), &format!("spec: {{{change}}}"))
}

/// The stand-in cloud makes its Cluster, and gives each Machine a node of four cores, which serves 3.2, labelled `pool=NAMESPACE`.
pub fn machine_deployment(replicas: u32) -> Value {
    let machine = json!({"clusterName": "local", "bootstrap": {"dataSecretName": "none"}, "infrastructureRef": {"apiGroup": "test.foresail.dev", "kind": "HostTemplate", "name": "host"}});
    let spec = json!({"clusterName": "local", "replicas": replicas, "selector": {"matchLabels": {"pool": "pool"}}, "template": {"metadata": {"labels": {"pool": "pool"}}, "spec": machine}});
    json!({"apiVersion": "cluster.x-k8s.io/v1beta2", "kind": "MachineDeployment", "metadata": {"name": "pool", "annotations": {"test.foresail.dev/startup": "1s"}}, "spec": spec})
}

/// A host of a fixed fleet, like the cloud's.
pub fn node(name: &str, pool: &str) -> Value {
    let metadata = json!({"name": name, "labels": {"pool": pool, "kubernetes.io/hostname": name}});
    let taint = json!({"key": "pool", "value": pool, "effect": "NoSchedule"});
    json!({"apiVersion": "v1", "kind": "Node", "metadata": metadata, "spec": {"taints": [taint]}, "status": {"allocatable": {"cpu": "4", "memory": "16Gi", "pods": "110"}}})
}

/// `rule` is YAML, such as `maxUnavailable: 1`.
pub fn budget(app: &str, rule: &str) -> Value {
    let spec = with(json!({"selector": {"matchLabels": {"app": app}}}), rule);
    json!({"apiVersion": "policy/v1", "kind": "PodDisruptionBudget", "metadata": {"name": app}, "spec": spec})
}

/// Something other than a Deployment that has a `/scale`.
pub fn limit_range(limits: &str) -> Value {
    let range = json!({"apiVersion": "v1", "kind": "LimitRange", "metadata": {"name": "range"}});
    with(range, &format!("spec: {{limits: [{limits}]}}"))
}

pub fn quota(hard: &str) -> Value {
    let quota = json!({"apiVersion": "v1", "kind": "ResourceQuota", "metadata": {"name": "team"}});
    with(quota, &format!("spec: {{hard: {{{hard}}}}}"))
}

pub fn worker(name: &str, replicas: u32) -> Value {
    json!({"apiVersion": "test.foresail.dev/v1", "kind": "Worker", "metadata": {"name": name}, "spec": {"replicas": replicas}})
}

pub fn hpa(name: &str, target_percent: u32, min: u32, max: u32) -> Value {
    let metric = json!({"type": "Resource", "resource": {"name": "cpu", "target": {"type": "Utilization", "averageUtilization": target_percent}}});
    let spec = json!({"scaleTargetRef": {"apiVersion": "apps/v1", "kind": "Deployment", "name": name}, "minReplicas": min, "maxReplicas": max, "metrics": [metric]});
    json!({"apiVersion": "autoscaling/v2", "kind": "HorizontalPodAutoscaler", "metadata": {"name": name}, "spec": spec})
}

/// Plays `cores`, one a second from `start` and over again, on the pods of the Deployment `name`.
pub fn load(name: &str, start: i64, cores: &[f64]) -> Value {
    let data = json!({"pods": format!("app={name}"), "start": start.to_string(), "cpu": json!(cores).to_string()});
    json!({"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": name, "labels": {"test.foresail.dev/load": "true"}}, "data": data})
}

pub fn pool_load(pool: &str, start: i64, cores: &[f64]) -> Value {
    with(load("pool", start, cores), &format!("data: {{pods: null, nodes: pool={pool}}}"))
}

/// A trigger that reads the field `location` of the JSON at `url`, and asks for a pod for each `each` of it.
pub fn trigger(url: &str, location: &str, each: u32) -> Value {
    json!({"type": "metrics-api", "metadata": {"url": url, "valueLocation": location, "targetValue": each.to_string()}})
}

/// With time compressed.
pub fn scaled_object(name: &str, min: u32, triggers: &[Value]) -> Value {
    let spec = json!({"scaleTargetRef": {"name": name}, "minReplicaCount": min, "maxReplicaCount": 20, "pollingInterval": 1, "cooldownPeriod": 5, "triggers": triggers});
    let object =
        json!({"apiVersion": "keda.sh/v1alpha1", "kind": "ScaledObject", "metadata": {"name": name}, "spec": spec});
    let at_once = "behavior: {scaleDown: {stabilizationWindowSeconds: 0}}";
    with(object, &format!("spec: {{advanced: {{horizontalPodAutoscalerConfig: {{{at_once}}}}}}}"))
}

pub fn millicores(amount: &Value) -> u32 {
    let text = amount.as_str().unwrap();
    text.strip_suffix('m').map_or_else(|| 1_000 * text.parse::<u32>().unwrap(), |number| number.parse().unwrap())
}

/// The CPU request of a pod's first container.
pub fn requested_millicores(pod: &Value) -> u32 {
    millicores(&pod["spec"]["containers"][0]["resources"]["requests"]["cpu"])
}
