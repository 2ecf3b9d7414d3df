//! The operator outlives a panic, so no other rule need show one.

use std::{cell::Cell, panic, sync::Once};

thread_local!(static LATEST: Cell<Option<String>> = const { Cell::new(None) });

/// The latest panic of this thread, which runs all of a world's tasks, during `play`.
pub fn during<T>(play: impl FnOnce() -> T) -> (T, Option<String>) {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            LATEST.set(Some(panic.to_string()));
            usual(panic);
        }));
    });
    LATEST.take();
    (play(), LATEST.take())
}

#[test]
fn a_panic_that_is_caught_is_noticed_once() {
    let (_, noticed) = during(|| panic::catch_unwind(|| panic!("out of range")));
    assert!(noticed.unwrap().contains("out of range") && during(|| ()).1.is_none());
}
