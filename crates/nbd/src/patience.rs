//! How long a connection waits for its client.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// The longest wait between two looks at whether the server is closing.
pub(crate) const NAP: Duration = Duration::from_millis(50);
/// How long a closing server goes on with any one thing.
pub(crate) const GRACE: Duration = Duration::from_secs(1);

/// The allowance of one direction of a connection.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Patience<'a> {
    stall_timeout: Duration,
    closing: &'a AtomicBool,
    /// All the waiting since the server began to close.
    overtime: Duration,
}

impl<'a> Patience<'a> {
    pub(crate) fn new(stall_timeout: Duration, closing: &'a AtomicBool) -> Self {
        Self { stall_timeout, closing, overtime: Duration::ZERO }
    }

    pub(crate) fn is_closing(&self) -> bool {
        self.closing.load(Ordering::Relaxed)
    }

    /// Repeats `call`, which waits for a [`NAP`] at most, until it gets somewhere. `WouldBlock`
    /// means that the client has stalled.
    pub(crate) fn persist<T>(&mut self, mut call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
        use io::ErrorKind::{Interrupted, WouldBlock};
        let mut stalled: Option<Instant> = None;
        while self.overtime < GRACE {
            let began = self.is_closing().then(Instant::now);
            let result = call();
            self.overtime += began.map_or(Duration::ZERO, |began| began.elapsed());
            if !result.as_ref().is_err_and(|error| matches!(error.kind(), WouldBlock | Interrupted))
            {
                return result;
            } else if stalled.get_or_insert_with(Instant::now).elapsed() >= self.stall_timeout {
                break;
            }
        }
        Err(WouldBlock.into())
    }
}
