//! The papers' plain baselines: one recurrent layer and a linear output.

use burn::{module::Module, tensor::Tensor};

use crate::forecast::{
    TrainingSet,
    network::{
        Cell, Dropout, Network, RandomSource, Shape,
        layers::{Dense, Recurrent},
        plan::Plan,
    },
};

macro_rules! plain_network {
    ($name:ident) => {
        #[derive(Module, Debug)]
        pub struct $name {
            recurrent: Recurrent,
            output: Dense,
        }

        impl Network for $name {
            const STACKS: bool = true;

            fn paper(_: &TrainingSet<'_>) -> Plan {
                Plan::esdnn()
            }

            fn new(shape: &Shape, random: &mut RandomSource) -> Self {
                Self {
                    recurrent: Recurrent::new(Cell::$name, shape.channels, shape.units, random),
                    output: Dense::new(shape.units, shape.outputs, random),
                }
            }

            fn forward(&self, windows: Tensor<3>, dropout: &mut Dropout<'_>) -> Tensor<2> {
                self.output.forward(dropout.apply(self.recurrent.last_state(windows)))
            }
        }
    };
}

plain_network!(Rnn);
plain_network!(Gru);
plain_network!(Lstm);
