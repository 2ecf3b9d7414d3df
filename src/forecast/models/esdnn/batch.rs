//! Runs the shipped network. All scalers share its weights, so on a GPU whatever they ask for at once is one batch.

use std::sync::{LazyLock, Mutex, OnceLock, PoisonError, mpsc};

use burn::tensor::{Device, Tensor, TensorData};

use super::{
    EsDnn,
    features::{CHANNELS, OUTPUTS, WINDOW},
};
use crate::forecast::{
    Compute, Unfit,
    network::{Dropout, Network, Shape, build, weights},
};

/// Little-endian `f32`, in the order of `weights::read`. `make pretrain` writes them.
static WEIGHTS: &[u8] = include_bytes!("weights.bin");
const UNITS: usize = 56;
/// A larger batch would outgrow the CPU's cache, or the buffer that WebGPU promises.
const MOST_ON_CPU: usize = 64;
const MOST_ON_GPU: usize = 4_096;

type Outputs = Vec<[f32; OUTPUTS]>;

pub fn shape() -> Shape {
    Shape { window: WINDOW, channels: CHANNELS, outputs: OUTPUTS, units: UNITS, centred: true, variants: Vec::new() }
}

/// `inputs` is `[forecasts, WINDOW, CHANNELS]`.
pub fn run(inputs: Vec<f32>, compute: &Compute) -> Result<Outputs, Unfit> {
    static ON_CPU: LazyLock<Option<EsDnn>> = LazyLock::new(|| load(&Device::flex()));
    // A process has one GPU.
    static ON_GPU: OnceLock<Option<EsDnn>> = OnceLock::new();
    static QUEUE: ForecastQueue = ForecastQueue::new();

    let on = |device: &Device, inputs: &[f32]| match *device == Device::flex() {
        true => Some(forward(ON_CPU.as_ref()?, inputs, MOST_ON_CPU, device)),
        false => Some(forward(ON_GPU.get_or_init(|| load(device)).as_ref()?, inputs, MOST_ON_GPU, device)),
    };
    let work = |inputs: &[f32]| {
        compute.run(|device| on(device, inputs))?.ok_or_else(|| Unfit::Failed("the weights do not fit".to_owned()))
    };
    if compute.has_gpu() { QUEUE.submit(inputs, work) } else { work(&inputs) }
}

fn load(device: &Device) -> Option<EsDnn> {
    let weights: Vec<f32> = WEIGHTS.as_chunks().0.iter().map(|bytes| f32::from_le_bytes(*bytes)).collect();
    build(&shape(), &weights, device)
}

fn forward(network: &EsDnn, inputs: &[f32], most: usize, device: &Device) -> Outputs {
    let batch = |inputs: &[f32]| {
        let data = TensorData::new(inputs.to_vec(), [inputs.len() / (WINDOW * CHANNELS), WINDOW, CHANNELS]);
        weights::numbers(network.forward(Tensor::from_data(data, device), &mut Dropout::Off)).as_chunks().0.to_vec()
    };
    inputs.chunks(most * WINDOW * CHANNELS).flat_map(batch).collect()
}

/// Whoever gets the device takes along all that has been asked for meanwhile. Nobody waits for company.
pub struct ForecastQueue {
    waiting: Mutex<Vec<Request>>,
    device: Mutex<()>,
}

type Request = (Vec<f32>, mpsc::Sender<Result<Outputs, Unfit>>);

impl ForecastQueue {
    pub const fn new() -> Self {
        Self { waiting: Mutex::new(Vec::new()), device: Mutex::new(()) }
    }

    pub fn submit(&self, inputs: Vec<f32>, work: impl Fn(&[f32]) -> Result<Outputs, Unfit>) -> Result<Outputs, Unfit> {
        let (reply, answer) = mpsc::channel();
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner).push((inputs, reply));
        let _device = self.device.lock().unwrap_or_else(PoisonError::into_inner);
        if let Ok(taken_along) = answer.try_recv() {
            return taken_along;
        }
        let requests = std::mem::take(&mut *self.waiting.lock().unwrap_or_else(PoisonError::into_inner));
        let all: Vec<f32> = requests.iter().flat_map(|(inputs, _)| inputs).copied().collect();
        let mut outputs = work(&all).map(Vec::into_iter);
        for (inputs, reply) in requests {
            let own = outputs.as_mut().map(|outputs| outputs.take(inputs.len() / (WINDOW * CHANNELS)).collect());
            // Each asker waits for the device, and so is still there.
            let _ = reply.send(own.map_err(|why| why.clone()));
        }
        answer.try_recv().unwrap_or_else(|_| Err(Unfit::Failed("the batch was lost".to_owned())))
    }

    #[cfg(test)]
    pub fn waiting(&self) -> usize {
        self.waiting.lock().unwrap().len()
    }
}
