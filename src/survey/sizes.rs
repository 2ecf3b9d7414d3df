//! Which of a pod's requests a scaler could size in place, and to what.

use super::{
    inventory::Found,
    past::{ContainerUse, WorkloadHistory},
    pods::PodProfile,
};
use crate::{
    actuation::requests,
    api::{ContainerRequests, MAX_CONTAINERS, Requests, Resource},
    policy::{MEMORY_MARGIN, SizeBounds, SizedUsage},
    series::{History, stats},
};

/// A request that is within this share of the right one is left as it is.
pub const CLOSE_ENOUGH: f64 = 0.1;

#[derive(Clone, Copy)]
pub struct Containers<'a> {
    pub found: &'a Found,
    pub pod: &'a PodProfile,
    pub past: &'a WorkloadHistory,
}

/// A pod's containers, replayed as one.
pub struct Cpu {
    /// The busiest first.
    containers: Vec<String>,
    pub load: History,
    pub bounds: SizeBounds,
}

#[derive(Default)]
pub struct MemoryAdvice {
    containers: Vec<String>,
    /// In one pod, in bytes.
    pub freed: f64,
}

impl Cpu {
    /// To judge a plan whose requests were chosen elsewhere.
    pub fn fixed(load: &History, template: f64) -> Self {
        Self { containers: Vec::new(), load: load.clone(), bounds: SizeBounds::any(template) }
    }
}

impl<'a> Containers<'a> {
    /// `only` is the container that the count goes by. The error says why none can be sized.
    pub fn cpu(&self, only: Option<&str>) -> Result<Cpu, String> {
        let all: Vec<_> = self.busiest_first().filter(|one| only.is_none_or(|name| name == one.name)).collect();
        let first = all.first().ok_or("it has no containers")?;
        let mut bounds = SizeBounds { template: 0.0, least: 0.0, ..self.in_place(first, Resource::Cpu)? };
        let (mut containers, mut load) = (Vec::new(), vec![0.0; first.cpu.len()]);
        for one in &all {
            let template = self.request(one, Resource::Cpu);
            let own = self.in_place(one, Resource::Cpu).ok().filter(|_| containers.len() < MAX_CONTAINERS);
            bounds.template += template;
            bounds.least += own.map_or(template, |own| own.least.max(SizedUsage::OwnCpu.usual_least().min(template)));
            bounds.most += if one.name == first.name { 0.0 } else { template };
            containers.extend(own.map(|_| one.name.clone()));
            // A sidecar that was added lately must not turn the whole past into a gap.
            let known = |cores: f32| if cores.is_nan() && one.name != first.name { 0.0 } else { cores };
            load.iter_mut().zip(one.cpu.load()).for_each(|(sum, cores)| *sum += known(*cores));
        }
        let load = History::from_channels(first.cpu.step(), first.cpu.first(), load, Vec::new());
        Ok(Cpu { containers, load, bounds })
    }

    /// Only what can fall is sized.
    pub fn memory(&self) -> MemoryAdvice {
        let mut memory = MemoryAdvice::default();
        // A scaler leaves what may be page cache alone.
        for one in self.busiest_first().take(MAX_CONTAINERS).filter(|_| !self.pod.model.has_persistent_volumes) {
            let Ok(bounds) = self.in_place(one, Resource::Memory) else { continue };
            let falls = |size: &f64| *size < (1.0 - CLOSE_ENOUGH) * bounds.template;
            let Some(size) = self.memory_size(one, &bounds).filter(falls) else { continue };
            memory.containers.push(one.name.clone());
            memory.freed += bounds.template - size;
        }
        memory
    }

    /// `None` unless its peaks can be relied on.
    pub fn memory_size(&self, one: &ContainerUse, bounds: &SizeBounds) -> Option<f64> {
        let peak =
            one.highest_memory().filter(|_| one.has_a_week_of_memory() && !self.pod.killed.contains(&one.name))?;
        Some(within(SizedUsage::Memory, MEMORY_MARGIN * peak, bounds))
    }

    /// `None` for a container that requests none of it.
    pub fn bounds(&self, one: &ContainerUse, resource: Resource) -> Option<(SizeBounds, Option<&'static str>)> {
        let container = self.pod.model.containers(Some(&one.name)).next()?;
        requests::bounds_of(&self.pod.model, container, resource, &self.found.policies.ranges)
    }

    pub fn vertical(&self, one: &ContainerUse, resource: Resource) -> Option<&'a str> {
        self.found.policies.verticals.iter().find(|it| it.changes(resource, &one.name)).map(|it| it.name.as_str())
    }

    pub fn request(&self, one: &ContainerUse, resource: Resource) -> f64 {
        self.pod.model.request(resource, Some(&one.name)).unwrap_or(0.0)
    }

    fn in_place(&self, one: &ContainerUse, resource: Resource) -> Result<SizeBounds, String> {
        match (self.bounds(one, resource), self.vertical(one, resource)) {
            (_, Some(name)) => Err(format!("VerticalPodAutoscaler {name} sets it")),
            (None, _) => Err(format!("{} requests none", one.name)),
            (Some((_, Some(why))), _) => Err(why.to_owned()),
            (Some((bounds, None)), _) => Ok(bounds),
        }
    }

    fn busiest_first(&self) -> impl Iterator<Item = &'a ContainerUse> {
        let mean = |one: &ContainerUse| stats::mean_of(one.cpu.load()).unwrap_or(0.0);
        let mut all: Vec<_> = self.past.containers.iter().collect();
        all.sort_by(|a, b| mean(b).total_cmp(&mean(a)));
        all.into_iter()
    }
}

pub fn within(usage: SizedUsage, amount: f64, bounds: &SizeBounds) -> f64 {
    let least = if bounds.template > 0.0 { usage.usual_least().min(bounds.template) } else { usage.usual_least() };
    usage.rounded(amount).max(least).max(bounds.least).min(bounds.most)
}

/// The scaler's block. `None` if it would be empty.
pub fn block(cpu: Option<&Cpu>, memory: &MemoryAdvice) -> Option<Requests> {
    let with_cpu = cpu.map_or(&[][..], |cpu| &cpu.containers);
    let names = with_cpu.iter().chain(memory.containers.iter().filter(|name| !with_cpu.contains(name)));
    let container = |name: &String| ContainerRequests {
        name: name.clone(),
        cpu: with_cpu.contains(name).then(Default::default),
        memory: memory.containers.contains(name).then(Default::default),
    };
    let containers: Vec<_> = names.take(MAX_CONTAINERS).map(container).collect();
    (!containers.is_empty()).then_some(Requests { containers, ..Requests::default() })
}
