//! An LSTM encoder-decoder with general attention (Zhu et al., 2019). Each prediction is the decoder's next input.

use burn::{
    module::{Module, Param},
    tensor::{
        Tensor,
        activation::{relu, sigmoid, softmax},
    },
};

use crate::forecast::{
    TrainingSet,
    network::{
        Cell, Dropout, Network, RandomSource, Shape,
        layers::{Dense, Recurrent},
        plan::{Decay, Length, Loss, Plan, Scale},
    },
};

#[derive(Module, Debug)]
pub struct AttentionLstm {
    encoders: Vec<Recurrent>,
    /// The gates of each decoder layer, from its input and its state side by side.
    decoders: Vec<Dense>,
    /// The attention layer. Without it, the context is the encoder's last state.
    attention: Option<Param<Tensor<2>>>,
    hidden: Vec<PRelu>,
    output: Dense,
    steps: usize,
    /// Whether the output goes through a sigmoid, which suits scaled levels only.
    bounded: bool,
}

#[derive(Module, Debug)]
struct PRelu {
    dense: Dense,
    slope: Param<Tensor<2>>,
}

impl PRelu {
    fn new(inputs: usize, outputs: usize, random: &mut RandomSource) -> Self {
        Self {
            dense: Dense::new(inputs, outputs, random),
            slope: Param::from_tensor(Tensor::full([1, 1], 0.25, random.device())),
        }
    }

    fn forward(&self, input: Tensor<2>) -> Tensor<2> {
        let linear = self.dense.forward(input);
        let positive = relu(linear.clone());
        positive.clone() + (linear - positive) * self.slope.val()
    }
}

impl Network for AttentionLstm {
    fn paper(_: &TrainingSet<'_>) -> Plan {
        Plan {
            window: 18,
            units: 64,
            scale: Scale::MinMax(0.1, 0.9),
            channels: 1,
            batch: 128,
            length: Length::Steps(1_500),
            rate: 1e-3,
            decay: Decay::Cosine,
            loss: Loss::Huber(1.35),
            dropout: 0.0,
            penalty: 1e-6,
            clip: None,
            patience: None,
        }
    }

    fn new(shape: &Shape, random: &mut RandomSource) -> Self {
        let units = shape.units;
        let layers = 0..if shape.has("deep") { 3 } else { 1 };
        Self {
            encoders: layers
                .clone()
                .map(|layer| Recurrent::new(Cell::Lstm, if layer == 0 { shape.channels } else { units }, units, random))
                .collect(),
            decoders: layers.map(|layer| Dense::new(2 * units + usize::from(layer == 0), 4 * units, random)).collect(),
            attention: (!shape.has("no-attention"))
                .then(|| Param::from_tensor(random.uniform([units, units], (units as f32).sqrt().recip()))),
            hidden: vec![PRelu::new(units, units / 2, random), PRelu::new(units / 2, units / 4, random)],
            output: Dense::new(units / 4, 1, random),
            steps: shape.outputs,
            bounded: !shape.centred,
        }
    }

    fn forward(&self, windows: Tensor<3>, _: &mut Dropout<'_>) -> Tensor<2> {
        let last_step =
            |sequence: &Tensor<3>| -> Tensor<2> { sequence.clone().narrow(1, sequence.dims()[1] - 1, 1).flatten(1, 2) };
        let mut prediction = last_step(&windows).narrow(1, 0, 1);
        let mut encoded = windows;
        let mut states = Vec::new();
        for encoder in &self.encoders {
            encoded = encoder.states(encoded);
            states.push((last_step(&encoded), last_step(&encoded).zeros_like()));
        }
        let summary = last_step(&encoded);
        let mut top = last_step(&encoded);

        let mut predictions = Vec::new();
        for _ in 0..self.steps {
            let context = self
                .attention
                .as_ref()
                .map_or_else(|| summary.clone(), |weights| attend(top.clone().matmul(weights.val()), &encoded));
            top = Tensor::cat(vec![prediction, context], 1);
            for (gates, (state, memory)) in self.decoders.iter().zip(&mut states) {
                (*state, *memory) = lstm_step(gates.forward(Tensor::cat(vec![top, state.clone()], 1)), memory.clone());
                top = state.clone();
            }
            let linear =
                self.output.forward(self.hidden.iter().fold(top.clone(), |values, layer| layer.forward(values)));
            prediction = if self.bounded { sigmoid(linear) } else { linear };
            predictions.push(prediction.clone());
        }
        Tensor::cat(predictions, 1)
    }
}

/// The encoder's states, weighted by how well each matches the query.
fn attend(query: Tensor<2>, encoded: &Tensor<3>) -> Tensor<2> {
    let scores = query.unsqueeze_dim(1).matmul(encoded.clone().swap_dims(1, 2));
    softmax(scores, 2).matmul(encoded.clone()).flatten(1, 2)
}

fn lstm_step(gates: Tensor<2>, memory: Tensor<2>) -> (Tensor<2>, Tensor<2>) {
    let units = memory.dims()[1];
    let [input, forget, new, output] = [0, 1, 2, 3].map(|gate| gates.clone().narrow(1, gate * units, units));
    let memory = sigmoid(forget) * memory + sigmoid(input) * new.tanh();
    (sigmoid(output) * memory.clone().tanh(), memory)
}
