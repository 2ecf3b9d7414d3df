//! The words with which a test steers a cluster and waits for it. The simulation includes this file too, with its
//! own clock and its own stage.

use std::fmt::Debug;

use serde_json::Value;

use super::{PATIENCE, instant, pause};

/// The seconds between two looks.
const INTERVAL: f64 = 0.2;

/// A namespace of a real or a simulated cluster. An `object` is a plural and a name, such as `deployments/web`.
pub trait Steer {
    /// Null if there is none.
    fn get(&self, object: &str) -> Value;

    fn merge(&self, object: &str, patch: &Value);

    /// The messages of a scaler's events of one reason, oldest first.
    fn events(&self, scaler: &str, reason: &str) -> Vec<String>;

    /// `change` is YAML.
    #[track_caller]
    fn patch(&self, object: &str, change: &str) {
        self.merge(object, &serde_yaml::from_str(&format!("{{{change}}}")).unwrap());
    }

    /// Makes a played load steady.
    fn play(&self, load: &str, cores: f64) {
        self.patch(&format!("configmaps/{load}"), &format!("data: {{cpu: '[{cores}]'}}"));
    }

    fn replicas(&self, object: &str) -> Value {
        self.get(object)["spec"]["replicas"].clone()
    }

    fn ready(&self, object: &str) -> u64 {
        self.get(object)["status"]["readyReplicas"].as_u64().unwrap_or(0)
    }

    fn status(&self, scaler: &str) -> Value {
        self.get(&format!("predictivescalers/{scaler}"))["status"].clone()
    }

    /// Waits for a condition to have this reason, and returns its message.
    #[track_caller]
    fn await_reason(&self, scaler: &str, kind: &str, reason: &str) -> String {
        let has_it = |status: &Value| condition(status, kind)["reason"] == reason;
        let status = until(&format!("{scaler} to have {kind} {reason}"), || self.status(scaler), has_it);
        condition(&status, kind)["message"].as_str().unwrap().to_owned()
    }

    /// Waits for an event of this reason, and returns the first one's message.
    #[track_caller]
    fn await_event(&self, scaler: &str, reason: &str) -> String {
        let what = format!("{scaler} to have the event {reason}");
        until(&what, || self.events(scaler, reason), |events| !events.is_empty()).remove(0)
    }
}

pub fn condition<'a>(status: &'a Value, kind: &str) -> &'a Value {
    let mut conditions = status["conditions"].as_array().into_iter().flatten();
    conditions.find(|condition| condition["type"] == kind).unwrap_or(&Value::Null)
}

/// The sum of a scrape's samples whose line starts with `prefix`.
pub fn sum_of_samples(scrape: &str, prefix: &str) -> f64 {
    let lines = scrape.lines().filter(|line| line.starts_with(prefix));
    lines.filter_map(|line| line.rsplit(' ').next()?.parse::<f64>().ok()).sum()
}

/// Looks until what it sees is accepted, and returns that.
#[track_caller]
pub fn until<T: Debug>(what: &str, mut look: impl FnMut() -> T, accept: impl Fn(&T) -> bool) -> T {
    let started = instant();
    loop {
        let seen = look();
        if accept(&seen) {
            return seen;
        }
        assert!(instant() - started < PATIENCE, "gave up waiting for {what}; last saw {seen:?}");
        pause(INTERVAL);
    }
}

#[track_caller]
pub fn becomes<T: Debug + PartialEq<W>, W: Debug>(look: impl FnMut() -> T, wanted: W) {
    until(&format!("{wanted:?}"), look, |seen| *seen == wanted);
}

#[track_caller]
pub fn stays<T: Debug + PartialEq<W>, W: Debug>(mut look: impl FnMut() -> T, wanted: W, seconds: u64) {
    let started = instant();
    while (instant() - started).as_secs() < seconds {
        assert_eq!(look(), wanted);
        pause(INTERVAL);
    }
}
