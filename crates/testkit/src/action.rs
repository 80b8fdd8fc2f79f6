//! The steps of a test.

use tierstack_core::{Span, WriteFlags};

/// One step of a test. Addresses count sectors, and are folded into the working set, so any
/// sequence is valid on any device.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// Makes everything so far durable.
    Flush,
    /// Writes a pattern that no other write has.
    Write {
        /// The first sector.
        sector: u64,
        /// How many sectors.
        count: u64,
        /// FUA and hints.
        flags: WriteFlags,
    },
    /// Writes a run of zeroes.
    WriteZeroes {
        /// The first sector.
        sector: u64,
        /// How many sectors.
        count: u64,
    },
    /// Reads, and checks what is read.
    Read {
        /// The first sector.
        sector: u64,
        /// How many sectors.
        count: u64,
    },
    /// Trims.
    Trim {
        /// The first sector.
        sector: u64,
        /// How many sectors.
        count: u64,
    },
    /// Lets time pass.
    Idle(Span),
    /// Issues the next request without waiting for those before it to complete.
    Overlap,
    /// Issues the next request for this much later, and goes on without waiting for it or for that
    /// time, as a layer does whose request depends on something else.
    Postdate(Span),
    /// Sends `Event::Drain`, which must also make everything durable.
    Drain,
    /// Many random requests, to reach cleaning and garbage collection in one step.
    Churn {
        /// How many.
        requests: u32,
        /// Which.
        seed: u64,
    },
    /// Cuts the power, recovers, and checks every sector.
    Cut {
        /// Media operations of the following steps to let pass first; `None` cuts now.
        after: Option<u64>,
        /// Media operations of the recovery to let pass before a second cut.
        during_recovery: Option<u64>,
        /// Decides what survives.
        seed: u64,
    },
    /// Makes the media's timing erratic from here on, so that operations overtake each other.
    Jitter {
        /// Decides the delays.
        seed: u64,
    },
    /// Cuts the power at an instant that has passed, recovers, and checks every sector. What was
    /// issued for later has then not happened. A stack that acts on a power failure is cut now.
    CutEarlier {
        /// How many of the instants to go back at which a change was issued or a request completed.
        instants: u64,
        /// Decides what survives.
        seed: u64,
    },
    /// Drops the stack and opens it again while the media stay on, as after `kill -9`. What they
    /// had not made durable is still there, and a later cut may yet take it. It does nothing to a
    /// stack that keeps flushed data in memory.
    Restart {
        /// Media operations of the following steps to let pass first.
        after: u64,
    },
    /// Fails a media operation. Until the next cut any call may fail, but none may lie.
    Fail {
        /// Media operations to let pass first.
        after: u64,
    },
    /// Flushes, cuts, and flips bits in metadata. Recovery must give the right data or
    /// `ErrorKind::Corrupt`.
    Damage {
        /// Picks the bits.
        seed: u64,
    },
    /// Cuts the power and formats the media again.
    Reformat {
        /// Media operations after which a first attempt to format is cut.
        interrupt_after: Option<u64>,
    },
}
