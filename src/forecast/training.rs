//! Training as a value: taken from a predictor, run on any thread, and handed back.

use super::{
    Choice, Fitted, Method, ModelName, Preparation, Settings, TrainingBudget, TrainingSet, Unfit,
    contest::{Candidate, Contest, ContestRules},
};
use crate::series::{Bin, History, Past, seasons};

pub struct Training {
    pub(super) edition: u64,
    pub(super) settings: Settings,
    pub(super) rules: ContestRules,
    pub(super) history: History,
    pub(super) contest: Contest,
    /// Whether to build the contest's record afresh from the history.
    pub(super) replay: bool,
}

pub struct Trained {
    pub(super) edition: u64,
    /// The bin after the last one studied.
    pub(super) until: Bin,
    pub(super) horizon: usize,
    pub(super) field: Field,
    pub(super) replayed: Option<Contest>,
}

#[derive(Clone)]
pub(super) struct Field {
    pub seasons: Vec<usize>,
    pub fits: Vec<(Candidate, Option<Fitted>)>,
    pub unfit: Vec<(ModelName, Unfit)>,
}

impl Trained {
    /// The same fits for another predictor that sees the same bins at the same time. Each forecast is then made once.
    pub fn share(&mut self) -> Self {
        self.field.fits.iter_mut().filter_map(|(_, fit)| fit.as_mut()).for_each(Fitted::remember_latest);
        Self { field: self.field.clone(), replayed: None, ..*self }
    }

    /// Models whose training went wrong, as opposed to those still waiting for history.
    pub fn failures(&self) -> impl Iterator<Item = &(ModelName, Unfit)> {
        self.field.unfit.iter().filter(|(_, why)| matches!(why, Unfit::Failed(_) | Unfit::NotInThisBuild))
    }
}

impl Training {
    pub fn is_replay(&self) -> bool {
        self.replay
    }

    /// One that overruns its budget starts again with the default models, whose cost has a bound.
    pub fn run(mut self, method: &Method) -> Trained {
        let method = &Method { interim: !self.replay, compute: method.compute.with_a_core(), ..method.clone() };
        let trained = self.attempt(method);
        if !method.budget.is_spent() {
            return trained;
        }
        let asked = self.settings.models(false);
        (self.settings.choice, self.settings.candidates) = (Choice::Auto, Vec::new());
        let mut trained =
            self.attempt(&Method { budget: TrainingBudget { until: None, ..method.budget.clone() }, ..method.clone() });
        let why = "it takes too long; choose fewer candidates, a shorter forecast.history or a longer step";
        let left_out = asked.into_iter().filter(|model| !self.settings.models(false).contains(model));
        trained.field.unfit.extend(left_out.map(|model| (model, Unfit::Failed(why.to_owned()))));
        trained
    }

    fn attempt(&self, method: &Method) -> Trained {
        let past = self.history.past(&self.settings.zone);
        let replayed = self.replay.then(|| self.replay(past, method));
        let field = self.fit(past, replayed.as_ref().unwrap_or(&self.contest), method);
        Trained { edition: self.edition, until: self.history.end(), horizon: self.rules.horizon, field, replayed }
    }

    /// Replays the later history as if it were arriving, so that the contest starts with an out-of-sample record.
    fn replay(&self, past: Past<'_>, method: &Method) -> Contest {
        let length = (past.len() * 2 / 3).min(self.rules.memory as usize);
        let start = past.len() - length;
        let mut contest = self.contest.restarted();
        let mut prepared_until = start;
        for len in (start..past.len()).take_while(|_| !method.budget.is_spent()) {
            if len == start || len == start + length / 2 {
                let field = self.fit(past.until(len), &contest, method);
                contest.enter(field.fits, field.seasons);
                prepared_until = len;
            }
            if len == prepared_until {
                let refit = if len < start + length / 2 { start + length / 2 } else { past.len() };
                prepared_until = refit.min(len + method.compute.forecast_batch());
                Preparation::of(&contest, len + 1..prepared_until + 1).run(past, &method.compute);
            }
            contest.step(past.until(len + 1), past.len() - len - 1, &self.rules);
        }
        contest
    }

    fn fit(&self, past: Past<'_>, contest: &Contest, method: &Method) -> Field {
        let horizon = self.rules.horizon;
        let seasons = seasons::find(past.load(), &self.settings.season_bins(), horizon);
        let mut fits = Vec::new();
        let mut unfit = Vec::new();
        for model in self.settings.models(past.channels() > 1) {
            for span in model.spans(horizon, &seasons).into_iter().take_while(|_| !method.budget.is_spent()) {
                let candidate = Candidate { model: model.clone(), span };
                let training_set = TrainingSet { past, horizon, seasons: &seasons, span, variants: &[], method };
                let fit = model.fit(training_set, contest.fitted(&candidate));
                fits.push((candidate, fit.map_err(|why| unfit.push((model.clone(), why))).ok()));
            }
        }
        Field { seasons, fits, unfit }
    }
}
