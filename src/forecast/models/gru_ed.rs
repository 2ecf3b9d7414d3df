//! A GRU encoder-decoder, a baseline of Zhu et al.: the encoder's last state is the decoder's input at every step.

use burn::{module::Module, tensor::Tensor};

use super::attention_lstm::AttentionLstm;
use crate::forecast::{
    TrainingSet,
    network::{
        Cell, Dropout, Network, RandomSource, Shape,
        layers::{Dense, Recurrent},
        plan::Plan,
    },
};

#[derive(Module, Debug)]
pub struct GruEncoderDecoder {
    encoder: Recurrent,
    decoder: Recurrent,
    output: Dense,
    steps: usize,
}

impl Network for GruEncoderDecoder {
    const STACKS: bool = true;

    fn paper(training_set: &TrainingSet<'_>) -> Plan {
        AttentionLstm::paper(training_set)
    }

    fn new(shape: &Shape, random: &mut RandomSource) -> Self {
        Self {
            encoder: Recurrent::new(Cell::Gru, shape.channels, shape.units, random),
            decoder: Recurrent::new(Cell::Gru, shape.units, shape.units, random),
            output: Dense::new(shape.units, 1, random),
            steps: shape.outputs,
        }
    }

    fn forward(&self, windows: Tensor<3>, dropout: &mut Dropout<'_>) -> Tensor<2> {
        let context = dropout.apply(self.encoder.last_state(windows));
        self.output.forward_each(self.decoder.states(context.unsqueeze_dim(1).repeat_dim(1, self.steps))).flatten(1, 2)
    }
}
