//! What a container may request and what it has lacked, by the operator's own accounts of both. No I/O.

use super::{case::Case, past::ContainerUse};
use crate::{
    actuation::requests::{Allowance, Setting, Slot, allowance, original, shortages},
    api::Resource,
    policy::{Shortage, ShortageKind, SizeBounds},
    series::stats,
};

/// How a new size would reach the pods.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Route {
    InPlace,
    Template,
}

impl Case {
    pub fn request(&self, container: &str, resource: Resource) -> Option<f64> {
        self.pod.model.request(resource, Some(container)).ok().filter(|request| *request > 0.0)
    }

    /// The error says why the request is left alone.
    pub fn allowance(&self, name: &str, resource: Resource, route: Route) -> Result<Allowance, String> {
        if let Some(why) = self.why_left_alone(name, resource) {
            return Err(why);
        }
        let (pod, rules) = (&*self.pod.model, &*self.found.policies.rules);
        let container = pod.containers(Some(name)).next().ok_or("its pods have no such container")?;
        let is_for_template = route == Route::Template;
        let Some(original) = &original(pod, container, resource) else {
            let (least, most) = rules.range("Container", resource, None);
            let most = self.largest_node.as_ref().map_or(most, |node| most.min(node.get(resource.name())));
            let allowance = Allowance { bounds: SizeBounds { template: 0.0, least, most }, ceiling: None };
            return if is_for_template { Ok(allowance) } else { Err(format!("{name} requests none")) };
        };
        let slot = Slot { pod, container, original, moves_limit: is_for_template && pod.is_guaranteed };
        if let Some(why) = if is_for_template { slot.exemption_of_template() } else { slot.exemption() } {
            return Err(why.to_owned());
        }
        if slot.moves_limit && resource == Resource::Memory && container.configuration.heap > 0.0 {
            return Err("its heap may go by its limit".to_owned());
        }
        let total = pod.containers(None).filter_map(|one| self.request(&one.name, resource)).sum();
        let pods = self.found.replicas.max(stats::peak(stats::seen(&self.past.ran)).unwrap_or(0.0) as u32);
        let setting = Setting {
            rules,
            template_total: total,
            sized_total: total,
            pods,
            charged: self.pod.running().map(|pod| pod.reserved(resource)).sum(),
            largest_node: self.largest_node.as_ref().map(|node| node.get(resource.name())),
            is_for_template,
        };
        Ok(allowance(&slot, &setting))
    }

    fn why_left_alone(&self, name: &str, resource: Resource) -> Option<String> {
        let (found, is_memory) = (&self.found, resource == Resource::Memory);
        let vertical = found.policies.verticals.iter().find(|it| it.changes(resource, name));
        let sets_count = found.today.rule().is_some_and(|rule| rule.goes_by_request(resource, name));
        let has_volumes = self.pod.model.has_persistent_volumes || found.has_claim_templates();
        let reasons = [
            vertical.map(|it| format!("VerticalPodAutoscaler {} sets it", it.name)),
            self.pod.has_accelerator().then(|| "its pods have GPUs".to_owned()),
            (is_memory && sets_count).then(|| "its autoscaler goes by this request".to_owned()),
            (is_memory && has_volumes).then(|| "it has a persistent volume, so its use may be page cache".to_owned()),
        ];
        reasons.into_iter().flatten().next()
    }

    /// The OOM kills and evictions that the pods themselves show.
    pub fn shortages(&self, name: &str) -> impl Iterator<Item = Shortage> {
        let template = self.request(name, Resource::Memory).unwrap_or(0.0);
        let now = self.terms.now;
        self.pod.all.iter().filter_map(move |pod| {
            shortages::of(pod, pod.containers(Some(name)).next()?, Resource::Memory, template, now, now)
        })
    }

    /// A kill that both a pod and kube-state-metrics show counts once.
    pub fn kills(&self, one: &ContainerUse) -> u32 {
        one.kills.max(self.shortages(&one.name).filter(|it| it.kind == ShortageKind::OomKill).count() as u32)
    }
}
