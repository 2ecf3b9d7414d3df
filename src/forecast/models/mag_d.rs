//! MAG-D (Patel and Bedi, 2023): windows are clustered by shape, and each cluster has a network of its own.

use burn::{
    module::Module,
    tensor::{Tensor, activation::softmax},
};
use serde::{Deserialize, Serialize};

use crate::{
    forecast::{
        Compute, clustering,
        model::{Forecaster, Model, TrainingSet, Unfit},
        network::{
            Cell, Course, Dropout, Framing, Net, Network, RandomSource, Shape,
            layers::{Bidirectional, Dense},
            plan::{Decay, Length, Loss, Plan, Scale},
        },
    },
    series::Past,
};

/// A cluster with fewer windows than this learns from all of them.
const FEWEST_MEMBERS: usize = 64;

pub struct MagD;

#[derive(Serialize, Deserialize)]
pub struct Routed {
    centres: Vec<Vec<f32>>,
    /// One for each centre. All have the same framing.
    nets: Vec<Net<ClusterNetwork>>,
}

impl Model for MagD {
    type Fitted = Routed;

    fn fit(&self, training_set: TrainingSet<'_>, previous: Option<&Routed>) -> Result<Routed, Unfit> {
        let course = Course::new::<ClusterNetwork>(
            training_set,
            previous.and_then(|routed| routed.nets.first()).map(|net| &net.framing),
        )?;
        let shapes = course.origins.iter().map(|&len| load_shape(&course.framing, training_set.past.until(len)));
        let shapes: Vec<Vec<f32>> = shapes.collect::<Option<_>>().ok_or(Unfit::TooManyGaps)?;
        // Earlier weights are a sound start only for the clusters that they were trained on.
        let previous = if course.warm { previous } else { None };
        let centres = previous.map_or_else(|| clustering::centres(&shapes), |routed| routed.centres.clone());
        let homes: Vec<usize> = shapes.iter().map(|shape| clustering::nearest(&centres, shape)).collect();
        let teach = |cluster: usize| {
            let members: Vec<usize> =
                course.origins.iter().zip(&homes).filter(|(_, home)| **home == cluster).map(|(len, _)| *len).collect();
            let members = if members.len() < FEWEST_MEMBERS { &course.origins } else { &members };
            course.teach(members, previous.and_then(|routed| routed.nets.get(cluster)))
        };
        Ok(Routed { nets: (0..centres.len()).map(teach).collect::<Result<_, _>>()?, centres })
    }
}

fn load_shape(framing: &Framing, past: Past<'_>) -> Option<Vec<f32>> {
    Some(framing.input(past)?.into_iter().step_by(framing.channels()).collect())
}

impl Routed {
    fn route(&self, past: Past<'_>) -> Option<usize> {
        Some(clustering::nearest(&self.centres, &load_shape(&self.nets.first()?.framing, past)?))
    }
}

impl Forecaster for Routed {
    fn forecast(&self, past: Past<'_>) -> Option<Vec<f32>> {
        self.nets.get(self.route(past)?)?.forecast(past)
    }

    fn forecast_each(
        &self,
        past: Past<'_>,
        lengths: &[usize],
        compute: &Compute,
    ) -> Result<Vec<Option<Vec<f32>>>, Unfit> {
        let routes: Vec<_> = lengths.iter().map(|&len| self.route(past.until(len))).collect();
        let mut paths = vec![None; lengths.len()];
        for (cluster, net) in self.nets.iter().enumerate() {
            let (places, own): (Vec<usize>, Vec<usize>) = lengths
                .iter()
                .enumerate()
                .filter(|(place, _)| routes[*place] == Some(cluster))
                .map(|(place, len)| (place, *len))
                .unzip();
            places
                .into_iter()
                .zip(net.forecast_each(past, &own, compute)?)
                .for_each(|(place, path)| paths[place] = path);
        }
        Ok(paths)
    }
}

/// Three bidirectional GRU layers, a bidirectional LSTM, attention over time and two dense layers.
#[derive(Module, Debug)]
pub struct ClusterNetwork {
    grus: Vec<Bidirectional>,
    lstm: Bidirectional,
    score: Dense,
    hidden: Dense,
    output: Dense,
}

impl Network for ClusterNetwork {
    const STACKS: bool = true;

    fn paper(training_set: &TrainingSet<'_>) -> Plan {
        Plan {
            window: 24,
            units: 32,
            scale: Scale::MinMax(0.0, 1.0),
            channels: if training_set.has("one-input") {
                1
            } else if training_set.has("two-inputs") {
                2
            } else {
                usize::MAX
            },
            batch: 16,
            length: Length::Epochs(70),
            rate: 1e-3,
            decay: Decay::None,
            loss: Loss::Squared,
            dropout: 0.01,
            penalty: 0.0,
            clip: None,
            patience: Some(10),
        }
    }

    /// Each direction has half the units.
    fn new(shape: &Shape, random: &mut RandomSource) -> Self {
        let (units, half) = (shape.units, shape.units / 2);
        Self {
            grus: [shape.channels, half, half].map(|inputs| Bidirectional::new(Cell::Gru, inputs, half, random)).into(),
            lstm: Bidirectional::new(Cell::Lstm, half, half, random),
            score: Dense::new(units, 1, random),
            hidden: Dense::new(units, half, random),
            output: Dense::new(half, shape.outputs, random),
        }
    }

    fn forward(&self, windows: Tensor<3>, dropout: &mut Dropout<'_>) -> Tensor<2> {
        let features = self.grus.iter().fold(windows, |input, gru| {
            let [onward, backward] = gru.states(input);
            onward + backward
        });
        let states = Tensor::cat(self.lstm.states(features).into(), 2);
        let attention = softmax(self.score.forward_each(states.clone()).swap_dims(1, 2), 2);
        let context = attention.matmul(states).flatten(1, 2);
        self.output.forward(self.hidden.forward_rectified(dropout.apply(context)))
    }
}
