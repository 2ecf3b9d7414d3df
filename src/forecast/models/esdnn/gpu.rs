//! Runs the shipped network on a GPU. All scalers share its weights, so whatever they ask for at once is one batch.

use std::sync::{Mutex, OnceLock, PoisonError, mpsc};

use burn::tensor::{Device, Tensor, TensorData};

use super::{
    EsDnn,
    features::{CHANNELS, WINDOW},
    network::shipped_shape,
    shipped::{self, Outputs, WEIGHTS},
};
use crate::forecast::{
    Compute, Unfit,
    network::{Dropout, Network, build, weights},
};

/// A larger batch would outgrow the buffer that WebGPU promises.
const MAX_BATCH: usize = 4_096;

/// `inputs` is `[forecasts, WINDOW, CHANNELS]`.
pub fn run(inputs: Vec<f32>, compute: &Compute) -> Result<Outputs, Unfit> {
    // A process has one GPU.
    static NETWORK: OnceLock<Option<EsDnn>> = OnceLock::new();
    static QUEUE: ForecastQueue = ForecastQueue::new();

    let on = |device: &Device, inputs: &[f32]| {
        if *device == Device::flex() {
            return Some(shipped::forward(inputs));
        }
        Some(forward(NETWORK.get_or_init(|| load(device)).as_ref()?, inputs, device))
    };
    QUEUE.submit(inputs, |inputs| {
        compute.run(|device| on(device, inputs))?.ok_or_else(|| Unfit::Failed("the weights do not fit".to_owned()))
    })
}

pub fn load(device: &Device) -> Option<EsDnn> {
    build(&shipped_shape(), &WEIGHTS, device)
}

pub fn forward(network: &EsDnn, inputs: &[f32], device: &Device) -> Outputs {
    let batch = |inputs: &[f32]| {
        let data = TensorData::new(inputs.to_vec(), [inputs.len() / (WINDOW * CHANNELS), WINDOW, CHANNELS]);
        weights::numbers(network.forward(Tensor::from_data(data, device), &mut Dropout::Off)).as_chunks().0.to_vec()
    };
    inputs.chunks(MAX_BATCH * WINDOW * CHANNELS).flat_map(batch).collect()
}

/// Whoever gets the device takes along all that has been asked for meanwhile. Nobody waits for company.
struct ForecastQueue {
    waiting: Mutex<Vec<Request>>,
    device: Mutex<()>,
}

type Request = (Vec<f32>, mpsc::Sender<Result<Outputs, Unfit>>);

impl ForecastQueue {
    const fn new() -> Self {
        Self { waiting: Mutex::new(Vec::new()), device: Mutex::new(()) }
    }

    fn submit(&self, inputs: Vec<f32>, work: impl Fn(&[f32]) -> Result<Outputs, Unfit>) -> Result<Outputs, Unfit> {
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
}

#[cfg(test)]
mod tests {
    use super::{super::features::OUTPUTS, *};

    #[test]
    fn what_is_asked_while_the_device_is_busy_is_one_batch_and_each_gets_its_own_answer() {
        let queue = ForecastQueue::new();
        let batches = Mutex::new(Vec::new());
        let work = |inputs: &[f32]| {
            let is_first = batches.lock().unwrap().is_empty();
            batches.lock().unwrap().push(inputs.len() / (WINDOW * CHANNELS));
            while is_first && batches.lock().unwrap()[0] + queue.waiting.lock().unwrap().len() < 8 {
                std::thread::yield_now();
            }
            Ok(inputs.chunks(WINDOW * CHANNELS).map(|input| [input[0]; OUTPUTS]).collect())
        };
        std::thread::scope(|scope| {
            for asker in (0..8_u8).map(f32::from) {
                let queue = &queue;
                scope.spawn(move || {
                    assert_eq!(queue.submit(vec![asker; WINDOW * CHANNELS], work), Ok(vec![[asker; OUTPUTS]]))
                });
            }
        });
        assert!(batches.into_inner().unwrap().len() <= 2);
    }
}
