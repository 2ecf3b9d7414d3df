//! What the scheduler reads beside nodes and pods: the labels of namespaces, how many volumes a node can attach, and
//! the devices that it offers through dynamic resource allocation.

use std::{collections::BTreeMap, sync::Arc};

use kube::{ResourceExt, api::DynamicObject};
use serde_json::Value;

use super::{Kind, Reflectors, WatchCache};
use crate::policy::nodes::{Labels, Namespaces, NodeFacts, Resources};

pub struct Surroundings {
    namespaces: WatchCache<(String, Labels)>,
    /// How many volumes can be attached, by the node's name and then by driver.
    attach_limits: WatchCache<BTreeMap<String, u32>>,
    classes: WatchCache<DeviceClass>,
    slices: WatchCache<Slice>,
}

/// One that pods ask for as an extended resource, which no node then lists as allocatable.
struct DeviceClass {
    resource: String,
    /// CEL expressions, of which only the driver's name is read.
    selectors: String,
}

struct Slice {
    node: String,
    driver: String,
    devices: usize,
}

impl Surroundings {
    /// Starts the watches. Without rights over nodes, the operator has none to these kinds.
    pub fn watch(reflectors: &mut Reflectors, with_nodes: bool) -> Self {
        let required = |api_version, name| Kind::required(api_version, name).cluster_wide().only_if(with_nodes);
        let devices = |name| Kind::optional("resource.k8s.io/v1", name).cluster_wide().only_if(with_nodes);
        let labelled = |namespace: DynamicObject| Some((namespace.name_any(), namespace.labels().clone()));
        Self {
            namespaces: reflectors.watch(required("v1", "Namespace"), labelled),
            attach_limits: reflectors.watch(required("storage.k8s.io/v1", "CSINode"), attach_limits),
            classes: reflectors.watch(devices("DeviceClass"), DeviceClass::of),
            slices: reflectors.watch(devices("ResourceSlice"), Slice::of),
        }
    }

    pub fn namespaces(&self) -> Namespaces {
        self.namespaces.all().into_iter().map(Arc::unwrap_or_clone).collect()
    }

    /// Adds the nodes' attach limits and devices.
    pub fn complete(&self, nodes: Vec<Arc<NodeFacts>>) -> Vec<Arc<NodeFacts>> {
        let devices = devices_by_node(&self.classes.all(), &self.slices.all());
        let complete = |mut node: Arc<NodeFacts>| {
            if let Some(limits) = self.attach_limits.get("", &node.name) {
                Arc::make_mut(&mut node).attach_limits = Arc::unwrap_or_clone(limits);
            }
            if let Some(devices) = devices.get(&node.name) {
                Arc::make_mut(&mut node).allocatable.merge(devices, f64::max);
            }
            node
        };
        nodes.into_iter().map(complete).collect()
    }
}

impl DeviceClass {
    fn of(class: DynamicObject) -> Option<Self> {
        let spec = &class.data["spec"];
        Some(Self {
            resource: spec["extendedResourceName"].as_str()?.to_owned(),
            selectors: spec["selectors"].to_string(),
        })
    }
}

impl Slice {
    fn of(slice: DynamicObject) -> Option<Self> {
        let text = |field: &str| Some(slice.data["spec"][field].as_str()?.to_owned());
        Some(Self {
            node: text("nodeName")?,
            driver: text("driver")?,
            devices: slice.data["spec"]["devices"].as_array()?.len(),
        })
    }
}

fn devices_by_node(classes: &[Arc<DeviceClass>], slices: &[Arc<Slice>]) -> BTreeMap<String, Resources> {
    let mut by_node = BTreeMap::<String, Resources>::new();
    for slice in slices {
        for class in classes.iter().filter(|class| class.selectors.contains(&slice.driver)) {
            let offered = Resources([(class.resource.clone(), slice.devices as f64)].into());
            by_node.entry(slice.node.clone()).or_default().add(&offered);
        }
    }
    by_node
}

fn attach_limits(node: DynamicObject) -> Option<BTreeMap<String, u32>> {
    let limit = |driver: &Value| {
        Some((driver["name"].as_str()?.to_owned(), driver["allocatable"]["count"].as_u64()?.try_into().ok()?))
    };
    let limits: BTreeMap<_, _> = node.data["spec"]["drivers"].as_array()?.iter().filter_map(limit).collect();
    (!limits.is_empty()).then_some(limits)
}
