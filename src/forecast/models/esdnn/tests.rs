use jiff::tz::TimeZone;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::{features::reach, made_up::MadeUp, *};
use crate::{
    forecast::model::Peak,
    series::{History, Span, stats},
};

fn noisy_days(step: Span, unit: f32) -> History {
    let day = Span::DAY.steps(step);
    let random = &mut StdRng::seed_from_u64(1);
    let wave = |bin: usize| 10.0 + 5.0 * (bin as f32 / day as f32 * std::f32::consts::TAU).sin();
    let loads = (0..4 * day).map(|bin| unit * wave(bin) * random.random_range(0.95..1.05)).collect();
    History::from_channels(step, 0, loads, Vec::new())
}

#[test]
fn its_quantiles_hold_on_loads_that_it_was_not_trained_on_from_the_first_samples_and_at_any_horizon() {
    // The weights come from seed 0.
    let random = &mut StdRng::seed_from_u64(1);
    let loads: Vec<MadeUp> = (0..150).map(|_| MadeUp::draw(random)).collect();
    for (horizon, lengths) in [(4, 3..30), (4, 500..800), (24, 500..800), (120, 500..700)] {
        let mut above = Vec::new();
        for load in loads.iter().cycle().take(1_500) {
            let len = random.random_range(lengths.clone());
            let model = Pretrained::new(horizon, &load.seasons(len, horizon));
            let forecast = model.forecast_with_peak(load.history.past(&TimeZone::UTC).until(len));
            let peak = stats::peak(stats::seen(&load.history.load()[len..len + reach(horizon)]));
            above.extend(forecast.zip(peak).map(|(forecast, peak)| forecast.peak.unwrap().0.map(|bound| peak > bound)));
        }
        for (index, tail) in Peak::TAILS.into_iter().enumerate() {
            let share = stats::mean(above.iter().map(|above| f32::from(above[index]))).unwrap();
            assert!((0.3 * tail..1.5 * tail + 0.02).contains(&share), "{horizon}, {lengths:?}: {share} for {tail}");
        }
    }
}

#[test]
fn the_unit_of_the_load_makes_no_difference() {
    let [cores, bytes] = [1.0, 1e9].map(|unit| {
        let history = noisy_days(Span::minutes(5), unit);
        let forecast = Pretrained::new(3, &[288]).forecast_with_peak(history.past(&TimeZone::UTC)).unwrap();
        forecast.peak.unwrap().exceeded_by(0.01) / unit
    });
    assert!((10.0..12.0).contains(&cores) && (cores - bytes).abs() < 0.01, "{cores} and {bytes}");
}

#[test]
#[cfg(feature = "burn")]
fn pretraining_repeats_itself_and_makes_weights_that_fit_and_are_small() {
    let [first, again] = [(); 2].map(|()| pretrain(2, 7, &Compute::default()).unwrap());
    assert!(first == again && first.len() == include_bytes!("weights.bin").len() && first.len() < 1 << 20);
    let weights: Vec<f32> = first.as_chunks().0.iter().map(|bytes| f32::from_le_bytes(*bytes)).collect();
    assert!(
        crate::forecast::network::build::<EsDnn>(&network::shipped_shape(), &weights, &burn::tensor::Device::flex())
            .is_some()
    );
}

#[test]
#[cfg(feature = "wgpu")]
fn the_direct_forward_pass_gives_what_burn_does_on_the_cpu_and_on_the_gpu() {
    use crate::forecast::DeviceChoice;

    let random = &mut StdRng::seed_from_u64(1);
    // A lone forecast takes a path of its own, and 70 take two batches.
    for forecasts in [1, 70] {
        let values = forecasts * features::WINDOW * features::CHANNELS;
        let inputs: Vec<f32> = (0..values).map(|_| random.random_range(-3.0..3.0)).collect();
        let direct = shipped::forward(&inputs).concat();
        for (choice, tolerance) in [(DeviceChoice::Cpu, 1e-6), (DeviceChoice::Gpu, 1e-3)] {
            let device = Compute::open(choice).unwrap().device();
            let burn = gpu::forward(&gpu::load(&device).unwrap(), &inputs, &device).concat();
            assert_eq!([direct.len(), burn.len()], [forecasts * features::OUTPUTS; 2]);
            let gaps = direct.iter().zip(&burn).map(|(direct, burn)| (direct - burn).abs());
            assert_eq!(
                gaps.filter(|gap| gap.is_nan() || *gap > tolerance).count(),
                0,
                "{choice:?}: {direct:?} and {burn:?}"
            );
        }
    }
}

#[test]
#[cfg(feature = "wgpu")]
fn a_batch_on_the_gpu_gives_what_the_cpu_does_and_serves_only_the_history_that_it_was_made_from() {
    let gpu = Compute::open(crate::forecast::DeviceChoice::Gpu).unwrap();
    let history = noisy_days(Span::minutes(5), 1.0);
    let other = noisy_days(Span::minutes(15), 1.0);
    let zone = TimeZone::UTC;
    let past = history.past(&zone);
    let lengths = (300..340).collect::<Vec<_>>();
    let [prepared, plain] = [(); 2].map(|()| Pretrained::new(3, &[288]));
    prepared.prepare(past, &lengths, &gpu);

    let elsewhere = other.past(&zone).until(300);
    assert_eq!((prepared.forecast(elsewhere), prepared.waiting()), (plain.forecast(elsewhere), 40));
    for len in lengths {
        let [on_gpu, on_cpu] = [&prepared, &plain].map(|model| {
            let Forecast { path, peak } = model.forecast_with_peak(past.until(len)).unwrap();
            [path, peak.unwrap().0.into()].concat()
        });
        assert!(on_gpu.iter().zip(&on_cpu).all(|(gpu, cpu)| (gpu - cpu).abs() < 1e-3), "{on_gpu:?} and {on_cpu:?}");
    }
    assert_eq!(prepared.waiting(), 0);
}
