//! Which of the workloads that are ready are promoted now. No I/O and no clock.

use std::collections::BTreeSet;

use super::{rules::Rules, trust::FOR_ITS_WAVE};
use crate::api::Enrolment;

/// Harm to so many workloads is taken to have one cause.
const SEVERAL: usize = 2;

#[derive(Default)]
pub struct Wave {
    /// The positions in the records of the workloads to promote.
    pub promoted: Vec<usize>,
    /// The workloads that are ready, and wait because of harm to others.
    pub held: Vec<usize>,
    /// That harm, in a sentence.
    pub stop: Option<String>,
}

/// `records` are those of one policy, each with its namespace. Harm within one namespace stops only that, so that no
/// tenant holds another back. A stop ends after a period of observation without harm.
pub fn next(records: &[(&str, &Enrolment)], rules: &Rules, last_wave: Option<i64>, now: i64) -> Wave {
    let is_harmed = |(_, it): &&(&str, &Enrolment)| {
        it.setback.as_ref().is_some_and(|it| (0..rules.observe_for.secs()).contains(&(now - it.at)))
    };
    let harmed: Vec<_> = records.iter().filter(is_harmed).collect();
    let namespaces: BTreeSet<&str> = harmed.iter().map(|(namespace, _)| *namespace).collect();
    let is_stopped =
        |namespace: &str| harmed.len() >= SEVERAL && (namespaces.len() > 1 || namespaces.contains(namespace));
    let stop = (harmed.len() >= SEVERAL).then(|| {
        let names: Vec<_> =
            harmed.iter().take(5).map(|(namespace, it)| format!("{namespace}/{}", it.workload.1)).collect();
        let scope = if namespaces.len() > 1 { "" } else { " in that namespace" };
        format!(
            "harm has followed the promotion of {}, so no more are promoted{scope} for {}",
            names.join(", "),
            rules.observe_for
        )
    });

    let is_ready = |at: &usize| records[*at].1.waiting.as_ref().is_some_and(|(reason, _)| reason == FOR_ITS_WAVE);
    let (held, mut ready): (Vec<_>, Vec<_>) =
        (0..records.len()).filter(is_ready).partition(|at| is_stopped(records[*at].0));
    let saving = |at: &usize| Some(records[*at].1.replay.as_ref()?.approved.as_ref()?.saving_per_month);
    ready.sort_by(|a, b| saving(b).unwrap_or(0.0).total_cmp(&saving(a).unwrap_or(0.0)));
    // Namespaces take turns.
    let turn = |place: usize| ready[..place].iter().filter(|at| records[**at].0 == records[ready[place]].0).count();
    let mut places: Vec<usize> = (0..ready.len()).collect();
    let is_due = last_wave.is_none_or(|at| now - at >= rules.wave_interval.secs());
    places.retain(|_| is_due);
    places.sort_by_cached_key(|place| turn(*place));
    Wave { promoted: places.into_iter().take(rules.wave_size).map(|place| ready[place]).collect(), held, stop }
}

#[cfg(test)]
mod tests {
    use super::{super::rules::Policy, *};
    use crate::api::{Setback, yaml};

    /// Each workload is its namespace's letter, in upper case if it was harmed at the time 0.
    fn promoted(workloads: &str, last_wave: Option<i64>, now: i64) -> Vec<usize> {
        let policy =
            yaml::read("{metadata: {name: a, uid: a, generation: 1}, spec: {promotion: {waveSize: 2}}}").unwrap();
        let record = |letter: char| {
            let setback = letter.is_uppercase().then(Setback::default);
            let waiting = setback.is_none().then(|| (FOR_ITS_WAVE.to_owned(), String::new()));
            (letter.to_lowercase().to_string(), Enrolment { setback, waiting, ..Enrolment::default() })
        };
        let records: Vec<_> = workloads.chars().map(record).collect();
        let records: Vec<_> = records.iter().map(|(namespace, record)| (namespace.as_str(), record)).collect();
        next(&records, Policy::of(&policy).unwrap().rules.as_ref().unwrap(), last_wave, now).promoted
    }

    #[test]
    fn waves_keep_their_size_and_pace_and_stop_only_where_several_were_harmed() {
        assert_eq!(promoted("aaab", None, 0), [0, 3]);
        assert_eq!([promoted("ab", Some(0), 3_599), promoted("ab", Some(0), 3_600)], [vec![], vec![0, 1]]);
        assert_eq!(promoted("Aab", None, 0), [1, 2]);
        assert_eq!(promoted("AAab", None, 0), [3]);
        assert_eq!([promoted("ABac", None, 86_399), promoted("ABac", None, 86_400)], [vec![], vec![2, 3]]);
    }
}
