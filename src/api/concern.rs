//! Whether a scaler needs someone's attention. `explain -A` and the dashboard both go by this.

use serde::Serialize;

use super::{Mode, PredictiveScalerStatus, ValidatedSpec};
use crate::{policy::keeps, series::Span};

/// Conditions with the status at which something is wrong, the gravest first.
const FAULTY: [(&str, &str); 14] = [
    ("Ready", "False"),
    ("CachesSynced", "False"),
    ("CapacityAvailable", "False"),
    ("ForcedObserve", "True"),
    ("ScalingLimited", "True"),
    ("EvictionAllowed", "False"),
    ("RequestsSized", "False"),
    ("SignalSound", "False"),
    ("Interference", "True"),
    ("RoomHeld", "False"),
    ("OnTime", "False"),
    ("EventsValid", "False"),
    ("StateSaved", "False"),
    ("HeldBack", "True"),
];
/// These only say that the scaler does as it was told.
const INTENDED: [&str; 3] = ["TooFewReplicas", "AdviceOnly", "LeftAlone"];
/// While a scaler only observes, these say nothing that its mode does not.
const OF_ACTING: [&str; 5] = ["CapacityAvailable", "EvictionAllowed", "RequestsSized", "Interference", "RoomHeld"];
/// Before that, one breach is more than the promise's share.
const FAIR_RECORD: Span = Span::minutes(60);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum PromiseState {
    Kept,
    Broken,
    Young,
}

#[derive(Clone, Serialize)]
pub struct Concern {
    pub reason: String,
    pub message: String,
}

impl PredictiveScalerStatus {
    /// `spec` is `None` while it is invalid.
    pub fn concern(&self, spec: Option<&ValidatedSpec>) -> Option<Concern> {
        let is_fixed = spec.is_some_and(|spec| spec.settings.min == spec.settings.max);
        let is_intended = |reason: &str| INTENDED.contains(&reason) || (is_fixed && reason == "TooManyReplicas");
        let faulty = |(kind, status): &(&str, &str)| {
            self.conditions.iter().find(|it| it.type_ == *kind && it.status == *status && !is_intended(&it.reason))
        };
        let observes = spec.is_some_and(|spec| spec.mode == Mode::Observe);
        if let Some(condition) =
            FAULTY.iter().filter(|(kind, _)| !(observes && OF_ACTING.contains(kind))).find_map(faulty)
        {
            return Some(Concern { reason: condition.reason.clone(), message: condition.message.clone() });
        }
        let (kept, promised) = (self.promise_kept?, 100.0 * spec?.settings.forecast.confidence);
        let message = format!("demand was under the threshold {kept}% of the time, where {promised:.2}% is promised");
        let is_broken = self.promise(spec) == PromiseState::Broken;
        is_broken.then(|| Concern { reason: "PromiseBroken".to_owned(), message })
    }

    pub fn promise(&self, spec: Option<&ValidatedSpec>) -> PromiseState {
        spec.map_or(PromiseState::Young, |spec| self.promise_over(spec, FAIR_RECORD))
    }

    /// A record that is shorter than `fair` is broken once it has used up the breaches of that long, and until then young.
    pub fn promise_over(&self, spec: &ValidatedSpec, fair: Span) -> PromiseState {
        let Some(kept) = self.promise_kept else { return PromiseState::Young };
        let share = self.savings.as_ref().map_or(1.0, |it| (3_600.0 * it.hours / fair.secs() as f64).min(1.0));
        match keeps(share * (1.0 - kept / 100.0), 1.0 - spec.settings.forecast.confidence) {
            false => PromiseState::Broken,
            true if share < 1.0 => PromiseState::Young,
            true => PromiseState::Kept,
        }
    }
}

impl PromiseState {
    pub fn name(self) -> &'static str {
        ["kept", "broken", "young"][self as usize]
    }
}

#[cfg(test)]
mod tests {
    use crate::api::{PredictiveScalerSpec, PredictiveScalerStatus, yaml};

    fn concern(bounds: &str, kept: f64, conditions: &[(&str, &str, &str)]) -> Option<String> {
        let spec = yaml::read::<PredictiveScalerSpec>(&format!("{{{bounds}}}")).unwrap().validate().unwrap();
        let conditions: Vec<String> = conditions
            .iter()
            .map(|(kind, status, reason)| format!("{{type: {kind}, status: '{status}', reason: {reason}, message: '', lastTransitionTime: '2027-01-01T00:00:00Z'}}"))
            .collect();
        let status = format!("{{promiseKept: {kept}, conditions: [{}]}}", conditions.join(","));
        yaml::read::<PredictiveScalerStatus>(&status).unwrap().concern(Some(&spec)).map(|concern| concern.reason)
    }

    #[test]
    fn the_gravest_fault_is_named_and_what_was_asked_for_is_none() {
        let (free, fixed) = ("maxReplicas: 5", "minReplicas: 3, maxReplicas: 3");
        let at_most = ("ScalingLimited", "True", "TooManyReplicas");
        let at_least = ("ScalingLimited", "True", "TooFewReplicas");
        assert_eq!(concern(free, 99.0, &[at_most, ("Ready", "False", "Conflict")]).unwrap(), "Conflict");
        assert_eq!(concern(free, 99.0, &[at_most]).unwrap(), "TooManyReplicas");
        assert_eq!(concern(fixed, 90.0, &[at_most]).unwrap(), "PromiseBroken");
        assert_eq!(concern(fixed, 99.0, &[at_most]), None);
        assert_eq!(concern(free, 98.6, &[at_least, ("RequestsSized", "False", "AdviceOnly")]), None);
    }
}
