//! A scaler's past decisions, by the reader's clock.

use anyhow::anyhow;
use jiff::{
    SignedDuration, Timestamp,
    civil::{DateTime, Time},
    tz::TimeZone,
};

use crate::{api::Change, cli::output};

const LATEST_SHOWN: usize = 10;
/// People remember a time to about this.
const NEAR: SignedDuration = SignedDuration::from_mins(15);

pub fn local(time: Timestamp, zone: &TimeZone) -> String {
    time.to_zoned(zone.clone()).strftime("%a %Y-%m-%d %H:%M:%S %Z").to_string()
}

/// A time of day alone is the last such one.
pub fn moment(text: &str, zone: &TimeZone, now: Timestamp) -> anyhow::Result<Timestamp> {
    let padded = if text.find(':') == Some(1) { format!("0{text}") } else { text.to_owned() };
    let dated = || zone.to_timestamp(text.parse::<DateTime>()?);
    let by_the_clock = || {
        let time = padded.parse::<Time>()?;
        let today = zone.to_datetime(now);
        let day = if time <= today.time() { today.date() } else { today.date().yesterday()? };
        zone.to_timestamp(day.to_datetime(time))
    };
    let moment = text.parse().or_else(|_| dated()).or_else(|_| by_the_clock());
    moment.map_err(|_| anyhow!("--at: {text:?} is not a time; write one such as 08:55 or 2027-03-09T08:55"))
}

/// The latest, or those near a moment with the one that was in force before them.
pub fn chosen(all: &[Change], at: Option<Timestamp>) -> &[Change] {
    let Some(at) = at else { return &all[all.len().saturating_sub(LATEST_SHOWN)..] };
    let from = all.partition_point(|change| at.duration_since(change.time.0) > NEAR);
    let until = all.partition_point(|change| change.time.0.duration_since(at) <= NEAR);
    &all[from.saturating_sub(1)..until]
}

pub fn text(all: &[Change], at: Option<Timestamp>, zone: &TimeZone) -> Option<String> {
    let row = |change: &Change| vec![local(change.time.0, zone), change.message.clone()];
    let rows: Vec<_> = chosen(all, at).iter().map(row).collect();
    let Some(at) = at.map(|at| local(at, zone)) else {
        let more = if all.len() > rows.len() { "; --at 08:55 shows earlier ones" } else { "" };
        return (!rows.is_empty()).then(|| format!("Last decisions{more}\n{}", output::table(&rows)));
    };
    Some(match all.first() {
        None => "The scaler has changed nothing yet.".to_owned(),
        Some(first) if rows.is_empty() => {
            format!("No decision is on record by {at}. The oldest is from {}.", local(first.time.0, zone))
        }
        Some(_) => format!("Decisions around {at}\n{}", output::table(&rows)),
    })
}

#[cfg(test)]
mod tests {
    use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;

    use super::*;

    #[test]
    fn a_time_of_day_is_the_last_such_one_in_the_readers_zone() {
        let zone = TimeZone::get("Europe/Berlin").unwrap();
        let now = "2027-03-09T09:00:00Z".parse().unwrap();
        let read = |text| moment(text, &zone, now).unwrap().to_string();
        assert_eq!([read("08:55"), read("8:55")], ["2027-03-09T07:55:00Z"; 2]);
        assert_eq!([read("10:30"), read("2027-03-08 10:30"), read("2027-03-08T09:30Z")], ["2027-03-08T09:30:00Z"; 3]);
        assert!(moment("morning", &zone, now).unwrap_err().to_string().contains("such as 08:55"));
    }

    #[test]
    fn a_moment_shows_the_decisions_near_it_and_the_one_before() {
        let at = |clock: &str| format!("2027-03-09T{clock}:00Z").parse::<Timestamp>().unwrap();
        let all = ["05:00", "06:00", "07:50", "07:55", "09:00"]
            .map(|clock| Change { time: Time(at(clock)), message: clock.to_owned() });
        assert_eq!(chosen(&all, Some(at("07:55"))), &all[1..4]);
        let zone = TimeZone::get("Europe/Berlin").unwrap();
        assert!(text(&all, Some(at("07:55")), &zone).unwrap().contains("Tue 2027-03-09 08:55:00 CET  07:55"));
        assert!(text(&all, Some(at("01:00")), &zone).unwrap().contains("The oldest is from Tue 2027-03-09 06:00"));
    }
}
