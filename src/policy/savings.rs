//! What a scaler has used, beside what an HPA would have used on the same readings.

use super::{HpaController, HpaMetric, HpaRule, Reading, promise::Promise};
use crate::series::Span;

/// Nothing is counted for a longer time between two passes, since neither count is known through it.
const LONGEST_GAP: Span = Span::minutes(2);

pub struct ComparedHpa {
    /// The utilisation that it aims at for each of the scaler's metrics, if it reads that one.
    pub targets: Vec<Option<f64>>,
    pub rule: HpaRule,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Hours {
    pub counted: f64,
    pub own_replicas: f64,
    pub hpa_replicas: f64,
    /// The time in which demand would have been above the threshold of the HPA's ready replicas.
    pub hpa_breached: f64,
    /// The sums over time of the cores and the bytes that the replicas request.
    pub own_requests: [f64; 2],
    pub hpa_requests: [f64; 2],
}

/// What one pass saw.
#[derive(Clone, Copy)]
pub struct Moment<'a> {
    pub now: i64,
    pub readings: &'a [Option<Reading>],
    pub replicas: u32,
    /// The cores and the bytes that one replica requests.
    pub own_pod: [f64; 2],
    pub hpa_pod: [f64; 2],
    pub threshold: f64,
    pub startup: Span,
}

#[derive(Default)]
pub struct Savings {
    pub hours: Hours,
    controller: HpaController,
    starts: Promise,
    last: Option<Counts>,
}

#[derive(Clone, Copy)]
struct Counts {
    at: i64,
    own: u32,
    hpa: u32,
}

impl Savings {
    /// The HPA's count now.
    pub fn hpa_replicas(&self) -> Option<u32> {
        self.last.map(|last| last.hpa)
    }

    /// The time until the next moment counts for neither.
    pub fn pause(&mut self) {
        self.last = None;
    }

    pub fn observe(&mut self, hpa: &ComparedHpa, moment: &Moment<'_>) {
        let now = moment.now;
        let last = self.last.filter(|last| (0..=LONGEST_GAP.secs()).contains(&(now - last.at)));
        let current = match last {
            Some(last) => {
                self.count(last, moment);
                last.hpa
            }
            None => {
                // It would have settled on this load long ago.
                (self.controller, self.starts) = Default::default();
                let need = hpa.needs(moment.readings).flatten().reduce(f64::max);
                need.map_or(moment.replicas, |need| need.ceil() as u32).clamp(hpa.rule.min, hpa.rule.max)
            }
        };
        let metrics = hpa.needs(moment.readings).map(|need| Some(HpaMetric::total(need?, current)));
        let (count, _) = self.controller.sync(&hpa.rule, now, current, metrics);
        self.starts.decided(now, count, moment.startup);
        self.last = Some(Counts { at: now, own: moment.replicas, hpa: count });
    }

    fn count(&mut self, last: Counts, moment: &Moment<'_>) {
        let hours = (moment.now - last.at) as f64 / 3_600.0;
        let ready = self.starts.would_be_ready().unwrap_or(last.hpa);
        let breaches = |reading: &Reading| reading.supply.units_for(reading.demand, moment.threshold) > ready;
        self.hours.counted += hours;
        self.hours.own_replicas += hours * f64::from(last.own);
        self.hours.hpa_replicas += hours * f64::from(last.hpa);
        for resource in 0..2 {
            self.hours.own_requests[resource] += hours * f64::from(last.own) * moment.own_pod[resource];
            self.hours.hpa_requests[resource] += hours * f64::from(last.hpa) * moment.hpa_pod[resource];
        }
        self.hours.hpa_breached += hours * f64::from(moment.readings.iter().flatten().any(breaches));
    }
}

impl ComparedHpa {
    /// The pods that each of its metrics would fill to the target. `None` for one that was not read.
    fn needs(&self, readings: &[Option<Reading>]) -> impl Iterator<Item = Option<f64>> {
        let aimed = self.targets.iter().zip(readings).filter_map(|(target, reading)| Some(((*target)?, reading)));
        aimed.map(|(target, reading)| {
            reading.as_ref().and_then(|reading| Some(reading.measured()? / (reading.supply.each * target)))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::Supply;

    /// Four replicas of our own beside an HPA at 50%, with a pass every 15 s.
    fn after(loads: impl IntoIterator<Item = (i64, Option<f64>)>) -> Savings {
        let hpa = ComparedHpa { targets: vec![Some(0.5)], rule: HpaRule::new(2, 30) };
        let mut savings = Savings::default();
        for (now, load) in loads {
            let readings = &[load.map(|load| Reading::exact(load, Supply::equal(1.0)))];
            savings.observe(
                &hpa,
                &Moment {
                    now,
                    readings,
                    replicas: 4,
                    own_pod: [0.25, 1.0],
                    hpa_pod: [1.0; 2],
                    threshold: 0.8,
                    startup: Span::minutes(1),
                },
            );
        }
        savings
    }

    fn passes(seconds: std::ops::RangeInclusive<i64>, load: Option<f64>) -> impl Iterator<Item = (i64, Option<f64>)> {
        seconds.step_by(15).map(move |now| (now, load))
    }

    #[test]
    fn an_hour_of_steady_load_costs_each_its_count() {
        let hours = after(passes(0..=3_600, Some(3.0))).hours;
        let figures = [hours.counted, hours.own_replicas, hours.hpa_replicas, hours.hpa_breached];
        assert_eq!(figures.map(|hours| (hours * 1e6).round() / 1e6), [1.0, 4.0, 6.0, 0.0]);
        assert_eq!([hours.own_requests, hours.hpa_requests].map(|it| it.map(f64::round)), [[1.0, 4.0], [6.0, 6.0]]);
    }

    #[test]
    fn the_hpa_has_its_tolerance_window_and_bounds_and_holds_without_a_metric() {
        let count = |load, seconds: i64| {
            after(passes(0..=600, Some(3.0)).chain(passes(615..=600 + seconds, load))).hpa_replicas().unwrap()
        };
        assert_eq!([count(Some(3.2), 60), count(Some(99.0), 60), count(None, 600)], [6, 30, 6]);
        assert_eq!([count(Some(0.1), 240), count(Some(0.1), 330)], [6, 2]);
    }

    #[test]
    fn the_hpa_breaches_until_its_new_replicas_have_started() {
        let hours = after(passes(0..=600, Some(3.0)).chain(passes(615..=1_200, Some(6.0)))).hours;
        assert!((60.0..=100.0).contains(&(3_600.0 * hours.hpa_breached)), "{hours:?}");
    }

    #[test]
    fn time_without_passes_counts_for_neither() {
        let hours = after(passes(0..=900, Some(3.0)).chain(passes(9_000..=9_900, Some(3.0)))).hours;
        assert!((hours.counted - 0.5).abs() < 1e-9 && (hours.hpa_replicas - 3.0).abs() < 1e-9, "{hours:?}");
    }
}
