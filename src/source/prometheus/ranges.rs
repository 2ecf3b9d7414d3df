//! Range queries, which are asked in chunks and answered on the grid of a history.

use std::{collections::BTreeMap, ops::Range, time::Duration};

use super::{Limits, Server, is_load, reply::Reply};
use crate::{
    fault::Fault,
    series::{Bin, Span},
};

/// Prometheus refuses more than 11,000 points, and a smaller range is also kinder to its memory.
const CHUNK: Bin = 5_000;
/// Those of all series in one reply, which then has about 3 MB.
const POINTS_AT_ONCE: Bin = 100_000;
/// Azure refuses a query that spans more than 32 days, its windows included.
const LONGEST_RANGE: Span = Span::days(28);
const ONE_RANGE: Limits = Limits { series: Some(2), bytes: 1 << 20, patience: Duration::from_secs(120) };
const MANY_RANGES: Limits = Limits { series: None, bytes: 64 << 20, patience: Duration::from_secs(60) };

/// Values from the first bin that has one to the last. NaN is a gap.
#[derive(Clone)]
pub struct Stretch {
    pub first: Bin,
    pub values: Vec<f32>,
}

/// By container, and then by pod.
pub type ByContainer = BTreeMap<String, BTreeMap<String, Stretch>>;

/// A query is evaluated `offset` seconds after each bin starts.
struct Grid {
    bins: Range<Bin>,
    step: Span,
    offset: f64,
}

impl Stretch {
    pub fn bins(&self) -> Range<Bin> {
        self.first..self.first + self.values.len() as Bin
    }

    pub fn at(&self, bin: Bin) -> Option<f32> {
        self.values.get(usize::try_from(bin - self.first).ok()?).copied().filter(|value| !value.is_nan())
    }
}

impl Grid {
    /// Leaves out what is impossible, or was not asked for.
    fn place<'a>(&'a self, samples: &'a [(f64, f64)]) -> impl Iterator<Item = (Bin, f32)> {
        // Query frontends may move a sample to the nearest multiple of the step.
        let bin = |at: f64| ((at - self.offset) / self.step.secs() as f64).round() as Bin;
        let sound = samples.iter().filter(|(_, value)| is_load(*value));
        sound.map(move |(at, value)| (bin(*at), *value as f32)).filter(|(bin, _)| self.bins.contains(bin))
    }
}

impl Server {
    /// One value for each bin, evaluated `offset` after the bin starts. What is missing or impossible is a gap.
    pub async fn range(&self, query: &str, bins: Range<Bin>, step: Span, offset: f64) -> Result<Vec<f32>, Fault> {
        let mut values = vec![f32::NAN; (bins.end - bins.start).max(0) as usize];
        let grid = Grid { bins, step, offset };
        let take = |reply: Reply| {
            grid.place(reply.only()?).for_each(|(bin, value)| values[(bin - grid.bins.start) as usize] = value);
            Ok(())
        };
        self.in_chunks(query, &grid, CHUNK, ONE_RANGE, take).await?;
        Ok(values)
    }

    /// Reads a history for each container, at the end of each bin. The query gives about so many `series` at a time.
    pub async fn by_container(
        &self,
        query: &str,
        bins: Range<Bin>,
        step: Span,
        series: usize,
    ) -> Result<ByContainer, Fault> {
        let grid = Grid { bins, step, offset: step.secs() as f64 };
        let mut all = ByContainer::new();
        let take = |reply: Reply| {
            for series in &reply.series {
                let mut points = grid.place(&series.samples).peekable();
                let Some(&(first, _)) = points.peek() else { continue };
                let pods = all.entry(series.label("container").to_owned()).or_default();
                let known = pods.entry(series.label("pod").to_owned()).or_insert(Stretch { first, values: Vec::new() });
                for (bin, value) in points {
                    let Ok(index) = usize::try_from(bin - known.first) else { continue };
                    known.values.resize(known.values.len().max(index + 1), f32::NAN);
                    known.values[index] = value;
                }
            }
            Ok(())
        };
        self.in_chunks(query, &grid, CHUNK.min(POINTS_AT_ONCE / series.max(1) as Bin), MANY_RANGES, take).await?;
        Ok(all)
    }

    async fn in_chunks(
        &self,
        query: &str,
        Grid { bins, step, offset }: &Grid,
        chunk: Bin,
        limits: Limits,
        mut take: impl FnMut(Reply) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let time = |bin: Bin| ((bin * step.secs()) as f64 + offset).to_string();
        let chunk = chunk.min(LONGEST_RANGE.secs() / step.secs()).max(1);
        for first in bins.clone().step_by(chunk as usize) {
            let last = (first + chunk).min(bins.end) - 1;
            let range = [("start", time(first)), ("end", time(last)), ("step", step.secs().to_string())];
            let _turn = self.shared.range_queries.take(&self.tenant).await;
            let mut reply = self.ask("api/v1/query_range", query, &range, limits).await?;
            let warning = reply.warning.take();
            take(reply)?;
            warning.map_or(Ok(()), Err)?;
        }
        Ok(())
    }
}
