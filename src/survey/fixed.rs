//! Requests that never change, for a team that would rather change Git than run a scaler. They are chosen in hindsight.

use serde::Serialize;

use super::{
    baseline,
    past::ContainerUse,
    replay::{ReplayPlan, Replayer},
    sizes::{CLOSE_ENOUGH, Containers, Cpu, within},
};
use crate::{
    api::{Aim, PredictiveScalerSpec, Resource},
    policy::{SizeBounds, SizedUsage},
    series::{History, Span, Unit, stats},
};

#[derive(Clone, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct FixedRequests {
    pub containers: Vec<FixedRequest>,
    /// The CPU utilisation that the autoscaler should then aim at, if that changes.
    pub hpa_target_percent: Option<u32>,
}

/// In cores and bytes. `None` stays as it is.
#[derive(Clone, Serialize)]
pub struct FixedRequest {
    pub name: String,
    pub cpu: Option<f64>,
    pub memory: Option<f64>,
}

impl FixedRequests {
    pub fn at_count(containers: Containers<'_>, count: u32, spec: &PredictiveScalerSpec) -> Option<Self> {
        Self::of(containers, |one| Some(cores_for(&one.cpu, spec)? / f64::from(count.max(1)))).unless_empty()
    }

    /// `today` is the autoscaler's own plan.
    pub fn under_autoscaler(
        containers: Containers<'_>,
        replayer: &Replayer<'_>,
        today: &ReplayPlan,
        spec: &PredictiveScalerSpec,
    ) -> Option<Self> {
        let rule = containers.found.today.rule()?;
        let by_share =
            rule.aims.iter().filter(|(it, aim)| it.resource == Resource::Cpu && matches!(aim, Aim::ShareOfRequest(_)));
        match by_share.count() {
            0 => Self::of(containers, |one| cores_for(&replayer.share_of_each(&one.cpu, &today.counts), spec)),
            1 if replayer.goes_by_cpu() => {
                // Past the template's size, the autoscaler adds pods.
                let at_minimum = |one: &ContainerUse| {
                    Some((cores_for(&one.cpu, spec)? / f64::from(rule.min)).min(containers.request(one, Resource::Cpu)))
                };
                let smaller = Self::of(containers, at_minimum).with_target(containers, replayer, today);
                smaller.unwrap_or_else(|| Self::of(containers, |_| None))
            }
            _ => Self::of(containers, |_| None),
        }
        .unless_empty()
    }

    /// Such as "app: cpu 250m, memory 300Mi".
    pub fn describe(&self) -> String {
        let one = |FixedRequest { name, cpu, memory }: &FixedRequest| {
            let cpu = cpu.map(|cores| format!("cpu {}", Unit::Cores.show(cores)));
            let sizes: Vec<_> =
                cpu.into_iter().chain(memory.map(|it| format!("memory {}", Unit::Bytes.show(it)))).collect();
            format!("{name}: {}", sizes.join(", "))
        };
        self.containers.iter().map(one).collect::<Vec<_>>().join("; ")
    }

    fn of(containers: Containers<'_>, cores: impl Fn(&ContainerUse) -> Option<f64>) -> Self {
        let size = |one: &ContainerUse, resource| {
            let bounds = bounds(containers, one, resource)?;
            let size = match resource {
                Resource::Cpu => within(SizedUsage::OwnCpu, cores(one)?, &bounds),
                Resource::Memory => containers.memory_size(one, &bounds)?,
            };
            ((size - bounds.template).abs() > CLOSE_ENOUGH * bounds.template).then_some(size)
        };
        let request = |one: &ContainerUse| {
            let (cpu, memory) = (size(one, Resource::Cpu), size(one, Resource::Memory));
            cpu.or(memory).map(|_| FixedRequest { name: one.name.clone(), cpu, memory })
        };
        Self { containers: containers.past.containers.iter().filter_map(request).collect(), hpa_target_percent: None }
    }

    /// The highest target that is as safe as promised. `None` if there is none, or it would cost more than today.
    fn with_target(self, containers: Containers<'_>, replayer: &Replayer<'_>, today: &ReplayPlan) -> Option<Self> {
        let (load, backtest) = (&replayer.loads[0], &replayer.backtest);
        let only = load.by_requests(Resource::Cpu)?;
        let change =
            |one: &FixedRequest| Some(one.cpu? - containers.pod.model.request(Resource::Cpu, Some(&one.name)).ok()?);
        let measured = self.containers.iter().filter(|one| only.is_none_or(|name| name == one.name));
        let request = load.capacity + measured.filter_map(change).sum::<f64>();
        let (cpu, now) = (Cpu::fixed(backtest.history, load.capacity), replayer.judge(today, None));
        let tried = |percent: u32| {
            let target = f64::from(percent) / 100.0 * request / load.capacity;
            let counts = replayer
                .autoscaled(|index| if index == 0 { Some(target) } else { replayer.loads[index].target })
                .counts;
            (percent, replayer.judge(&ReplayPlan { requests: vec![request; counts.len()], counts }, Some(&cpu)))
        };
        let threshold = backtest.settings.threshold;
        let (percent, then) = baseline::targets(replayer, request).map(tried).find(|(_, then)| {
            then.score.breach <= backtest.promised_breach() && then.strain.worse_peak(now.strain, threshold).is_none()
        })?;
        let is_cheaper = then.score.bill * request < (1.0 - CLOSE_ENOUGH) * now.score.bill * load.capacity;
        let is_new = load.target.is_none_or(|target| (100.0 * target).round() as u32 != percent);
        is_cheaper.then_some(Self { hpa_target_percent: is_new.then_some(percent), ..self })
    }

    fn unless_empty(self) -> Option<Self> {
        (!self.containers.is_empty() || self.hpa_target_percent.is_some()).then_some(self)
    }
}

/// `None` where a new request in the template would do harm, or nothing.
fn bounds(containers: Containers<'_>, one: &ContainerUse, resource: Resource) -> Option<SizeBounds> {
    let (found, pod) = (containers.found, &containers.pod.model);
    let mut listed =
        ["containers", "initContainers"].iter().filter_map(|list| found.pod_spec[list].as_array()).flatten();
    let sets_count = found.today.rule().is_some_and(|rule| rule.goes_by_request(resource, &one.name));
    let is_free = listed.any(|container| container["name"] == one.name)
        && !(pod.is_guaranteed || pod.has_own_resources() || containers.pod.has_accelerator())
        && containers.vertical(one, resource).is_none()
        && !(sets_count && resource == Resource::Memory);
    let (least, most) = found.policies.ranges.range("Container", resource, None);
    let unrequested = SizeBounds { template: 0.0, least, most };
    is_free.then(|| containers.bounds(one, resource).map_or(unrequested, |(bounds, _)| bounds))
}

/// What keeps the promise, and the peak of the median day, under the threshold.
fn cores_for(load: &History, spec: &PredictiveScalerSpec) -> Option<f64> {
    let days = load.load().chunks(Span::DAY.steps(load.step()).max(1));
    let daily_peak = stats::median(days.filter_map(|day| stats::peak(stats::seen(day))))?;
    let usual = stats::quantile(&mut stats::seen(load.load()).collect::<Vec<_>>(), spec.confidence as f32 / 100.0)?;
    Some(f64::from(usual.max(daily_peak)) * 100.0 / f64::from(spec.threshold))
}
