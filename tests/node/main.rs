//! The operator's image and chart on a real kubelet, and the walls around that kubelet.

mod getting_started;
mod resizing;
mod scaling;
mod store;
#[path = "../support/mod.rs"]
mod support;
mod survey;
mod traces;
#[path = "../../benches/node/verdict.rs"]
mod verdict;
mod verdicts;
mod walls;

use std::{
    io::Write,
    sync::{Mutex, MutexGuard, PoisonError},
};

/// The right to run a real node, which one test has at a time. Without root there is none.
fn turn() -> Option<MutexGuard<'static, ()>> {
    static TURN: Mutex<()> = Mutex::new(());
    if support::is_root() {
        return Some(TURN.lock().unwrap_or_else(PoisonError::into_inner));
    }
    assert!(!std::env::var("CI").is_ok_and(|ci| ci == "true"), "a real node needs root, and CI may not skip it");
    let thread = std::thread::current();
    let notice = format!("SKIPPED {}: a real node needs root\n", thread.name().unwrap_or_default());
    // The test harness would hide what `eprintln!` prints.
    std::io::stderr().write_all(notice.as_bytes()).unwrap();
    None
}
