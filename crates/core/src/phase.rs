//! Labels for what a layer is doing, so that a crash test can say where its cuts landed.

use std::cell::Cell;
use std::marker::PhantomData;

thread_local! {
    static CURRENT: Cell<Option<&'static str>> = const { Cell::new(None) };
}

/// Labels the media operations that this thread issues until the guard is dropped.
///
/// ```
/// use tierstack_core::Phase;
///
/// let cleaning = Phase::enter("cleaning");
/// assert_eq!(Phase::current(), Some("cleaning"));
/// drop(cleaning);
/// assert_eq!(Phase::current(), None);
/// ```
#[derive(Debug)]
#[must_use = "the phase ends when the guard is dropped"]
pub struct Phase {
    outer: Option<&'static str>,
    not_send: PhantomData<*const ()>,
}

impl Phase {
    /// Starts a phase inside the current one.
    pub fn enter(name: &'static str) -> Self {
        Self { outer: CURRENT.replace(Some(name)), not_send: PhantomData }
    }

    /// The innermost phase that this thread is in.
    pub fn current() -> Option<&'static str> {
        CURRENT.get()
    }
}

impl Drop for Phase {
    fn drop(&mut self) {
        CURRENT.set(self.outer);
    }
}
