//! esDNN (Xu et al., 2022): a causal convolution, a GRU, and two dense layers.

use burn::{
    module::Module,
    tensor::{Tensor, activation::silu},
};

use super::{
    features::{CHANNELS, OUTPUTS, WINDOW},
    shipped::{DENSE_UNITS, FILTER_WIDTH, FILTERS, GRU_UNITS},
};
use crate::forecast::{
    TrainingSet,
    network::{
        Cell, Dropout, Network, RandomSource, Shape,
        layers::{CausalConvolution, Dense, Recurrent},
        plan::Plan,
    },
};

/// The shape of the network that ships.
pub fn shipped_shape() -> Shape {
    Shape {
        window: WINDOW,
        channels: CHANNELS,
        outputs: OUTPUTS,
        units: GRU_UNITS,
        centred: true,
        variants: Vec::new(),
    }
}

#[derive(Module, Debug)]
pub struct EsDnn {
    convolution: CausalConvolution,
    gru: Recurrent,
    hidden: Dense,
    output: Dense,
}

impl Network for EsDnn {
    const STACKS: bool = true;

    fn paper(_: &TrainingSet<'_>) -> Plan {
        Plan::esdnn()
    }

    fn new(shape: &Shape, random: &mut RandomSource) -> Self {
        Self {
            convolution: CausalConvolution::new(shape.channels, FILTERS, FILTER_WIDTH, random),
            gru: Recurrent::new(Cell::Gru, FILTERS, shape.units, random),
            hidden: Dense::new(shape.units, DENSE_UNITS, random),
            output: Dense::new(DENSE_UNITS, shape.outputs, random),
        }
    }

    fn forward(&self, windows: Tensor<3>, dropout: &mut Dropout<'_>) -> Tensor<2> {
        let state = self.gru.last_state(self.convolution.forward(windows));
        self.output.forward(dropout.apply(silu(self.hidden.forward(state))))
    }
}
