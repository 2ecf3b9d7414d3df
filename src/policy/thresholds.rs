//! The thresholds by which a sample is judged.

use crate::series::Span;

/// Scrapes come at least every minute, so an older sample means that something is stuck.
pub const FRESH: Span = Span::minutes(3);
/// The total is unknown when more than this share of the units did not report.
pub const TOLERATED_SILENCE: f64 = 0.05;
/// Two totals within this factor of each other are the same.
pub const STILL: f64 = 1.01;
/// A total that falls below this share, as pods drop out or after an outage, has lost something on the way.
pub const LOSS: f64 = 0.8;

/// A throttled container measures a little under its limit.
pub const SATURATED: f64 = 0.95;
/// A container that uses so many times its limit is not held to it.
pub const UNTHROTTLED: f64 = 1.5;
/// The share of a pod's request, or of a workload's pods, whose saturation matters to the whole.
pub const DECISIVE_SHARE: f64 = 0.25;
/// Above this share of the CPU limits, an ordinary burst would reach them.
pub const NEAR_CEILING: f64 = 0.4;
/// Hidden load is taken to be this many times what shows. That finds any load in a few rounds.
pub const HIDDEN_LOAD: f64 = 2.0;

/// How far above the samples a rise is guessed to be while new pods may hide it.
pub const LARGEST_GUESS: f64 = 1.25;

/// A surge is this many times both the capacity and the highest load so far, and a slump is as far below the lowest.
pub const SPIKE_FACTOR: f64 = 5.0;
/// At this many times what `maxReplicas` could serve, a surge is learned only if it lasts, however often it comes.
pub const ABSURD: f64 = 100.0;
/// In a slump, the load that is provided for halves in this many steps of at most a minute.
pub const SLUMP_HALF_LIFE: usize = 30;
