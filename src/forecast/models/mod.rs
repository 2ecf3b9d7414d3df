//! One file a model, and one line here.

#[cfg(feature = "burn")]
mod ame_wpc;
mod arima;
#[cfg(feature = "burn")]
mod attention_lstm;
#[cfg(feature = "burn")]
mod bilstm;
pub mod esdnn;
mod floor;
#[cfg(feature = "burn")]
mod gru_ed;
mod knn;
mod linear;
#[cfg(feature = "burn")]
mod mag_d;
#[cfg(feature = "burn")]
mod recurrent;
mod seasonal;
#[cfg(test)]
mod tests;
mod trailing;

use seasonal::Seasonal;
use trailing::Trailing;

use super::any_model::AnyModel;
#[cfg(feature = "burn")]
use super::network::Neural;

/// Words that may follow a model's name, as in `attention-lstm:deep,scroll`: at most one from each group.
pub type Variants = &'static [&'static [&'static str]];

/// A model that only a build with Burn has. Every build knows its name, so that all have the same CRDs.
macro_rules! with_burn {
    ($model:expr) => {
        cfg_select! {
            feature = "burn" => Some(&$model),
            _ => None,
        }
    };
}

pub static MODELS: &[(&str, Variants, Option<&dyn AnyModel>)] = &[
    ("last", &[], Some(&Trailing::Last)),
    ("peak", &[], Some(&Trailing::Peak)),
    ("mean", &[], Some(&Trailing::Mean)),
    ("floor", &[], Some(&floor::Floor)),
    ("seasonal", &[], Some(&Seasonal::Typical)),
    ("seasonal-rise", &[], Some(&Seasonal::Rise)),
    ("seasonal-peak", &[], Some(&Seasonal::Envelope)),
    ("linear", &[&["relative"]], Some(&linear::Linear)),
    ("arima", &[], Some(&arima::Arima)),
    ("knn", &[], Some(&knn::Knn)),
    ("ame-wpc", &[&["basic"], &["11-classes", "17-classes"], &["no-confidence"]], with_burn!(ame_wpc::AmeWpc)),
    ("esdnn", &[&["own"]], Some(&esdnn::EsDnnModel)),
    ("rnn", &[], with_burn!(Neural::<recurrent::Rnn>::MODEL)),
    ("gru", &[], with_burn!(Neural::<recurrent::Gru>::MODEL)),
    ("lstm", &[], with_burn!(Neural::<recurrent::Lstm>::MODEL)),
    ("gru-ed", &[], with_burn!(Neural::<gru_ed::GruEncoderDecoder>::MODEL)),
    (
        "attention-lstm",
        &[&["deep"], &["no-attention"], &["scroll"]],
        with_burn!(Neural::<attention_lstm::AttentionLstm>::MODEL),
    ),
    ("bilstm", &[&["segments"]], with_burn!(Neural::<bilstm::BiLstm>::MODEL)),
    ("mag-d", &[&["one-input", "two-inputs"]], with_burn!(mag_d::MagD)),
];
