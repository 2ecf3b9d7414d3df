//! Holds the stand-ins against the real API server and the real HPA controller.

use std::{fmt::Write, sync::LazyLock};

use http::Method;
use serde_json::{Value, json};

use super::{
    NAMESPACE,
    api::{self, Request, Response, Store},
    app::with_utilisation,
    support::{Cluster, Stage, Steer, becomes, objects::*, project, stays},
};
use crate::{
    api::{Rule, Usage},
    policy::{HpaController, HpaMetric, HpaRule},
};

const DEPLOYMENTS: &str = "/apis/apps/v1/namespaces/shop/deployments";
const PODS: &str = "/api/v1/namespaces/shop/pods";
const SCALERS: &str = "/apis/foresail.dev/v1alpha1/namespaces/shop/predictivescalers";
const STATES: &str = "/apis/foresail.dev/v1alpha1/namespaces/shop/forecaststates";
const LEASES: &str = "/apis/coordination.k8s.io/v1/namespaces/shop/leases";

static REAL: LazyLock<Cluster> = LazyLock::new(|| {
    let cluster = Cluster::start("played", 15);
    cluster.apply("default", &std::fs::read_to_string(project("tests/fixtures/kinds.yaml")).unwrap());
    cluster.with_crds()
});

/// Sends requests to one server, and writes down what the operator would read in the replies.
struct Conversation<Server> {
    server: Server,
    transcript: String,
}

impl<Server: FnMut(Method, &str, &Value) -> (u16, String)> Conversation<Server> {
    /// `fields` are JSON pointers into the reply.
    fn ask(&mut self, method: Method, path: &str, body: &Value, fields: &[&str]) -> Value {
        let (code, reply) = (self.server)(method.clone(), path, body);
        let reply: Value = serde_json::from_str(&reply).unwrap_or_default();
        let fields = if code < 300 { fields } else { &["/reason"] };
        let read: Value = fields.iter().map(|field| reply.pointer(field).cloned().unwrap_or_default()).collect();
        writeln!(self.transcript, "{method} {path}: {code} {read}").unwrap();
        reply
    }

    fn get(&mut self, path: &str, fields: &[&str]) -> Value {
        self.ask(Method::GET, path, &Value::Null, fields)
    }

    fn note(&mut self, what: &str, fact: impl std::fmt::Debug) {
        writeln!(self.transcript, "{what}: {fact:?}").unwrap();
    }

    fn about_a_scaler(&mut self) {
        let (web, status) = (format!("{SCALERS}/web"), format!("{SCALERS}/web/status"));
        let fields = &["/metadata/generation", "/metadata/labels", "/spec/maxReplicas", "/status/currentReplicas"];
        let from = self.get(SCALERS, &["/items"])["metadata"]["resourceVersion"].as_str().unwrap().to_owned();
        self.get(&web, fields);
        let created = self.ask(Method::POST, SCALERS, &scaler("web", ""), fields);
        self.ask(Method::POST, SCALERS, &scaler("web", ""), fields);
        let both = "spec: {maxReplicas: 9}, status: {currentReplicas: 3}";
        let reported = self.ask(Method::PUT, &status, &with(created.clone(), both), fields);
        self.ask(Method::PUT, &status, &with(created, both), fields);
        let again = self.ask(Method::PUT, &status, &reported, fields);
        self.note("a write that changes nothing keeps the version", again["metadata"] == reported["metadata"]);
        for change in ["spec: {maxReplicas: 7}, status: {currentReplicas: 5}", "metadata: {labels: {a: b}}"] {
            self.ask(Method::PATCH, &web, &with(json!({}), change), fields);
        }
        self.ask(Method::PATCH, &web, &json!({"metadata": {"labels": null, "resourceVersion": from}}), fields);
        for selector in ["a%3Db", "a%3Dc"] {
            self.get(&format!("{SCALERS}?labelSelector={selector}"), &["/items/0/metadata/name", "/kind"]);
        }

        let state = "apiVersion: foresail.dev/v1alpha1, kind: ForecastState, metadata: {name: web}";
        let state = with(json!({"spec": {"format": 2, "checksum": "0", "data": "AAAA"}}), state);
        let state = with(self.ask(Method::POST, STATES, &state, &["/spec"]), "spec: {data: BBBB}");
        self.ask(Method::PUT, &format!("{STATES}/web"), &state, &["/metadata/generation", "/spec"]);
        self.ask(Method::DELETE, &format!("{STATES}/web"), &json!({}), &[]);
        self.ask(Method::PUT, &format!("{STATES}/web"), &with(state, "metadata: {uid: null}"), &[]);

        self.ask(Method::DELETE, &web, &json!({}), &[]);
        let watch = format!("{SCALERS}?watch=true&timeoutSeconds=1&resourceVersion={from}");
        let lines = (self.server)(Method::GET, &watch, &Value::Null).1;
        let event = |line| serde_json::from_str::<Value>(line).unwrap();
        let events = lines.lines().map(event).map(|it| json!([it["type"], it["object"]["spec"]["maxReplicas"]]));
        self.note("watched", events.collect::<Value>().to_string());
    }

