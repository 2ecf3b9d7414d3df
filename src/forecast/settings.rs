//! What to forecast and with which models.

use std::{fmt, str::FromStr};

use jiff::tz::TimeZone;

use super::{ModelName, contest::ContestRules, registry::UnknownModel};
use crate::series::Span;

/// The longest forecast, in bins.
pub const MAX_HORIZON: usize = 121;

/// No other model lowers the bill by a point when it joins these.
const DEFAULT_FIELD: [&str; 4] = ["last", "seasonal-rise", "linear", "esdnn"];
/// The longest scale-in window that an HPA may have. With steps under a minute it is 60 steps.
const PLAIN_WINDOW: Span = Span::minutes(60);

#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    pub choice: Choice,
    /// Models that join the default ones under `Choice::Auto`.
    pub candidates: Vec<ModelName>,
    pub step: Span,
    /// How many bins of history are kept.
    pub keep: usize,
    pub seasons: Vec<Span>,
    pub zone: TimeZone,
    pub retrain: Span,
    /// From 0.5 to just under 1.
    pub confidence: f64,
    pub pacing: Pacing,
}

/// What sizing must know of how a count is set.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Pacing {
    /// A change is worth as much as running all the units for this long. `None` for the default.
    pub change_cost: Option<Span>,
    pub scale_in_window: Span,
    pub least: u32,
}

impl Pacing {
    /// For steps of a minute or more. Shorter ones are for loads that move faster, and scale it down.
    pub const DEFAULT_CHANGE_COST: Span = Span::seconds(50);
}

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Choice {
    #[default]
    Auto,
    /// No forecast: react to the present load alone.
    None,
    Named(ModelName),
}

impl Settings {
    pub fn models(&self, has_covariates: bool) -> Vec<ModelName> {
        let parse = |names: &[&str]| names.iter().filter_map(|name| name.parse().ok()).collect::<Vec<ModelName>>();
        let (mut models, more) = match &self.choice {
            Choice::None => return Vec::new(),
            Choice::Auto => (parse(&DEFAULT_FIELD), self.candidates.as_slice()),
            Choice::Named(model) => (parse(&["last"]), std::slice::from_ref(model)),
        };
        let own = models
            .iter()
            .chain(more)
            .find_map(ModelName::trained_here)
            .filter(|own| has_covariates && own.require().is_ok());
        for model in more.iter().chain(&own) {
            if !models.contains(model) {
                models.push(model.clone());
            }
        }
        models
    }

    /// Fails, and names the build to use, if this build lacks a model that was asked for.
    pub fn require_models(&self) -> Result<(), String> {
        self.models(false).iter().try_for_each(|model| model.require().map_err(|why| format!("{model}: {why}")))
    }

    pub fn season_bins(&self) -> Vec<usize> {
        self.seasons.iter().map(|season| season.steps(self.step)).collect()
    }

    /// `unit` is the load that one unit serves at the threshold, or 0 when that is not known.
    pub(super) fn rules(&self, horizon: usize, unit: f32, pacing: Pacing) -> ContestRules {
        let tail = (1.0 - self.confidence) as f32;
        // Long enough to hold ten breaches, and to span a few days of a two-week history.
        let memory = (10.0 / tail).max(self.keep as f32 / 4.0).max(100.0);
        let favourite = if let Choice::Named(model) = &self.choice { Some(model.clone()) } else { None };
        let change_cost = match pacing.change_cost {
            Some(cost) => cost.secs() as f32 / self.step.secs() as f32,
            None => Pacing::DEFAULT_CHANGE_COST.secs() as f32 / self.step.max(Span::minutes(1)).secs() as f32,
        };
        ContestRules {
            horizon,
            tail,
            memory,
            young_until: self.keep / 2,
            unit,
            least: pacing.least as f32 * unit,
            seasons: self.season_bins(),
            change_cost,
            scale_in_window: (1 + (pacing.scale_in_window.secs() / self.step.secs()) as usize).min(MAX_HORIZON),
            plain_window: PLAIN_WINDOW.steps(self.step).min(60),
            favourite,
        }
    }
}

impl FromStr for Choice {
    type Err = UnknownModel;

    fn from_str(text: &str) -> Result<Self, UnknownModel> {
        match text {
            "auto" => Ok(Self::Auto),
            "none" => Ok(Self::None),
            name => name.parse().map(Self::Named),
        }
    }
}

impl fmt::Display for Choice {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Auto => out.write_str("auto"),
            Self::None => out.write_str("none"),
            Self::Named(model) => model.fmt(out),
        }
    }
}

/// A forecast allocates this many values, so a saved model cannot be trusted with it.
pub(super) fn saved_horizon<'de, D: serde::Deserializer<'de>>(input: D) -> Result<usize, D::Error> {
    crate::bounded::count::<_, MAX_HORIZON>(input)
}
