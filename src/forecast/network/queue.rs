//! Trainings that wait for the GPU. Those that have gathered while it was busy are taken together.

use std::{
    any::TypeId,
    collections::VecDeque,
    panic::{AssertUnwindSafe, catch_unwind, resume_unwind},
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, mpsc},
};

use super::Job;
use crate::forecast::compute::panic_message;

/// No job waits for company: the thread of the first in line trains its like too, as soon as the GPU is free.
#[derive(Default)]
pub struct Queue {
    state: Mutex<State>,
    moved: Condvar,
}

#[derive(Default)]
struct State {
    waiting: VecDeque<Entry>,
    is_busy: bool,
}

/// The type of a network, or `None` for one that cannot be stacked.
type Kind = Option<TypeId>;

struct Entry {
    network: Kind,
    job: Arc<Job>,
    /// The weights, or the message of a panic.
    outcome: mpsc::Sender<Result<Vec<f32>, String>>,
}

impl Queue {
    /// Blocks until the job is trained, by this thread or another. A panic in `train` reaches every job that it had.
    pub fn submit(&self, network: Kind, job: &Arc<Job>, train: impl FnOnce(&[&Job]) -> Vec<Vec<f32>>) -> Vec<f32> {
        let (sender, receiver) = mpsc::channel();
        if let Some(stack) = self.await_turn(Entry { network, job: job.clone(), outcome: sender }) {
            let jobs: Vec<&Job> = stack.iter().map(|entry| &*entry.job).collect();
            let outcomes = match catch_unwind(AssertUnwindSafe(|| train(&jobs))) {
                Ok(weights) => weights.into_iter().map(Ok).collect(),
                Err(panic) => vec![Err(panic_message(&*panic)); stack.len()],
            };
            self.state().is_busy = false;
            self.moved.notify_all();
            stack.iter().zip(outcomes).for_each(|(entry, outcome)| _ = entry.outcome.send(outcome));
        }
        let outcome = receiver.recv().unwrap_or_else(|error| Err(error.to_string()));
        outcome.unwrap_or_else(|why| resume_unwind(Box::new(why)))
    }

    /// The entries for this thread to train, or `None` once another has taken its entry.
    fn await_turn(&self, entry: Entry) -> Option<Vec<Entry>> {
        let job = entry.job.clone();
        let place = |state: &State| state.waiting.iter().position(|entry| Arc::ptr_eq(&entry.job, &job));
        let mut state = self.state();
        state.waiting.push_back(entry);
        let must_wait = |state: &mut State| place(state).is_some_and(|place| place > 0 || state.is_busy);
        let mut state = self.moved.wait_while(state, must_wait).unwrap_or_else(PoisonError::into_inner);
        place(&state)?;
        state.is_busy = true;
        Some(state.take_first_and_its_like())
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn take_first_and_its_like(&mut self) -> Vec<Entry> {
        let mut stack: Vec<Entry> = Vec::new();
        for entry in std::mem::take(&mut self.waiting) {
            let fits = |first: &Entry| {
                let is_same_kind = first.network.is_some() && first.network == entry.network;
                let is_alike = is_same_kind && first.job.keeps_step_with(&entry.job);
                is_alike && stack.len() < first.job.most_stacked()
            };
            if stack.first().is_none_or(fits) { stack.push(entry) } else { self.waiting.push_back(entry) }
        }
        stack
    }
}

#[cfg(test)]
mod tests {
    use std::thread;

    use super::*;
    use crate::forecast::network::{Shape, plan::Plan};

    fn job(seed: u64, window: usize) -> Arc<Job> {
        let shape = Shape { window, channels: 1, outputs: 1, units: 32, centred: true, variants: Vec::new() };
        let (inputs, targets) = (vec![0.0; 100 * window], vec![0.0; 100]);
        Arc::new(Job {
            shape,
            plan: Plan::operator(1, true),
            seed,
            budget: Default::default(),
            start: None,
            inputs,
            targets,
        })
    }

    /// Lines the jobs up behind one that keeps the GPU busy. Returns what each got, and the sizes of the stacks.
    fn behind_a_busy_gpu(jobs: &[(Kind, Arc<Job>)], broken_seed: u64) -> (Vec<Option<f32>>, Vec<usize>) {
        let queue = &Queue::default();
        let sizes = &Mutex::new(Vec::new());
        let train = move |jobs: &[&Job]| {
            sizes.lock().unwrap().push(jobs.len());
            assert!(jobs.iter().all(|job| job.seed != broken_seed), "device lost");
            jobs.iter().map(|job| vec![job.seed as f32]).collect()
        };
        let outcomes = thread::scope(|scope| {
            let mut threads = Vec::new();
            queue.submit(None, &job(0, 16), |_| {
                for (network, job) in jobs {
                    threads.push(scope.spawn(move || queue.submit(*network, job, train)[0]));
                    while queue.state().waiting.len() < threads.len() {
                        thread::yield_now();
                    }
                }
                vec![Vec::new()]
            });
            threads.into_iter().map(|thread| thread.join().ok()).collect()
        });
        (outcomes, sizes.lock().unwrap().clone())
    }

    #[test]
    fn like_jobs_are_trained_together_and_each_gets_its_own_weights() {
        let one = Some(TypeId::of::<u8>());
        let other = Some(TypeId::of::<u16>());
        let jobs = [(one, job(1, 16)), (one, job(2, 20)), (other, job(3, 16)), (one, job(4, 16)), (one, job(5, 20))];
        assert_eq!(behind_a_busy_gpu(&jobs, 0), ([1.0, 2.0, 3.0, 4.0, 5.0].map(Some).to_vec(), vec![2, 2, 1]));
        assert_eq!(behind_a_busy_gpu(&[(None, job(1, 16)), (None, job(2, 16))], 0).1, [1, 1]);
    }

    #[test]
    fn no_stack_outgrows_a_buffer() {
        for (window, sizes) in [(16, [64, 6]), (48, [50, 20])] {
            let jobs: Vec<_> = (1..=70).map(|seed| (Some(TypeId::of::<u8>()), job(seed, window))).collect();
            assert_eq!(behind_a_busy_gpu(&jobs, 0).1, sizes);
        }
    }

    #[test]
    fn a_failure_reaches_its_whole_stack_and_no_other() {
        let jobs = [job(1, 16), job(2, 20), job(3, 16)].map(|job| (Some(TypeId::of::<u8>()), job));
        assert_eq!(behind_a_busy_gpu(&jobs, 3).0, [None, Some(2.0), None]);
    }
}
