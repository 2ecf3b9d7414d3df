//! cAdvisor's raw samples, turned into what the metrics API would give.
//!
//! `rate()` would hide when each sample was taken, read low when samples are late, and lose a pod to one failed scrape.

use std::collections::BTreeMap;

use super::{Limits, RAW_SAMPLES, Server, reply::Series};
use crate::{
    api::Resource,
    fault::Fault,
    policy::thresholds::FRESH,
    series::{Span, stats},
    source::{
        measure::{Sample, Samples},
        promql,
    },
};

/// CPU is averaged over about as long as metrics-server does.
const SMOOTHING: Span = Span::seconds(20);
/// The kubelet refreshes its counters up to about this many seconds apart.
const HOUSEKEEPING: f64 = 15.0;
/// Prometheus takes a series for stale after this long.
const RAREST_SCRAPES: Span = Span::minutes(5);
/// So many pods are asked about at once, which keeps a reply within its limit.
const PODS_AT_ONCE: usize = 200;

impl Server {
    /// The latest samples of these pods, and the server's warning if they may be incomplete.
    pub async fn pod_samples(
        &self,
        resource: Resource,
        namespace: &str,
        pods: &[String],
    ) -> Result<(Samples, Option<Fault>), Fault> {
        let mut samples = Samples::new();
        let mut warning = None;
        for pods in pods.chunks(PODS_AT_ONCE) {
            let series = promql::pod_series(resource, namespace, pods, &self.matchers);
            let reply = self.ask_now(&format!("{series}[{FRESH}]"), &[], RAW_SAMPLES).await?;
            samples.extend(by_pod(&reply.series, resource, self.rate_window.min(SMOOTHING)));
            warning = warning.or(reply.warning);
        }
        Ok((samples, warning))
    }

    /// How far back each bin of a history of these series looks.
    pub async fn history_window(&self, resource: Resource, series: &str, step: Span) -> Result<Span, Fault> {
        Ok(self.window_for(resource, self.scrape_interval(series).await?, step))
    }

    /// The same for series that are scraped at this `interval`.
    pub fn window_for(&self, resource: Resource, interval: Option<Span>, step: Span) -> Span {
        match resource {
            // A rate needs two samples, also when one scrape has failed.
            Resource::Cpu => self.rate_window.max(step).max(interval.unwrap_or_default().times(3)),
            // Left to itself, Prometheus goes on counting a pod that has gone for five minutes.
            Resource::Memory => interval.map_or(self.rate_window, |interval| interval.times(2)),
        }
    }

    /// The usual time between two samples of these series. `None` if none is being scraped.
    pub async fn scrape_interval(&self, series: &str) -> Result<Option<Span>, Fault> {
        for window in [FRESH, RAREST_SCRAPES.times(3)] {
            let reply =
                self.ask_now(&format!("{series}[{window}]"), &[], Limits { series: Some(10), ..RAW_SAMPLES }).await?;
            let pairs = reply.series.iter().flat_map(|series| series.samples.windows(2));
            if let Some(usual) = stats::median(pairs.map(|pair| (pair[1].0 - pair[0].0) as f32)) {
                return Ok(Some(Span::seconds(usual.round() as i64).clamp(Span::seconds(1), RAREST_SCRAPES)));
            }
        }
        Ok(None)
    }
}

fn by_pod(all: &[Series], resource: Resource, smoothing: Span) -> Samples {
    // A container that restarted, or is scraped twice, has several series. The one that was scraped last speaks for it.
    let mut newest: BTreeMap<(&str, &str), &Series> = BTreeMap::new();
    let last_scrape = |series: &Series| series.samples.last().map_or(f64::MIN, |(at, _)| *at);
    for series in all {
        let known = newest.entry((series.label("pod"), series.label("container"))).or_insert(series);
        if last_scrape(series) > last_scrape(known) {
            *known = series;
        }
    }

    let mut samples = Samples::new();
    for ((pod, container), series) in newest {
        let Some((began, ended, amount)) = usage(&series.samples, resource, smoothing) else { continue };
        let (began, ended) = (began as i64, ended as i64);
        let sample = samples.entry(pod.to_owned()).or_insert(Sample { began, ended, amounts: BTreeMap::new() });
        (sample.began, sample.ended) = (sample.began.min(began), sample.ended.min(ended));
        sample.amounts.insert(container.to_owned(), amount);
    }
    samples
}

