//! Which of a pod's requests a scaler could size in place, and to what.

use super::{bounds::Route, case::Case, past::ContainerUse, steady::CLOSE_ENOUGH, usage};
use crate::{
    actuation::requests::quantity,
    api::{ContainerRequests, CpuBounds, MAX_CONTAINERS, MemoryBounds, Requests, Resource, quantity::Quantity},
    policy::{SizeBounds, SizedUsage},
    series::{History, stats},
};

/// A pod's containers, replayed as one.
pub struct Cpu {
    /// The containers that are sized, the busiest first.
    containers: Vec<String>,
    pub load: History,
    pub bounds: SizeBounds,
}

#[derive(Default)]
pub struct MemoryAdvice {
    containers: Vec<String>,
    /// The bytes that are freed in one pod.
    pub freed: f64,
}

impl Cpu {
    /// `only` is the container that the count goes by. The error says why none can be sized.
    pub fn of(case: &Case, only: Option<&str>) -> Result<Self, String> {
        let in_place =
            |one: &ContainerUse| case.allowance(&one.name, Resource::Cpu, Route::InPlace).map(|it| it.bounds);
        let all: Vec<_> = busiest_first(case).filter(|one| only.is_none_or(|name| name == one.name)).collect();
        let first = all.first().ok_or("it has no containers")?;
        let mut bounds = SizeBounds { template: 0.0, least: 0.0, ..in_place(first)? };
        let mut containers = Vec::new();
        for one in &all {
            let template = case.request(&one.name, Resource::Cpu).unwrap_or(0.0);
            let own = if containers.len() < MAX_CONTAINERS { in_place(one).ok() } else { None };
            let usual = SizedUsage::OwnCpu.usual_least().min(template);
            let least = least(case, one, Resource::Cpu).unwrap_or(usual);
            bounds.template += template;
            bounds.least += own.map_or(template, |own| own.least.max(least));
            bounds.most += if one.name == first.name { 0.0 } else { template };
            containers.extend(own.map(|_| one.name.clone()));
        }
        let load = usage::sum(all.iter().map(|one| one.cpu.load()), first.cpu.len());
        Ok(Self {
            containers,
            load: History::from_channels(first.cpu.step(), first.cpu.first(), load, Vec::new()),
            bounds,
        })
    }
}

impl MemoryAdvice {
    /// Chooses the requests to size, which are only those that can fall.
    pub fn of(case: &Case) -> Self {
        let mut memory = Self::default();
        for one in busiest_first(case).take(MAX_CONTAINERS) {
            let Ok(allowed) = case.allowance(&one.name, Resource::Memory, Route::InPlace) else { continue };
            let size = case.sizer(None).advise(one, Resource::Memory).change().map(|it| it.max(allowed.bounds.least));
            let Some(size) = size.filter(|size| *size < (1.0 - CLOSE_ENOUGH) * allowed.bounds.template) else {
                continue;
            };
            memory.containers.push(one.name.clone());
            memory.freed += allowed.bounds.template - size;
        }
        memory
    }
}

fn busiest_first(case: &Case) -> impl Iterator<Item = &ContainerUse> {
    let mean = |one: &ContainerUse| stats::mean_of(one.cpu.load()).unwrap_or(0.0);
    let mut all: Vec<_> = case.past.containers.iter().collect();
    all.sort_by(|a, b| mean(b).total_cmp(&mean(a)));
    all.into_iter()
}

/// What the survey has seen a need for, and a scaler would not remember. More replicas can answer a rare load.
fn least(case: &Case, one: &ContainerUse, resource: Resource) -> Option<f64> {
    let is_answered = resource == Resource::Cpu && case.found.today.rule().is_some();
    if is_answered {
        return None;
    }
    let kept = case.terms.spec.forecast.history.parse().ok()?;
    case.sizer(None).beyond_memory_of(one, resource, kept)
}

/// The scaler's block. `None` if it would be empty.
pub fn block(case: &Case, cpu: Option<&Cpu>, memory: &MemoryAdvice) -> Option<Requests> {
    let container = |one: &ContainerUse| {
        let min = |resource| least(case, one, resource).map(|least| Quantity(quantity(resource, least).into()));
        let has_cpu = cpu.is_some_and(|cpu| cpu.containers.contains(&one.name));
        let has_memory = memory.containers.contains(&one.name);
        (has_cpu || has_memory).then(|| ContainerRequests {
            name: one.name.clone(),
            cpu: has_cpu.then(|| CpuBounds { min: min(Resource::Cpu), ..CpuBounds::default() }),
            memory: has_memory.then(|| MemoryBounds { min: min(Resource::Memory), ..MemoryBounds::default() }),
        })
    };
    let containers: Vec<_> = busiest_first(case).filter_map(container).take(MAX_CONTAINERS).collect();
    (!containers.is_empty()).then_some(Requests { containers, ..Requests::default() })
}
