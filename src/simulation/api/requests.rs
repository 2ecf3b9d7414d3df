//! From an HTTP request to the store, and back.

use http::Method;
use serde_json::{Value, json};
use tokio::sync::mpsc::UnboundedReceiver;

use super::{
    Key, Store, admission,
    kinds::{Kind, discovery},
    store::{NOT_FOUND, Refusal, status},
};
use crate::{
    api::quantity::Quantity,
    policy::nodes::{Labels, Selector},
};

#[derive(Clone, Debug)]
pub struct Request {
    /// In Unix seconds.
    pub at: i64,
    pub method: Method,
    /// With the query.
    pub path: String,
    pub body: String,
}

pub enum Response {
    Whole(u16, String),
    Watch(UnboundedReceiver<String>),
    /// No answer ever comes.
    Hang,
}

impl Request {
    pub fn parameter(&self, name: &str) -> Option<String> {
        let mut pairs = form_urlencoded::parse(self.path.split_once('?')?.1.as_bytes());
        pairs.find(|(key, _)| key == name).map(|(_, value)| value.into_owned())
    }

    pub fn selector(&self) -> Selector {
        self.parameter("labelSelector").and_then(|text| Selector::parse(&text)).unwrap_or_default()
    }

    pub fn segments(&self) -> Vec<&str> {
        self.path.split('?').next().unwrap_or_default().split('/').skip(1).collect()
    }
}

impl Response {
    pub fn json(code: u16, body: &Value) -> Self {
        Self::Whole(code, serde_json::to_string(body).unwrap())
    }

    pub fn refusal(refusal: Refusal) -> Self {
        Self::json(refusal.0, &status(refusal))
    }
}

pub fn serve(store: &mut Store, request: &Request) -> Response {
    route(store, request).unwrap_or_else(Response::refusal)
}

fn route(store: &mut Store, request: &Request) -> Result<Response, Refusal> {
    let segments = request.segments();
    let (api_version, rest) = match segments.as_slice() {
        ["api", version, rest @ ..] => ((*version).to_owned(), rest),
        ["apis", group, version, rest @ ..] => (format!("{group}/{version}"), rest),
        _ => return Err(NOT_FOUND),
    };
    let (["namespaces", _, rest @ ..] | rest) = rest;
    let [plural, rest @ ..] = rest else { return Ok(Response::json(200, &discovery(&api_version).ok_or(NOT_FOUND)?)) };
    let kind = Kind::by_plural(plural).filter(|kind| kind.api_version == api_version).ok_or(NOT_FOUND)?;
    let body = || serde_json::from_str::<Value>(&request.body).map_err(|_| (400, "BadRequest"));
    let found = |object: &Value| Response::json(200, object);
    Ok(match (request.method.as_str(), rest) {
        ("GET", []) if request.parameter("watch").is_some() => {
            let from = request.parameter("resourceVersion").and_then(|version| version.parse().ok());
            Response::Watch(store.watch(kind, from.unwrap_or(store.version())))
        }
        ("GET", []) => list(store, kind, request),
        ("POST", []) if *plural == "pods" && request.parameter("dryRun").is_some() => {
            admission::dry_run(store, body()?)
        }
        ("POST", []) => Response::json(201, store.create(plural, body()?)?),
        ("GET", [name] | [name, "resize"]) => found(store.get((plural, name)).ok_or(NOT_FOUND)?),
        ("DELETE", [name]) => found(&store.delete((plural, name))?),
        ("GET", [name, "scale"]) if kind.has_scale => found(&scale(store, (plural, name))?),
        ("PATCH", [name, "scale"]) if kind.has_scale => {
            let body = body()?;
            let mut patch = json!({"spec": {"replicas": body["spec"]["replicas"]}});
            patch["metadata"]["resourceVersion"] = body["metadata"]["resourceVersion"].clone();
            store.merge((plural, name), false, &patch)?;
            found(&scale(store, (plural, name))?)
        }
        ("PATCH", [name, "resize"]) => found(resize(store, name, &body()?)?),
        ("PUT", [name, part @ ..]) => found(store.replace((plural, name), part == ["status"], body()?)?),
        // Only a server-side apply is forced, and the operator is the one writer of what it applies.
        ("PATCH", [name]) if request.parameter("force").is_some() && store.get((plural, name)).is_none() => {
            Response::json(201, store.create(plural, body()?)?)
        }
        ("PATCH", [name, part @ ..]) => found(store.merge((plural, name), part == ["status"], &body()?)?),
        _ => return Err(NOT_FOUND),
    })
}

