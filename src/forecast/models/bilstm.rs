//! A bidirectional LSTM (Shen and Hong): a weighted sum of both directions, a ReLU layer and a linear output.

use burn::{
    module::{Module, Param},
    tensor::Tensor,
};

use crate::forecast::{
    TrainingSet,
    network::{
        Cell, Dropout, Network, RandomSource, Shape,
        layers::{Bidirectional, Dense},
        plan::{Decay, Length, Loss, Plan, Scale},
    },
};

#[derive(Module, Debug)]
pub struct BiLstm {
    lstm: Bidirectional,
    /// The weight of each direction. The paper gives no values, so they are learned.
    blend: Param<Tensor<3>>,
    hidden: Dense,
    output: Dense,
}

impl Network for BiLstm {
    fn paper(training_set: &TrainingSet<'_>) -> Plan {
        Plan {
            window: if training_set.has("segments") { 64 } else { 24 },
            units: 128,
            scale: Scale::Standard,
            channels: 1,
            batch: 128,
            length: Length::Epochs(90),
            rate: 1e-3,
            decay: Decay::Stepped,
            loss: Loss::Squared,
            dropout: 0.01,
            penalty: 0.0,
            clip: Some(5.0),
            patience: Some(10),
        }
    }

    fn new(shape: &Shape, random: &mut RandomSource) -> Self {
        Self {
            lstm: Bidirectional::new(Cell::Lstm, shape.channels, shape.units, random),
            blend: Param::from_tensor(Tensor::full([2, 1, 1], 0.5, random.device())),
            hidden: Dense::new(shape.window * shape.units, shape.units, random),
            output: Dense::new(shape.units, shape.outputs, random),
        }
    }

    fn forward(&self, windows: Tensor<3>, dropout: &mut Dropout<'_>) -> Tensor<2> {
        let [onward, backward] = self.lstm.states(windows);
        let states = onward * self.blend.val().narrow(0, 0, 1) + backward * self.blend.val().narrow(0, 1, 1);
        self.output.forward(dropout.apply(self.hidden.forward_rectified(states.flatten(1, 2))))
    }
}
