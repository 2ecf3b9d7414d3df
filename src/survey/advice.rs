//! The requests that a workload should have, and how much of that a patch can set. No I/O.

use serde::Serialize;

use super::{
    case::Case,
    restraint,
    steady::{RequestAdvice, Sizer},
    template::{RESOURCES, Template},
    workload::Shape,
};
use crate::{actuation::requests::quantity, api::Resource, series::Unit, source::cluster::PodFacts};

#[derive(Clone, Serialize)]
pub struct ContainerAdvice {
    pub name: String,
    pub cpu: RequestAdvice,
    pub memory: RequestAdvice,
}

/// A higher CPU utilisation for the autoscaler to aim at, in percent.
#[derive(Clone, Copy)]
pub struct NewTarget {
    pub from: u32,
    pub to: u32,
}

#[derive(Clone, Default)]
pub struct Advice {
    pub containers: Vec<ContainerAdvice>,
    pub target: Option<NewTarget>,
    /// The mean number of pods, now and with the patch.
    pub pods: [f64; 2],
    /// `None` if no patch can change it.
    template: Option<Template>,
    /// Why there is no patch, or a smaller one than the advice.
    pub obstacle: Option<String>,
    /// A patch leaves out the requests that rise.
    only_falls: bool,
}

/// One request that is to change.
#[derive(Clone, Copy)]
pub struct Change<'a> {
    pub container: &'a str,
    pub resource: Resource,
    pub request: &'a RequestAdvice,
    pub to: f64,
}

impl ContainerAdvice {
    pub fn of(&self, resource: Resource) -> &RequestAdvice {
        if resource == Resource::Cpu { &self.cpu } else { &self.memory }
    }
}

impl Advice {
    /// The present requests, for a workload of which too little is known.
    pub fn none(pod: &PodFacts, why: &str) -> Self {
        let container = |name: &String| {
            let [cpu, memory] =
                RESOURCES.map(|it| RequestAdvice::unchanged(pod.request(it, Some(name)).ok(), why.into()));
            ContainerAdvice { name: name.clone(), cpu, memory }
        };
        Self { containers: pod.containers(None).map(|one| container(&one.name)).collect(), ..Self::default() }
    }

    pub fn of(case: &Case, target: Option<NewTarget>) -> Self {
        let sizer = case.sizer(target);
        let container = |one| {
            let [cpu, memory] = RESOURCES.map(|resource| sizer.advise(one, resource));
            ContainerAdvice { name: one.name.clone(), cpu, memory }
        };
        let pods = if case.found.shape.is_batch() { case.past.mean_pods } else { case.placed_pods() };
        let containers = case.past.containers.iter().map(container).collect();
        let mut advice =
            Self { containers, target, pods: [pods; 2], template: case.pod.template.clone(), ..Self::default() };
        if let Some(why) = why_no_patch(case) {
            advice.withhold(why);
        }
        advice
    }

    pub fn withhold(&mut self, why: String) {
        let has_advice = self.target.is_some() || self.changes().next().is_some();
        (self.template, self.target, self.obstacle) = (None, None, has_advice.then_some(why));
    }

    pub fn withhold_rises(&mut self, why: String) {
        (self.only_falls, self.obstacle) = (true, Some(why));
    }

    pub fn changes(&self) -> impl Iterator<Item = Change<'_>> {
        let both = self.containers.iter().flat_map(|one| RESOURCES.map(|resource| (one, resource)));
        both.filter_map(|(one, resource)| {
            Some(Change { container: &one.name, resource, request: one.of(resource), to: one.of(resource).change()? })
        })
    }

    /// The changes that the patch makes.
    pub fn patched(&self) -> impl Iterator<Item = Change<'_>> {
        self.changes().filter(|change| {
            let is_set = self.template.as_ref().is_some_and(|it| it.sets(change.container, change.resource));
            is_set && !(self.only_falls && change.request.rises())
        })
    }

    pub fn has_patch(&self) -> bool {
        self.target.is_some() || self.patched().next().is_some()
    }

    /// A new pod of the template, as it is and with the patch.
    pub fn pods_of_template(&self) -> Option<[PodFacts; 2]> {
        let with = |template: Template, it: Change<'_>| {
            template.with(it.container, it.resource, it.to, it.request.moves_limit)
        };
        let template = self.template.as_ref()?;
        Some([template.pod()?, self.patched().fold(template.clone(), with).pod()?])
    }

    /// What has shaped a request, and is not its plain use.
    pub fn remarks(&self) -> impl Iterator<Item = String> {
        let both = self.containers.iter().flat_map(|one| RESOURCES.map(|resource| (one, resource, one.of(resource))));
        let notable = both.filter(|(.., request)| request.is_notable);
        notable
            .map(|(one, resource, request)| format!("for the {} of {}, {}", resource.name(), one.name, request.reason))
    }
}

impl Case {
    pub fn sizer(&self, target: Option<NewTarget>) -> Sizer<'_> {
        Sizer { case: self, settings: &self.terms.settings, new_target: target.map(|it| f64::from(it.to) / 100.0) }
    }
}

fn why_no_patch(case: &Case) -> Option<String> {
    let is_patchable = matches!(case.target.group(), "apps" | "batch" | "argoproj.io") && case.pod.template.is_some();
    let reasons = [
        restraint::on_everything(&case.found, Some(&case.past)),
        (case.found.shape == Shape::Job).then(|| "the template of a Job cannot change".to_owned()),
        (!is_patchable).then(|| format!("the survey cannot patch this {}", case.target.kind)),
        case.found.policies.are_rules_unknown.then(|| "you may not list its LimitRanges and quotas".to_owned()),
        (!case.is_proven).then(|| "no running pod shows that the history is this cluster's".to_owned()),
    ];
    reasons.into_iter().flatten().next()
}

/// Such as "1 → 250m". A rise is marked.
pub fn figures(resource: Resource, request: &RequestAdvice) -> String {
    let show = |amount: Option<f64>| match (amount, resource) {
        (None, _) => "none".to_owned(),
        (Some(cores), Resource::Cpu) if cores.fract() == 0.0 => cores.to_string(),
        (Some(bytes), Resource::Memory) if bytes % f64::from(1 << 30) == 0.0 => Unit::Bytes.show(bytes),
        (Some(amount), _) => quantity(resource, amount),
    };
    let limit = if request.moves_limit { " with its limit" } else { "" };
    let rise = if request.rises() { " (a rise)" } else { "" };
    match request.change() {
        Some(to) => format!("{} → {}{limit}{rise}", show(request.now), show(Some(to))),
        None => show(request.now),
    }
}

/// Such as "app cpu 1 → 250m, app memory 2Gi → 460Mi".
pub fn describe<'a>(changes: impl Iterator<Item = Change<'a>>) -> String {
    let one = |it: Change<'_>| format!("{} {} {}", it.container, it.resource.name(), figures(it.resource, it.request));
    changes.map(one).collect::<Vec<_>>().join(", ")
}
