//! The tables of one scaler's counts, savings and sizes.

use jiff::tz::TimeZone;

use super::decisions::local;
use crate::{
    api::{PredictiveScaler, PredictiveScalerStatus, RequestStatus, Resource, Saved, SavingsStatus, Sets},
    cli::output,
    series::Unit,
};

pub fn text(scaler: &PredictiveScaler, status: &PredictiveScalerStatus, zone: &TimeZone) -> String {
    let count = |count: Option<i64>| count.map_or_else(|| "unknown".to_owned(), |count| count.to_string());
    let [current, desired, reactive, ready] =
        [status.current_replicas, status.desired_replicas, status.reactive_replicas, status.ready_replicas].map(count);
    let counts = match status.sets {
        Some(Sets::Minimum) => {
            ("Minimum", format!("{current} now, {desired} desired; {ready} pods serve, and the load needs {reactive}"))
        }
        _ => ("Count", format!("{current} now, {desired} desired, {reactive} for the present load")),
    };
    let kept = status.promise_kept.map_or_else(String::new, |kept| format!("; kept {kept}% so far"));
    let pool = status.node_pool.as_ref();
    let savings = status.savings.as_ref();
    let nodes = pool.map(|pool| {
        format!("{} ready, {} on standby, {} draining", pool.ready_nodes, pool.standby_nodes, pool.draining.len())
    });
    let totals = savings.map(SavingsStatus::totals).unwrap_or_default();
    let rows = [
        (counts.0, Some(counts.1)),
        ("Why", status.reason.clone()),
        ("Promise", Some(format!("under {}%, {}% of the time{kept}", scaler.spec.threshold, scaler.spec.confidence))),
        ("Saving", savings.filter(|savings| savings.hpa_replica_hours > 0.0).map(|savings| saving(savings, zone))),
        ("Saved in all", total(totals.saved)),
        ("Could have saved", total(totals.could_have_saved).map(|total| format!("{total} of Observe mode"))),
        ("Start-up", status.startup_time.clone()),
        ("Nodes", nodes),
        ("Blocker", pool.and_then(|pool| pool.blocker.clone())),
    ];
    output::table(&rows.into_iter().filter_map(|(name, text)| Some(vec![name.to_owned(), text?])).collect::<Vec<_>>())
}

fn saving(savings: &SavingsStatus, zone: &TimeZone) -> String {
    let (own, hpa) = (savings.replica_hours, savings.hpa_replica_hours);
    let share = 100.0 * (own / hpa - 1.0).abs();
    let way = if own <= hpa { "less" } else { "more" };
    let kept = savings.hpa_promise_kept.map(|kept| format!(", which would have kept the promise {kept:.2}%"));
    let [saved, own, hpa] = [hpa - own, own, hpa].map(|hours| Unit::Plain.show(hours));
    format!(
        "{saved} replica-hours since {}: it used {own}, {share:.0}% {way} than the {hpa} of {}{}",
        local(savings.since.0, zone),
        savings.compared_with,
        kept.unwrap_or_default()
    )
}

fn total(saved: Saved) -> Option<String> {
    let [cores, memory, hours] = [saved.core_hours, saved.gibibyte_hours, saved.hours].map(|it| Unit::Plain.show(it));
    (saved.hours > 0.0).then(|| format!("{cores} core-hours and {memory} GiB-hours of requests, in {hours} hours"))
}

pub fn requests(requests: &[RequestStatus]) -> String {
    let row = |request: &RequestStatus| {
        let unit = if request.resource == Resource::Cpu { Unit::Cores } else { Unit::Bytes };
        let [template, desired, granted] = [request.template, request.desired, request.granted].map(|it| unit.show(it));
        vec![
            format!("{} {}", request.container, request.resource.name()),
            template,
            desired,
            granted,
            request.reason.clone(),
        ]
    };
    let headings = ["Request", "Template", "Desired", "Granted", "Why"].map(String::from).into();
    output::table(&std::iter::once(headings).chain(requests.iter().map(row)).collect::<Vec<_>>())
}