    fn about_a_scale(&mut self) {
        let resources = self.get("/apis/apps/v1", &["/groupVersion"])["resources"].clone();
        let is_used = |it: &&Value| it["name"] == "deployments" || it["name"] == "deployments/scale";
        let used = resources.as_array().unwrap().iter().filter(is_used);
        self.note("discovered", used.map(|it| json!([it["name"], it["kind"], it["namespaced"]])).collect::<Value>());

        let scale = format!("{DEPLOYMENTS}/web/scale");
        let fields = &["/kind", "/spec", "/status/selector"];
        self.get(&scale, fields);
        self.ask(Method::POST, DEPLOYMENTS, &deployment("web", 2), &["/metadata/generation"]);
        let version = self.get(&scale, fields)["metadata"]["resourceVersion"].clone();
        self.ask(Method::PATCH, &scale, &json!({"spec": {"replicas": 0}}), fields);
        self.ask(
            Method::PATCH,
            &scale,
            &json!({"metadata": {"resourceVersion": version}, "spec": {"replicas": 5}}),
            fields,
        );
        self.get(&format!("{DEPLOYMENTS}/web"), &["/spec/replicas"]);
    }

    fn about_a_resize(&mut self) {
        let resources = self.get("/api/v1", &[])["resources"].clone();
        self.note("discovered", resources.as_array().unwrap().iter().any(|it| it["name"] == "pods/resize"));
        let spec = |cpu: &str| {
            let resources = json!({"requests": {"cpu": cpu, "memory": "1Gi"}, "limits": {"cpu": "1", "memory": "1Gi"}});
            json!({"containers": [{"name": "app", "image": "app", "resources": resources}], "schedulerName": "none"})
        };
        let resize = format!("{PODS}/lone/resize");
        let fields = &["/spec/containers/0/resources"];
        self.get(&resize, fields);
        let pod = self.ask(Method::POST, PODS, &json!({"metadata": {"name": "lone"}, "spec": spec("500m")}), fields);
        // The second would make it Guaranteed, and the third is for another pod of that name.
        for (cpu, uid) in [("250m", &pod["metadata"]["uid"]), ("1", &pod["metadata"]["uid"]), ("100m", &json!("other"))]
        {
            self.ask(Method::PATCH, &resize, &json!({"metadata": {"uid": uid}, "spec": spec(cpu)}), fields);
        }
        self.get(&resize, fields);
    }

    fn about_a_lease(&mut self) {
        let lease = format!("{LEASES}/foresail");
        let fields = &["/spec/holderIdentity"];
        let first = with(json!({"metadata": {"name": "foresail"}}), "spec: {holderIdentity: one}");
        let created = self.ask(Method::POST, LEASES, &first, fields);
        for holder in ["two", "three"] {
            self.ask(
                Method::PUT,
                &lease,
                &with(created.clone(), &format!("spec: {{holderIdentity: {holder}}}")),
                fields,
            );
        }
        self.get(&lease, fields);
    }
}

fn transcript(server: impl FnMut(Method, &str, &Value) -> (u16, String)) -> String {
    let mut conversation = Conversation { server, transcript: String::new() };
    conversation.about_a_scaler();
    conversation.about_a_scale();
    conversation.about_a_resize();
    conversation.about_a_lease();
    conversation.transcript
}

#[test]
fn the_api_server_in_memory_answers_as_the_real_one_does() {
    Stage::on(&REAL, NAMESPACE);
    // The first requests for a new kind are refused while its cache fills.
    becomes(|| [SCALERS, STATES].map(|path| REAL.get(path).is_object()), [true; 2]);
    becomes(|| REAL.get("/api/v1/namespaces/shop/serviceaccounts/default").is_object(), true);
    let real = transcript(|method, path, body| REAL.request(method, path, Some(body).filter(|body| !body.is_null())));
    let mut store = Store::default();
    // A version of 0 would mean "any".
    store.apply(load("first", 0, &[]));
    let simulated = transcript(|method, path, body| {
        match api::serve(&mut store, &Request { at: 0, method, path: path.to_owned(), body: body.to_string() }) {
            Response::Whole(code, text) => (code, text),
            Response::Watch(mut lines) => (200, std::iter::from_fn(|| lines.try_recv().ok()).collect()),
            Response::Hang => unreachable!(),
        }
    });
    simulated.lines().zip(real.lines()).for_each(|(simulated, real)| assert_eq!(simulated, real));
}