/// In one page, whatever the limit.
fn list(store: &Store, kind: &Kind, request: &Request) -> Response {
    let selector = request.selector();
    let fields = request.parameter("fieldSelector");
    let node = fields.as_deref().and_then(|fields| fields.strip_prefix("spec.nodeName=")?.split(',').next());
    let is_selected = |object: &&Value| {
        (selector.0.is_empty() || selector.matches(&labels(&object["metadata"]["labels"])))
            && node.is_none_or(|node| object["spec"]["nodeName"] == node)
    };
    let items = serde_json::to_string(&store.list(kind.plural).filter(is_selected).collect::<Vec<_>>()).unwrap();
    let head = format!(r#""apiVersion":"{}","kind":"{}List""#, kind.api_version, kind.name);
    Response::Whole(
        200,
        format!(r#"{{{head},"metadata":{{"resourceVersion":"{}"}},"items":{items}}}"#, store.version()),
    )
}

fn scale(store: &Store, key: Key<'_>) -> Result<Value, Refusal> {
    let object = store.get(key).ok_or(NOT_FOUND)?;
    let (replicas, existing) = (&object["spec"]["replicas"], object["status"]["replicas"].as_u64().unwrap_or(0));
    let selector = Selector::of(&labels(&object["spec"]["selector"]["matchLabels"])).to_string();
    Ok(json!({
        "apiVersion": "autoscaling/v1", "kind": "Scale",
        "metadata": {"name": key.1, "resourceVersion": object["metadata"]["resourceVersion"]},
        "spec": if *replicas == 0 { json!({}) } else { json!({"replicas": replicas}) },
        "status": {"replicas": existing, "selector": selector},
    }))
}

/// The patch is a strategic one, which finds containers by name.
fn resize<'a>(store: &'a mut Store, name: &str, patch: &Value) -> Result<&'a Value, Refusal> {
    let mut pod = store.get(("pods", name)).ok_or(NOT_FOUND)?.clone();
    let was_guaranteed = is_guaranteed(&pod["spec"]);
    for change in patch["spec"]["containers"].as_array().into_iter().flatten() {
        let mut containers = pod["spec"]["containers"].as_array_mut().unwrap().iter_mut();
        json_patch::merge(containers.find(|it| it["name"] == change["name"]).unwrap(), change);
    }
    if patch["metadata"]["uid"] != pod["metadata"]["uid"] || is_guaranteed(&pod["spec"]) != was_guaranteed {
        return Err((422, "Invalid"));
    }
    store.has_resizes = true;
    store.replace(("pods", name), false, pod)
}

pub fn is_guaranteed(spec: &Value) -> bool {
    let amount =
        |container: &Value, kind: &str, name: &str| Quantity(container["resources"][kind][name].clone()).amount();
    let is_fixed =
        |it: &Value, name| amount(it, "limits", name).is_some_and(|limit| amount(it, "requests", name) == Some(limit));
    spec["containers"].as_array().unwrap().iter().all(|it| is_fixed(it, "cpu") && is_fixed(it, "memory"))
}

fn labels(labels: &Value) -> Labels {
    let pairs = labels.as_object().into_iter().flatten();
    pairs.map(|(key, value)| (key.clone(), value.as_str().unwrap_or_default().to_owned())).collect()
}
