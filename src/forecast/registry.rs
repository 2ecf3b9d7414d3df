//! Models by name.

use std::{
    any::Any,
    fmt,
    panic::AssertUnwindSafe,
    str::FromStr,
    sync::{Arc, Mutex, PoisonError},
};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

use super::{
    Compute,
    any_model::{AnyForecaster, AnyModel},
    model::{Forecast, TrainingSet, Unfit},
    models::{MODELS, Variants},
};
use crate::series::{Bin, Past};

/// The variant of esDNN that is trained on the load, as only Burn can.
const TRAINED_HERE: &str = "own";

/// A model and its variants, as a user names them.
#[derive(Clone, PartialEq, Eq, Debug, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct ModelName {
    index: usize,
    variants: Vec<&'static str>,
}

impl ModelName {
    pub fn all() -> impl Iterator<Item = Self> {
        (0..MODELS.len()).map(|index| Self { index, variants: Vec::new() })
    }

    pub fn base(&self) -> &'static str {
        MODELS[self.index].0
    }

    /// The variant that learns from the load and its covariates, if this model comes trained.
    pub fn trained_here(&self) -> Option<Self> {
        (self.base() == "esdnn" && self.variants.is_empty()).then(|| Self { variants: vec![TRAINED_HERE], ..*self })
    }

    /// Fails, and names the build to use, if this build lacks the model.
    pub fn require(&self) -> Result<(), Unfit> {
        self.model().map(drop)
    }

    pub fn known_variants(&self) -> Variants {
        MODELS[self.index].1
    }

    pub fn spans(&self, horizon: usize, seasons: &[usize]) -> Vec<usize> {
        // A model that the build lacks enters once, so that its fit can say why it fails.
        self.model().map_or_else(|_| vec![0], |model| model.spans(horizon, seasons))
    }

    /// A panic in a numeric library counts as one failed training, not as the end of the process.
    pub fn fit(&self, training_set: TrainingSet<'_>, previous: Option<&Fitted>) -> Result<Fitted, Unfit> {
        let model = self.model()?;
        let training_set = TrainingSet { variants: &self.variants, ..training_set };
        let previous = previous.map(|fitted| fitted.forecaster.as_ref() as &dyn Any);
        let fit = std::panic::catch_unwind(AssertUnwindSafe(|| model.fit(training_set, previous)));
        let forecaster = fit.map_err(|panic| Unfit::Failed(super::compute::panic_message(&*panic)))??;
        Ok(Fitted { name: self.clone(), forecaster, latest: None })
    }

    fn model(&self) -> Result<&'static dyn AnyModel, Unfit> {
        if self.variants.contains(&TRAINED_HERE) && !cfg!(feature = "burn") {
            return Err(Unfit::NotInThisBuild);
        }
        MODELS[self.index].2.ok_or(Unfit::NotInThisBuild)
    }
}

#[derive(Debug, thiserror::Error)]
pub enum UnknownModel {
    #[error("no model is named {0:?}; choose from {all}", all = ModelName::all().map(|name| name.base()).collect::<Vec<_>>().join(", "))]
    Name(String),
    #[error("{model} has no variant {variant:?}; it has [{}]", known.concat().join(", "))]
    Variant { model: &'static str, variant: String, known: Variants },
    #[error("{model} cannot be both {}; choose one", rivals.join(" and "))]
    Rivals { model: &'static str, rivals: Vec<&'static str> },
}

impl FromStr for ModelName {
    type Err = UnknownModel;

