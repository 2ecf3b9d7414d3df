//! One file a model, and one line here.

mod ame_wpc;
mod arima;
mod attention_lstm;
mod bilstm;
pub mod esdnn;
mod floor;
mod gru_ed;
mod knn;
mod linear;
mod mag_d;
mod recurrent;
mod seasonal;
#[cfg(test)]
mod tests;
mod trailing;

use seasonal::Seasonal;
use trailing::Trailing;

use super::{any_model::AnyModel, network::Neural};

pub static MODELS: &[(&str, &dyn AnyModel)] = &[
    ("last", &Trailing::Last),
    ("peak", &Trailing::Peak),
    ("mean", &Trailing::Mean),
    ("floor", &floor::Floor),
    ("seasonal", &Seasonal::Typical),
    ("seasonal-rise", &Seasonal::Rise),
    ("seasonal-peak", &Seasonal::Envelope),
    ("linear", &linear::Linear),
    ("arima", &arima::Arima),
    ("knn", &knn::Knn),
    ("ame-wpc", &ame_wpc::AmeWpc),
    ("esdnn", &esdnn::EsDnnModel),
    ("rnn", &Neural::<recurrent::Rnn>::MODEL),
    ("gru", &Neural::<recurrent::Gru>::MODEL),
    ("lstm", &Neural::<recurrent::Lstm>::MODEL),
    ("gru-ed", &Neural::<gru_ed::GruEncoderDecoder>::MODEL),
    ("attention-lstm", &Neural::<attention_lstm::AttentionLstm>::MODEL),
    ("bilstm", &Neural::<bilstm::BiLstm>::MODEL),
    ("mag-d", &mag_d::MagD),
];
