//! Real requests, sent from the real node's network by `tests/cluster/programs/traffic`.

use serde_json::json;

use super::{Cluster, Tethered, now, part};

pub struct Traffic {
    generator: Tethered,
    start: i64,
}

/// One request. Its times are in seconds.
#[derive(Clone, Copy, Debug)]
pub struct Outcome {
    pub target: usize,
    /// Since the traffic began.
    pub due: f64,
    /// How long after it was due the generator sent it.
    pub lateness: f64,
    /// From when it was due, so that a late generator cannot flatter a server.
    pub latency: f64,
    pub served: bool,
}

impl Traffic {
    /// Every target gets `rates[n]` requests in second `n`.
    pub fn start(cluster: &Cluster, targets: &[String], rates: &[f64]) -> Self {
        let program = part("traffic");
        let start = now() + 2;
        let (_, plan) = tempfile::NamedTempFile::with_prefix_in("traffic-", &cluster.dir).unwrap().keep().unwrap();
        std::fs::write(&plan, json!({"targets": targets, "start": start, "rates": rates}).to_string()).unwrap();
        let generator = Tethered::start(Some(&plan.with_extension("log")), |command| {
            command.arg("tether").arg(part("launcher")).args(["enter", "--dir"]).args([&cluster.dir, &program, &plan])
        });
        Self { generator, start }
    }

    /// Negative before the first request.
    pub fn elapsed(&self) -> f64 {
        jiff::Timestamp::now().as_millisecond() as f64 / 1e3 - self.start as f64
    }

    /// The requests that have ended so far.
    pub fn outcomes(&self) -> Vec<Outcome> {
        let log = self.generator.log();
        let whole_lines = log.split_inclusive('\n').filter(|line| line.ends_with('\n'));
        whole_lines.map(|line| Outcome::parse(line).unwrap_or_else(|| panic!("the generator said: {line}"))).collect()
    }

    /// Waits for the last request to end.
    pub fn finish(mut self) -> Vec<Outcome> {
        let status = self.generator.exit_status();
        let outcomes = self.outcomes();
        assert!(status.success(), "the generator ended with {status}");
        outcomes
    }
}

impl Outcome {
    fn parse(line: &str) -> Option<Self> {
        let mut words = line.split_whitespace();
        Some(Self {
            target: words.next()?.parse().ok()?,
            due: words.next()?.parse().ok()?,
            lateness: words.next()?.parse().ok()?,
            latency: words.next()?.parse().ok()?,
            served: words.next()?.parse().ok()?,
        })
    }
}