/// The HPAs scale Workers whose pods stay as they are, so that each case has one count to come to.
#[test]
fn the_hpas_rule_gives_the_real_controllers_counts() {
    let slowly = |direction, kind, value| {
        format!("{direction}: {{policies: [{{type: {kind}, value: {value}, periodSeconds: 1800}}]}}")
    };
    // The count; the pods that are sampled, unready and silent; their cores; the target; and the behavior.
    let cases = [
        (4, [4, 0, 0], 3.6, 60, String::new()),
        (10, [10, 0, 0], 5.4, 50, String::new()),
        (10, [10, 0, 0], 5.7, 50, String::new()),
        (10, [10, 0, 0], 4.6, 50, String::new()),
        (10, [10, 0, 0], 2.09, 20, String::new()),
        (10, [10, 0, 0], 3.09, 10, String::new()),
        (6, [4, 2, 0], 3.6, 60, String::new()),
        (6, [4, 2, 0], 5.6, 60, String::new()),
        (10, [4, 6, 0], 0.4, 50, String::new()),
        (10, [8, 0, 2], 1.6, 50, String::new()),
        (6, [4, 0, 2], 2.4, 50, String::new()),
        (2, [2, 0, 0], 99.0, 50, String::new()),
        (50, [2, 0, 0], 0.1, 50, "scaleDown: {stabilizationWindowSeconds: 300, selectPolicy: Disabled}".to_owned()),
        (8, [8, 0, 0], 0.8, 50, "scaleDown: {stabilizationWindowSeconds: 900}".to_owned()),
        (2, [2, 0, 0], 9.0, 50, "scaleUp: {stabilizationWindowSeconds: 900}".to_owned()),
        (5, [5, 0, 0], 9.0, 50, slowly("scaleUp", "Percent", 30)),
        (5, [5, 0, 0], 9.0, 50, slowly("scaleUp", "Pods", 3)),
        (9, [9, 0, 0], 0.9, 50, slowly("scaleDown", "Percent", 30)),
    ];
    let stage = Stage::on(&REAL, "hpa-rule");
    let mut hpas = Vec::new();
    let mut modelled = Vec::new();
    let name = |index: usize| format!("case-{index}");
    for (index, (count, [sampled, unready, silent], cores, target, behavior)) in cases.iter().cloned().enumerate() {
        let name = name(index);
        let pods = |kind: &str, replicas| {
            let metadata =
                format!("metadata: {{labels: {{case: {name}}}, annotations: {{test.foresail.dev/{kind}: 'yes'}}}}");
            with(deployment(&format!("{name}-{kind}"), replicas), &format!("spec: {{template: {{{metadata}}}}}"))
        };
        let worker = with(worker(&name, count), &format!("status: {{selector: case={name}}}"));
        let kind = "apiVersion: test.foresail.dev/v1, kind: Worker";
        let played = load(&format!("{name}-sampled"), 0, &[cores]);
        stage.apply(&[pods("sampled", sampled), pods("unready", unready), pods("silent", silent), played, worker]);

        let open = "scaleUp: {policies: [{type: Pods, value: 99, periodSeconds: 1}]}, scaleDown: {stabilizationWindowSeconds: 0}";
        let object =
            with(hpa(&name, target, 1, 40), &format!("spec: {{scaleTargetRef: {{{kind}}}, behavior: {{{open}}}}}"));
        let object = with(object, &format!("spec: {{behavior: {{{behavior}}}}}"));
        let metric = HpaMetric { sampled, unready, silent, ..HpaMetric::default() };
        modelled.push(settled(&object, count, metric, cores / f64::from(sampled)));
        hpas.push(object);
    }
    let pods: u32 = cases.iter().map(|(_, pods, ..)| pods.iter().sum::<u32>()).sum();
    let unready: u32 = cases.iter().map(|(_, [_, unready, _], ..)| unready).sum();
    let running = |phase| stage.list(&format!("pods?fieldSelector=status.phase={phase}")).len() as u32;
    becomes(|| (running("Running"), running("Pending")), (pods - unready, unready));
    stays(|| running("Running"), pods - unready, 2);
    stage.apply(&hpas);

    let count = |index| stage.replicas(&format!("workers/{}", name(index))).as_u64().unwrap() as u32;
    let has_looked = |hpa: &Value| hpa["status"]["conditions"].is_array();
    becomes(|| stage.list("horizontalpodautoscalers").iter().all(has_looked), true);
    becomes(|| (0..cases.len()).map(count).collect::<Vec<_>>(), modelled.clone());
    stays(|| (0..cases.len()).map(count).collect::<Vec<_>>(), modelled, 4);
}

fn settled(hpa: &Value, count: u32, pods: HpaMetric, utilisation: f64) -> u32 {
    let spec = Rule::of("HorizontalPodAutoscaler", &hpa["spec"]);
    let metric = with_utilisation(pods, utilisation, spec.target(&Usage::default(), 1.0).unwrap());
    let rule = HpaRule { min: spec.min, max: spec.max, behavior: spec.behavior.unwrap().of_hpa().unwrap() };
    let mut controller = HpaController::default();
    (0..10).fold(count, |count, now| controller.sync(&rule, now, count, [Some(metric)]).0)
}
