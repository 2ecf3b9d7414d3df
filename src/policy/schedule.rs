//! Floors for events that history cannot know.

use croner::{
    Cron,
    parser::{CronParser, Seconds, Year},
};
use jiff::{Timestamp, tz::TimeZone};

use crate::series::Span;

#[derive(Clone, Debug, PartialEq)]
pub struct Schedule {
    pub text: String,
    pub min: u32,
    cron: Cron,
    zone: TimeZone,
    duration: Span,
}

impl Schedule {
    pub fn new(text: &str, zone: TimeZone, duration: Span, min: u32) -> Result<Self, String> {
        let parser = CronParser::builder().seconds(Seconds::Disallowed).year(Year::Disallowed).build();
        let cron =
            parser.parse(text).map_err(|error| format!("{text:?} is not a five-field cron expression: {error}"))?;
        let schedule = Self { text: text.to_owned(), min, cron, zone, duration };
        schedule.next_start(0).ok_or_else(|| format!("the cron expression {text:?} names no date that exists"))?;
        Ok(schedule)
    }

    /// The start of the time that is under way, or else of the next.
    pub fn start(&self, now: i64) -> Option<i64> {
        self.next_start(now - self.duration.secs())
    }

    fn next_start(&self, after: i64) -> Option<i64> {
        let after = Timestamp::from_second(after).ok()?.to_zoned(self.zone.clone());
        Some(self.cron.find_next_occurrence(&after, false).ok()?.timestamp().as_second())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The quarter hours of a UTC day at which a half-hour Berlin schedule applies.
    fn active(cron: &str, day: &str, lead: Span) -> Vec<String> {
        let schedule = Schedule::new(cron, TimeZone::get("Europe/Berlin").unwrap(), Span::minutes(30), 5).unwrap();
        let midnight = format!("{day}T00:00Z").parse::<Timestamp>().unwrap().as_second();
        let times = (0..48)
            .map(|quarter| midnight + quarter * 900)
            .filter(|&now| schedule.start(now).unwrap() <= now + lead.secs());
        times.map(|now| Timestamp::from_second(now).unwrap().strftime("%H:%M").to_string()).collect()
    }

    #[test]
    fn a_floor_starts_one_startup_early_in_local_time() {
        assert_eq!(active("0 9 * * 1-5", "2026-07-01", Span::minutes(15)), ["06:45", "07:00", "07:15"]);
        assert_eq!(active("0 9 * * 1-5", "2026-07-04", Span::minutes(15)), [""; 0]);
    }

    #[test]
    fn a_skipped_hour_runs_when_the_clocks_have_changed() {
        assert_eq!(active("0 2 * * *", "2026-03-29", Span::default()), ["01:00", "01:15"]);
    }

    #[test]
    fn a_repeated_hour_runs_once() {
        assert_eq!(active("0 2 * * *", "2026-10-25", Span::default()), ["00:00", "00:15"]);
    }

    #[test]
    fn nonsense_and_impossible_dates_are_refused() {
        for cron in ["soon", "* * * * * *", "0 0 31 2 *"] {
            assert!(Schedule::new(cron, TimeZone::UTC, Span::DAY, 1).unwrap_err().contains(cron));
        }
    }
}