    fn from_str(text: &str) -> Result<Self, UnknownModel> {
        let (base, variants) = text.split_once(':').unwrap_or((text, ""));
        let mut name =
            Self::all().find(|name| name.base() == base).ok_or_else(|| UnknownModel::Name(base.to_owned()))?;
        let model = name.base();
        let known = name.known_variants();
        let asked: Vec<&str> = variants.split_terminator(',').collect();
        if let Some(&variant) = asked.iter().find(|variant| !known.concat().contains(variant)) {
            return Err(UnknownModel::Variant { model, variant: variant.to_owned(), known });
        }
        for group in known {
            let chosen: Vec<_> = group.iter().copied().filter(|variant| asked.contains(variant)).collect();
            if chosen.len() > 1 {
                return Err(UnknownModel::Rivals { model, rivals: chosen });
            }
            name.variants.extend(chosen);
        }
        Ok(name)
    }
}

impl fmt::Display for ModelName {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.variants.as_slice() {
            [] => out.write_str(self.base()),
            variants => write!(out, "{}:{}", self.base(), variants.join(",")),
        }
    }
}

impl TryFrom<String> for ModelName {
    type Error = UnknownModel;

    fn try_from(text: String) -> Result<Self, UnknownModel> {
        text.parse()
    }
}

impl From<ModelName> for String {
    fn from(name: ModelName) -> Self {
        name.to_string()
    }
}

/// A trained model of any kind. Its forecasts are finite and never negative.
#[derive(Clone)]
pub struct Fitted {
    name: ModelName,
    forecaster: Arc<dyn AnyForecaster>,
    /// The latest forecast, which clones share.
    latest: Option<Arc<Mutex<Latest>>>,
}

#[derive(Default)]
struct Latest {
    /// The end of the past that it was made from.
    from: Option<Bin>,
    forecast: Option<Forecast>,
}

impl Fitted {
    pub fn forecast(&self, past: Past<'_>) -> Option<Forecast> {
        let forecast = || {
            let Forecast { path, peak } = self.forecaster.forecast_with_peak(past)?;
            Some(Forecast { path: plausible(path)?, peak: peak.filter(|peak| peak.0.iter().all(|it| it.is_finite())) })
        };
        let Some(latest) = &self.latest else { return forecast() };
        let mut latest = latest.lock().unwrap_or_else(PoisonError::into_inner);
        if latest.from != Some(past.end()) {
            *latest = Latest { from: Some(past.end()), forecast: forecast() };
        }
        latest.forecast.clone()
    }

    pub fn prepare(&self, past: Past<'_>, lengths: &[usize], compute: &Compute) {
        self.forecaster.prepare(past, lengths, compute);
    }

    /// Keeps the latest forecast, for clones that all forecast from the same history.
    pub fn remember_latest(&mut self) {
        self.latest.get_or_insert_default();
    }

    pub fn forecast_each(
        &self,
        past: Past<'_>,
        lengths: &[usize],
        compute: &Compute,
    ) -> Result<Vec<Option<Vec<f32>>>, Unfit> {
        Ok(self
            .forecaster
            .forecast_each(past, lengths, compute)?
            .into_iter()
            .map(|path| path.and_then(plausible))
            .collect())
    }

    pub fn saved_size(&self) -> usize {
        self.forecaster.save().map_or(0, |saved| saved.len())
    }
}

fn plausible(path: Vec<f32>) -> Option<Vec<f32>> {
    path.into_iter().map(|load| load.is_finite().then_some(load.max(0.0))).collect()
}

impl Serialize for Fitted {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        (&self.name, self.forecaster.save().map_err(serde::ser::Error::custom)?).serialize(out)
    }
}

impl<'de> Deserialize<'de> for Fitted {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let (name, saved) = <(ModelName, Vec<u8>)>::deserialize(input)?;
        let model = name.model().map_err(D::Error::custom)?;
        Ok(Self { forecaster: model.load(&saved).map_err(D::Error::custom)?, name, latest: None })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn variants_are_put_in_order_and_must_agree() {
        let parse = |text: &str| text.parse().map_or_else(|why: UnknownModel| why.to_string(), ModelName::into);
        assert_eq!(parse("attention-lstm:scroll,deep,scroll"), "attention-lstm:deep,scroll");
        assert_eq!(parse("mag-d:deep"), r#"mag-d has no variant "deep"; it has [one-input, two-inputs]"#);
        assert_eq!(
            parse("ame-wpc:17-classes,basic,11-classes"),
            "ame-wpc cannot be both 11-classes and 17-classes; choose one"
        );
    }
}
