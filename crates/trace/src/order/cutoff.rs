//! Stops reading a trace in time order soon after the end of its window.

use tierstack_core::{Span, Time};

use super::MAX_GAP;
use crate::reader::{ReadLog, Reader};
use crate::{Request, TraceError};

/// How many requests past the window must also be in order before the rest is trusted to be.
const LOOKAHEAD: u64 = 1 << 16;

/// Yields recorded requests until no later one can be expected before `until`. One request out
/// of order shows that this cannot be known, and then all are yielded.
pub(crate) struct Cutoff<'a> {
    recorded: Box<dyn Reader + 'a>,
    /// None without a window, and after a request out of order.
    until: Option<Span>,
    previous: Option<Time>,
    /// Repaired time since the first request, as the timeline will have it.
    clock: Span,
    /// Requests past the window.
    beyond: u64,
    stopped: bool,
}

impl<'a> Cutoff<'a> {
    pub(crate) fn new(recorded: Box<dyn Reader + 'a>, until: Option<Span>) -> Self {
        Self { recorded, until, previous: None, clock: Span::ZERO, beyond: 0, stopped: false }
    }

    /// Whether part of the trace was left unread.
    pub(crate) fn stopped(&self) -> bool {
        self.stopped
    }

    fn follow(&mut self, batch: &[Request], until: Span) {
        for request in batch {
            let previous = self.previous.replace(request.time).unwrap_or(request.time);
            if request.time < previous {
                (self.until, self.beyond) = (None, 0);
                return;
            } else if request.time - previous <= MAX_GAP {
                self.clock += request.time - previous;
            }
            self.beyond += u64::from(self.clock >= until);
        }
    }
}

impl Reader for Cutoff<'_> {
    fn fill(&mut self, batch: &mut Vec<Request>, log: &mut ReadLog) -> Result<(), TraceError> {
        self.stopped |= self.beyond >= LOOKAHEAD;
        if self.stopped {
            return Ok(());
        }
        match self.recorded.fill(batch, log) {
            // Damaged compressed data casts doubt on what came before, but a bad record does not.
            Err(TraceError::Record { .. }) if self.beyond > 0 => self.stopped = true,
            outcome => outcome?,
        }
        if let Some(until) = self.until {
            self.follow(batch, until);
        }
        Ok(())
    }
}
