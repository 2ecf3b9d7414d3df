//! The hyperparameters of a training.

const MAX_INTERIM_EPOCHS: usize = 4;

#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    pub window: usize,
    pub units: usize,
    pub scale: Scale,
    /// How many channels of the history are read, the load included.
    pub channels: usize,
    pub batch: usize,
    pub length: Length,
    pub rate: f64,
    pub decay: Decay,
    pub loss: Loss,
    pub dropout: f32,
    /// The L2 penalty on the weights.
    pub penalty: f32,
    /// The largest norm of all gradients together.
    pub clip: Option<f32>,
    /// Stop after this many epochs without a better loss on held-out examples.
    pub patience: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scale {
    /// Differences from the last value, with seasonal profiles as further channels.
    Centred,
    MinMax(f32, f32),
    Standard,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Length {
    Epochs(usize),
    Steps(usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Decay {
    None,
    Cosine,
    /// To a tenth after each third of the training.
    Stepped,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Loss {
    Huber(f32),
    Squared,
    /// With the quantile that each output is to be.
    Pinball(Vec<f32>),
}

impl Plan {
    /// The esDNN paper's set-up. It leaves the width, the length and the rate open; at 1e-3, 60 epochs are too few.
    pub fn esdnn() -> Self {
        Self {
            window: 30,
            units: 32,
            scale: Scale::MinMax(0.0, 1.0),
            channels: usize::MAX,
            batch: 72,
            length: Length::Epochs(60),
            rate: 4e-3,
            decay: Decay::Cosine,
            loss: Loss::Huber(1.0),
            dropout: 0.2,
            penalty: 0.0,
            clip: None,
            patience: None,
        }
    }

    /// What the operator does for every network: a short training, and a shorter one from earlier weights.
    pub fn operator(horizon: usize, warm: bool) -> Self {
        let (steps, rate) = if warm { (48, 2e-3) } else { (200, 6e-3) };
        let window = (horizon + 8).clamp(16, 48);
        Self { window, scale: Scale::Centred, length: Length::Steps(steps), rate, penalty: 3e-4, ..Self::esdnn() }
    }

    /// A young history is trained on again so soon that a long training would be wasted.
    pub fn shorten_for(&mut self, bins: usize) {
        if let Length::Steps(steps) = &mut self.length {
            *steps = (*steps).min(1 + MAX_INTERIM_EPOCHS * bins / self.batch);
        }
    }

    /// `progress` runs from 0 to 1.
    pub fn rate_at(&self, progress: f64) -> f64 {
        self.rate
            * match self.decay {
                Decay::None => 1.0,
                Decay::Cosine => (1.0 + (progress * std::f64::consts::PI).cos()) / 2.0,
                Decay::Stepped => 0.1_f64.powf((progress * 3.0).floor()),
            }
    }
}
