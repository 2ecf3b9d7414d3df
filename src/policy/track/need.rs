//! The counts that one metric asks for: by the HPA's rule, by the plan, and while in doubt.

use super::{Live, Need, PodSize, Track};
use crate::{
    forecast::Outlook,
    policy::{Cause, HoldReason, ReplicaStatus, Settings, Supply},
    series::stats,
};

/// With no load at all, a bound under this share of one unit lets the count fall to zero.
const IDLE: f64 = 0.1;

impl Track {
    /// What an HPA at the threshold would scale out to, on the samples as they came. No guard has a say in it.
    pub fn hpa_need(&self, metric: usize, replicas: &ReplicaStatus, settings: &Settings) -> Option<Need> {
        let reading = self.live.reading.as_ref()?;
        let demand = reading.pods.map_or(reading.demand, |pods| pods.raw.usage);
        let supply = self.counted(&reading.supply, demand, settings);
        let count = match reading.pods {
            Some(pods) => {
                pods.raw.scale_out(replicas.current.max(replicas.in_place), supply.each * settings.threshold)?
            }
            None => supply.units_for(demand, settings.threshold),
        };
        Some((count, Cause::Present { metric, demand, each: supply.each }))
    }

    /// The count for the likely load. A surge that may be a glitch, and memory that pods may only hold, are left to the
    /// HPA's rule.
    pub fn present_need(&self, metric: usize, now: i64, replicas: &ReplicaStatus, settings: &Settings) -> Option<Need> {
        let reading = self.live.reading.as_ref()?;
        let demand = reading.demand;
        let (estimate, why) = reading.likely();
        let supply = self.counted(&reading.supply, estimate, settings);
        let each = supply.each;
        let cause = match why {
            Some(why) => Cause::HiddenLoad { metric, demand, estimate, each, why },
            None => Cause::Present { metric, demand, each },
        };
        let is_withheld =
            self.live.surges.is_unconfirmed(now, settings) || (self.live.follows_count && !self.live.is_cpu);
        let most = if is_withheld { replicas.current } else { u32::MAX };
        Some((units_for(estimate, &supply, replicas, settings).min(most), cause))
    }

    pub fn trial_need(&self, metric: usize) -> Option<Need> {
        Some((self.live.capacity.trial_count()?, Cause::Trial { metric }))
    }

    pub fn forecast_need(&self, metric: usize, replicas: &ReplicaStatus, settings: &Settings) -> Option<Need> {
        let (outlook, supply) = self.forecast()?;
        let bound = f64::from(outlook.bound);
        if self.live.reading.as_ref().is_none_or(|reading| reading.demand == 0.0) && bound < IDLE * supply.each {
            return None;
        }
        // What rounding up to whole pods adds needs no proof. Nor does a margin with no record, which is wide already.
        let expected = if self.predictor.is_calibrated() { None } else { stats::peak(outlook.path.iter().copied()) };
        let supply = &self.planned(supply, bound, bound.min(expected.unwrap_or(outlook.calibrated).into()), settings);
        let history = self.predictor.history();
        let until = history.time(history.len() + outlook.path.len());
        let cause = Cause::Forecast { metric, bound, until, model: outlook.label(history.step()), each: supply.each };
        // At the most replicas the size takes over.
        let most = if self.live.sized.is_some() { settings.max } else { u32::MAX };
        Some((units_for(bound, supply, replicas, settings).min(most), cause))
    }

    /// The forecast, unless its total may only follow the count.
    pub(super) fn forecast(&self) -> Option<(&Outlook, &Supply)> {
        if self.live.follows_count { None } else { self.predictor.outlook().zip(self.live.supply.as_ref()) }
    }

    /// What a pod is counted on for in a load that lies ahead. Each pod that is added for want of proof would raise the
    /// forecast of idle pods again, so those are taken at their request.
    pub(super) fn planned(&self, supply: &Supply, load: f64, to_prove: f64, settings: &Settings) -> Supply {
        let supply = self.counted(supply, load, settings);
        let pods = self.live.capacity.pods_to_plan(to_prove, PodSize::trusted(self.live.sized, supply.each));
        if self.live.is_cpu && self.live.sharing.was_shared() && pods > supply.units_for(load, settings.threshold) {
            return Supply::equal(load / settings.threshold / f64::from(pods));
        }
        supply
    }

    /// The pods that a scale-in must leave, so that each gets little more than pods have been seen to serve.
    pub fn proven_units(&self, settings: &Settings) -> u32 {
        let Live { reading: Some(reading), is_cpu: true, .. } = &self.live else { return 0 };
        self.live.capacity.pods_to_keep(
            reading.demand,
            PodSize::trusted(self.live.sized, reading.supply.each),
            settings.threshold,
        )
    }

    /// The serving units that the top of the reading would need. Where it has none, `why_held` applies.
    pub fn safe_units(&self, settings: &Settings) -> Option<(u32, HoldReason)> {
        let reading = self.live.reading.as_ref().filter(|reading| reading.why_open().is_none())?;
        let (top, why) = reading.top();
        if self.live.capacity.may_be_saturated(settings.threshold) {
            return Some((u32::MAX, HoldReason::Saturated));
        }
        let units = self.counted(&reading.supply, top, settings).units_for(top, settings.threshold);
        Some((units, why.unwrap_or(HoldReason::Unsettled)))
    }
}

pub(super) fn units_for(load: f64, supply: &Supply, replicas: &ReplicaStatus, settings: &Settings) -> u32 {
    let serving = supply.units_for(load, settings.threshold);
    // The replacements may break too, so the allowance has a limit.
    serving.saturating_add(replicas.broken.min(serving.div_ceil(2)))
}
