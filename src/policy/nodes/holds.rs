//! Which nodes Karpenter and Cluster Autoscaler must leave alone.
//!
//! They move a pod if its present size fits elsewhere, but a pod that was made smaller comes back at its template's
//! size. It would wait for a new node, be made smaller there, and be moved again.

use std::{
    borrow::Cow,
    collections::{BTreeMap, BTreeSet},
};

use serde::{Deserialize, Serialize};

use super::{Host, Layout, Namespaces, Pod, Resources, largest_first};
use crate::series::Span;

/// A note is written before its pod is resized, and the watch shows that later still.
const NOTE_LEADS_BY: Span = Span::minutes(1);
/// Bounds the writes of one look. The next finds the others.
const MAX_RELEASED: usize = 50;

/// What Foresail has written on a node.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Hold {
    /// Of the annotations that keep a node, those that Foresail has set, and those that nobody has.
    pub set: Vec<&'static str>,
    pub unset: Vec<&'static str>,
    /// By the UID of each pod that was made smaller.
    pub notes: BTreeMap<String, TemplateNote>,
}

/// Stored as JSON in an annotation.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TemplateNote {
    /// What the pod's replacement would request.
    pub requests: Resources,
    pub since: i64,
}

#[derive(Debug, PartialEq)]
pub struct HoldChange<'a> {
    pub host: &'a Host,
    pub is_held: bool,
    pub stale_notes: Vec<&'a str>,
}

/// `outdated` names the nodes that their owner wants to replace, which a hold must not stop.
pub fn hold_changes<'a>(
    hosts: &[&'a Host],
    pods: &[&'a Pod],
    namespaces: &'a Namespaces,
    outdated: &BTreeSet<String>,
    now: i64,
) -> Vec<HoldChange<'a>> {
    let by_uid: BTreeMap<&str, &Pod> = pods.iter().map(|pod| (pod.uid.as_str(), *pod)).collect();
    let is_live = |uid: &str, note: &TemplateNote| {
        let is_smaller = |pod: &&Pod| pod.movable() && !pod.requests.holds(&note.requests);
        by_uid.get(uid).is_some_and(is_smaller) || now - note.since < NOTE_LEADS_BY.secs()
    };
    let needs_care =
        |host: &&Host| host.hold.notes.iter().any(|(uid, note)| is_live(uid, note)) && !outdated.contains(&host.name);
    let held = without_room_elsewhere(hosts.iter().copied().filter(needs_care).collect(), hosts, pods, namespaces);

    let change = |host: &&'a Host| {
        let stale = host.hold.notes.iter().filter(|(uid, note)| !is_live(uid, note));
        let (stale_notes, is_held) =
            (stale.map(|(uid, _)| uid.as_str()).collect::<Vec<_>>(), held.contains(&*host.name));
        let is_due = !if is_held { &host.hold.unset } else { &host.hold.set }.is_empty();
        (is_due || !stale_notes.is_empty()).then_some(HoldChange { host, is_held, stale_notes })
    };
    hosts.iter().filter_map(change).collect()
}

/// The others can all go at once. Empty nodes are about to go themselves, and so are no room.
fn without_room_elsewhere<'a>(
    mut candidates: Vec<&'a Host>,
    hosts: &[&'a Host],
    pods: &[&'a Pod],
    namespaces: &'a Namespaces,
) -> BTreeSet<&'a str> {
    let mut millicores = BTreeMap::<&str, u64>::new();
    for (pod, node) in pods.iter().filter(|pod| pod.movable()).filter_map(|pod| Some((pod, pod.node.as_deref()?))) {
        *millicores.entry(node).or_default() += (1e3 * pod.requests.get("cpu")) as u64;
    }
    let is_open = |host: &Host| host.serving() && millicores.contains_key(&*host.name);
    let slots = hosts.iter().map(|host| (Cow::Borrowed(*host), is_open(host)));
    let mut layout = Layout::new(slots, pods.iter().copied(), namespaces);
    for pod in largest_first(pods.iter().copied().filter(|pod| pod.needs_room()).collect()) {
        layout.place(pod);
    }
    for host in hosts.iter().filter(|host| host.is_being_removed) {
        let _ = layout.vacate(&host.name);
    }
    candidates.sort_by_key(|host| (millicores.get(&*host.name), &host.name));
    let mut released = 0;
    candidates.retain(|host| {
        let is_held = !host.hold.set.is_empty();
        let may_go =
            (!is_held || released < MAX_RELEASED) && host.pinned.is_none() && layout.vacate(&host.name).is_ok();
        released += usize::from(may_go && is_held);
        !may_go
    });
    candidates.into_iter().map(|host| host.name.as_str()).collect()
}
