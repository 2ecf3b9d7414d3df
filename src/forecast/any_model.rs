//! Models and forecasters as trait objects.

use std::{any::Any, sync::Arc};

use serde::Serialize;

use super::model::{Forecaster, Model, TrainingSet, Unfit};

/// `Model` without its associated type, so that models fit in one list.
pub trait AnyModel: Sync {
    fn spans(&self, horizon: usize, seasons: &[usize]) -> Vec<usize>;
    fn fit(&self, training_set: TrainingSet<'_>, previous: Option<&dyn Any>) -> Result<Arc<dyn AnyForecaster>, Unfit>;
    fn load(&self, saved: &[u8]) -> postcard::Result<Arc<dyn AnyForecaster>>;
}

pub trait AnyForecaster: Forecaster + Any {
    fn save(&self) -> postcard::Result<Vec<u8>>;
}

impl<M: Model> AnyModel for M {
    fn spans(&self, horizon: usize, seasons: &[usize]) -> Vec<usize> {
        Model::spans(self, horizon, seasons)
    }

    fn fit(&self, training_set: TrainingSet<'_>, previous: Option<&dyn Any>) -> Result<Arc<dyn AnyForecaster>, Unfit> {
        Ok(Arc::new(Model::fit(self, training_set, previous.and_then(<dyn Any>::downcast_ref))?))
    }

    fn load(&self, saved: &[u8]) -> postcard::Result<Arc<dyn AnyForecaster>> {
        Ok(Arc::new(postcard::from_bytes::<M::Fitted>(saved)?))
    }
}

impl<F: Forecaster + Serialize> AnyForecaster for F {
    fn save(&self) -> postcard::Result<Vec<u8>> {
        postcard::to_allocvec(self)
    }
}
