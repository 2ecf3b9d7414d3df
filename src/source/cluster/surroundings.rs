//! What the scheduler reads beside nodes and pods: the labels of namespaces, how many volumes a node can attach, and
//! the devices that it offers through dynamic resource allocation.

use std::{collections::BTreeMap, sync::Arc};

use k8s_openapi::api::{core::v1::Namespace, storage::v1::CSINode};
use kube::{Api, Client, ResourceExt, api::DynamicObject};

use super::{Freshness, Polled, WatchCache};
use crate::{
    policy::nodes::{Host, Labels, Namespaces, Resources},
    source::listing,
};

pub struct Surroundings {
    namespaces: WatchCache<(String, Labels)>,
    /// By the node's name, then by driver.
    attach_limits: WatchCache<BTreeMap<String, u32>>,
    classes: Polled<DeviceClass>,
    slices: Polled<Slice>,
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
    /// Without rights over nodes the operator has none to these.
    pub fn watch(client: &Client, with_nodes: bool) -> Self {
        let labelled = |namespace: Namespace| Some((namespace.name_any(), namespace.labels().clone()));
        let devices = |kind| Vec::from_iter(with_nodes.then(|| listing::api(client, None, "resource.k8s.io/v1", kind)));
        Self {
            namespaces: WatchCache::watch(with_nodes.then(|| Api::all(client.clone())), labelled),
            attach_limits: WatchCache::watch(with_nodes.then(|| Api::all(client.clone())), attach_limits),
            classes: Polled::start(devices("DeviceClass"), DeviceClass::of),
            slices: Polled::start(devices("ResourceSlice"), Slice::of),
        }
    }

    pub fn freshness(&self) -> Freshness {
        self.namespaces.freshness(None).min(self.attach_limits.freshness(None))
    }

    pub fn namespaces(&self) -> Namespaces {
        self.namespaces.all().into_iter().map(Arc::unwrap_or_clone).collect()
    }

    /// With their attach limits and devices.
    pub fn complete(&self, hosts: Vec<Arc<Host>>) -> Vec<Arc<Host>> {
        let devices = devices_by_node(&self.classes.all(), &self.slices.all());
        let complete = |mut host: Arc<Host>| {
            if let Some(limits) = self.attach_limits.get("", &host.name) {
                Arc::make_mut(&mut host).attach_limits = Arc::unwrap_or_clone(limits);
            }
            if let Some(devices) = devices.get(&host.name) {
                Arc::make_mut(&mut host).allocatable.merge(devices, f64::max);
            }
            host
        };
        hosts.into_iter().map(complete).collect()
    }
}

impl DeviceClass {
    fn of(class: &DynamicObject) -> Option<Self> {
        let spec = &class.data["spec"];
        Some(Self {
            resource: spec["extendedResourceName"].as_str()?.to_owned(),
            selectors: spec["selectors"].to_string(),
        })
    }
}

impl Slice {
    fn of(slice: &DynamicObject) -> Option<Self> {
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

fn attach_limits(node: CSINode) -> Option<BTreeMap<String, u32>> {
    let mut limits = BTreeMap::new();
    for driver in node.spec.drivers {
        if let Some(count) = driver.allocatable.and_then(|allocatable| allocatable.count) {
            limits.insert(driver.name, count.max(0).unsigned_abs());
        }
    }
    (!limits.is_empty()).then_some(limits)
}
