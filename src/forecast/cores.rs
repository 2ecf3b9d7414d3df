//! Turns on the CPU. Many trainings are under way to fill a GPU, and those that do not wait for it must not all compute.

use std::{
    num::NonZeroUsize,
    sync::{Condvar, Mutex, PoisonError},
};

pub fn cpus() -> usize {
    std::thread::available_parallelism().map_or(1, NonZeroUsize::get)
}

#[derive(Debug)]
pub struct Cores {
    free: Mutex<usize>,
    freed: Condvar,
}

/// Given back when dropped.
#[derive(Debug)]
pub struct Core<'a>(&'a Cores);

impl Default for Cores {
    fn default() -> Self {
        Self::new(cpus())
    }
}

impl Cores {
    fn new(count: usize) -> Self {
        Self { free: Mutex::new(count), freed: Condvar::new() }
    }

    /// Blocks until one is free.
    pub fn take(&self) -> Core<'_> {
        self.acquire();
        Core(self)
    }

    fn acquire(&self) {
        let free = self.free.lock().unwrap_or_else(PoisonError::into_inner);
        *self.freed.wait_while(free, |free| *free == 0).unwrap_or_else(PoisonError::into_inner) -= 1;
    }

    fn release(&self) {
        *self.free.lock().unwrap_or_else(PoisonError::into_inner) += 1;
        self.freed.notify_one();
    }
}

impl Core<'_> {
    /// Lets another thread have it during `wait`, which must not panic.
    pub fn lend<T>(&self, wait: impl FnOnce() -> T) -> T {
        self.0.release();
        let outcome = wait();
        self.0.acquire();
        outcome
    }
}

impl Drop for Core<'_> {
    fn drop(&mut self) {
        self.0.release();
    }
}

#[cfg(test)]
mod tests {
    use std::{
        sync::{
            Barrier,
            atomic::{AtomicUsize, Ordering::SeqCst},
        },
        thread,
    };

    use super::*;

    #[test]
    fn all_can_wait_at_once_while_only_a_few_compute() {
        let cores = Cores::new(2);
        let all_waiting = Barrier::new(16);
        let computing = AtomicUsize::new(0);
        let compute = || {
            let others = computing.fetch_add(1, SeqCst);
            (0..100).for_each(|_| thread::yield_now());
            computing.fetch_sub(1, SeqCst);
            others
        };
        let train = || {
            let core = cores.take();
            let before = compute();
            core.lend(|| all_waiting.wait());
            before.max(compute())
        };
        let most_others = thread::scope(|scope| [(); 16].map(|()| scope.spawn(train)).map(|it| it.join().unwrap()));
        assert!(most_others.iter().all(|others| *others < 2), "{most_others:?}");
        assert_eq!(*cores.free.lock().unwrap(), 2);
    }
}