/// The start and end of the latest window, and the usage in it.
fn usage(samples: &[(f64, f64)], resource: Resource, smoothing: Span) -> Option<(f64, f64, f64)> {
    let &(ended, last) = samples.last()?;
    if resource == Resource::Memory {
        return Some((ended, ended, last));
    }
    let since_reset = samples.chunk_by(|before, after| after.1 >= before.1).next_back()?;
    let long_enough = since_reset.iter().rfind(|(at, _)| ended - at >= smoothing.secs() as f64);
    let &(began, first) = long_enough.or(since_reset.first()).filter(|(began, _)| *began < ended)?;
    let rate = if has_scrape_times(since_reset) {
        steadiest_rate(since_reset, began)
    } else {
        (last - first) / (ended - began)
    };
    Some((began, ended, rate))
}

/// cAdvisor's own times are irregular. Even ones are those of the scrapes, and the counters are older by who knows what.
fn has_scrape_times(samples: &[(f64, f64)]) -> bool {
    let gaps = samples.windows(2).map(|pair| pair[1].0 - pair[0].0);
    let interval = gaps.clone().fold(f64::INFINITY, f64::min);
    // A failed scrape leaves a gap of whole intervals.
    samples.len() > 2 && gaps.map(|gap| gap / interval).all(|intervals| (intervals - intervals.round()).abs() < 0.01)
}

/// Each window gives a range of rates, which is narrower the longer it is. The rate is that of the longest, moved no
/// further than the shorter ones demand, down to the one from `shortest`. So a steady pod reads steady, and a step shows.
fn steadiest_rate(samples: &[(f64, f64)], shortest: f64) -> f64 {
    let [(began, first), (second, _), .., (ended, last)] = *samples else { return f64::NAN };
    let doubt = HOUSEKEEPING.min(second - began);
    let narrow = |rate: f64, (at, counter): &(f64, f64)| {
        let (used, length) = (last - counter, ended - at);
        rate.max(used / (length + doubt)).min(used / (length - doubt).max(f64::MIN_POSITIVE))
    };
    samples.iter().filter(|(at, _)| *at <= shortest).fold((last - first) / (ended - began), narrow)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn cores(series: &[&[(f64, f64)]]) -> Option<(i64, i64, f64)> {
        let labels = json!({"pod": "web", "container": "app"});
        let all: Vec<_> =
            series.iter().map(|samples| Series { labels: labels.clone(), samples: samples.to_vec() }).collect();
        let sample = by_pod(&all, Resource::Cpu, SMOOTHING).remove("web")?;
        Some((sample.began, sample.ended, sample.amounts["app"]))
    }

    #[test]
    fn a_rate_spans_real_samples_however_far_apart() {
        assert_eq!(cores(&[&[(1.0, 0.0), (10.0, 90.0), (20.0, 95.0), (30.0, 100.0)]]), Some((10, 30, 0.5)));
        assert_eq!(cores(&[&[(0.0, 0.0), (120.0, 60.0)]]), Some((0, 120, 0.5)));
        assert_eq!(cores(&[&[(0.0, 0.0)]]), None);
    }

    /// Scrapes every 30 s of a counter that is refreshed every `period` seconds.
    fn scraped(period: f64, until: u32, used: impl Fn(f64) -> f64) -> f64 {
        let times = (until - 150..=until).step_by(30).map(f64::from);
        cores(&[&times.map(|at| (at, used(at - at % period))).collect::<Vec<_>>()]).unwrap().2
    }

    #[test]
    fn with_the_times_of_the_scrapes_a_steady_pod_is_not_taken_for_saturated_and_a_step_still_shows() {
        for (period, until) in
            [10.0, 11.0, 13.0, 14.5].into_iter().flat_map(|period| (200..400).map(move |until| (period, until)))
        {
            let steady = scraped(period, until, |time| 0.8 * time);
            assert!((0.72..0.88).contains(&steady), "{period}, {until}: {steady}");
            let stepped = scraped(period, until, |time| 0.8 * time + 2.4 * (time - f64::from(until - 60)).max(0.0));
            assert!(stepped > 2.0, "{period}, {until}: {stepped}");
        }
    }

    #[test]
    fn a_restarted_container_is_measured_from_its_restart() {
        assert_eq!(cores(&[&[(0.0, 500.0), (10.0, 1.0), (20.0, 3.0)]]), Some((10, 20, 0.2)));
        assert_eq!(cores(&[&[(30.0, 1.0), (40.0, 3.0)], &[(0.0, 0.0), (20.0, 20.0)]]), Some((30, 40, 0.2)));
    }
}
