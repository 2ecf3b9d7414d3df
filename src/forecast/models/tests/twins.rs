//! The models against other implementations' numbers, which `make twins` regenerates.

use burn::tensor::{Tensor, TensorData};
use serde::Deserialize;
use serde_json::Value;

use crate::{
    forecast::{
        Compute, DeviceChoice, Method, ModelName, TrainingSet,
        models::{attention_lstm, bilstm, esdnn, gru_ed, mag_d, recurrent},
        network::{Dropout, Network, Shape, build, weights::numbers},
    },
    series::{History, Span},
};

fn fixture<T: for<'de> Deserialize<'de>>(name: &str) -> T {
    let text = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/twins.json")).unwrap();
    T::deserialize(&serde_json::from_str::<Value>(&text).unwrap()[name]).unwrap()
}

fn assert_close(name: &str, ours: &[f32], theirs: &[f32], tolerance: f32) {
    assert_eq!(ours.len(), theirs.len(), "{name}");
    assert!(
        ours.iter().zip(theirs).all(|(ours, theirs)| (ours - theirs).abs() <= tolerance),
        "{name}: {ours:?} against {theirs:?}"
    );
}

fn assert_matches_pytorch<N: Network>(name: &str) {
    #[derive(Deserialize)]
    struct Twin {
        shape: Shape,
        weights: Vec<f32>,
        input: Vec<f32>,
        output: Vec<f32>,
    }
    let Twin { shape, weights, input, output } = fixture(name);
    for choice in std::iter::once(DeviceChoice::Cpu).chain(cfg!(feature = "wgpu").then_some(DeviceChoice::Gpu)) {
        let device = Compute::open(choice).unwrap().device();
        let windows = Tensor::from_data(TensorData::new(input.clone(), [2, shape.window, shape.channels]), &device);
        let ours = build::<N>(&shape, &weights, &device).expect(name).forward(windows, &mut Dropout::Off);
        assert_close(&format!("{name} on {choice:?}"), &numbers(ours), &output, 2e-5);
    }
}

#[test]
fn every_network_matches_its_pytorch_twin_on_both_backends() {
    assert_matches_pytorch::<recurrent::Rnn>("rnn");
    assert_matches_pytorch::<recurrent::Gru>("gru");
    assert_matches_pytorch::<recurrent::Lstm>("lstm");
    assert_matches_pytorch::<esdnn::EsDnn>("esdnn");
    assert_matches_pytorch::<gru_ed::GruEncoderDecoder>("gru-ed");
    assert_matches_pytorch::<bilstm::BiLstm>("bilstm");
    assert_matches_pytorch::<mag_d::ClusterNetwork>("mag-d");
    for name in ["attention-lstm", "attention-lstm:deep", "attention-lstm:no-attention"] {
        assert_matches_pytorch::<attention_lstm::AttentionLstm>(name);
    }
}

#[test]
fn arima_forecasts_as_statsmodels_does() {
    #[derive(Deserialize)]
    struct Twin {
        load: Vec<f32>,
        forecast: Vec<f32>,
    }
    let Twin { load, forecast } = fixture("arima");
    let history = History::from_channels(Span::minutes(5), 0, load, Vec::new());
    let zone = jiff::tz::TimeZone::UTC;
    let training_set = TrainingSet {
        past: history.past(&zone),
        horizon: 6,
        seasons: &[],
        span: 0,
        variants: &[],
        method: &Method::default(),
    };
    let ours = "arima"
        .parse::<ModelName>()
        .unwrap()
        .fit(training_set, None)
        .unwrap()
        .forecast(training_set.past)
        .unwrap()
        .path;
    // statsmodels maximises the exact likelihood, so the fits differ a little. The shocks have a spread of 1.
    assert_close("arima", &ours, &forecast, 0.03);
}
