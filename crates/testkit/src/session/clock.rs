//! When the host issues its requests.

use tierstack_core::{Span, Time};

#[derive(Debug)]
pub(super) struct HostClock {
    /// Nothing more is issued before this.
    present: Time,
    /// The time for which the last request was issued.
    issued: Time,
    /// When the requests that the host waits for will have completed, and when all will.
    quiet_at: Time,
    all_done: Time,
    /// Whether the next request waits for none, and for how much later it is issued.
    overlaps: bool,
    postponement: Span,
}

impl HostClock {
    pub(super) fn new(now: Time) -> Self {
        let (overlaps, postponement) = (false, Span::ZERO);
        Self { present: now, issued: now, quiet_at: now, all_done: now, overlaps, postponement }
    }

    pub(super) fn issued(&self) -> Time {
        self.issued
    }

    pub(super) fn overlap(&mut self) {
        self.overlaps = true;
    }

    pub(super) fn postdate(&mut self, span: Span) {
        self.postponement = span;
    }

    pub(super) fn idle(&mut self, span: Span) {
        (self.quiet_at, self.overlaps, self.postponement) =
            (self.quiet_at + span, false, Span::ZERO);
    }

    /// Makes the next request wait for the postdated ones too, unless it overlaps.
    pub(super) fn await_all(&mut self) {
        (self.quiet_at, self.postponement) = (self.all_done.max(self.quiet_at), Span::ZERO);
    }

    /// The time that has come, and the time for which the next request is issued.
    pub(super) fn next_request(&mut self) -> (Time, Time) {
        if !std::mem::take(&mut self.overlaps) {
            self.present = self.quiet_at;
        }
        self.issued = self.present + std::mem::take(&mut self.postponement);
        self.all_done = self.all_done.max(self.issued);
        (self.present, self.issued)
    }

    pub(super) fn completed(&mut self, done: Time) {
        self.all_done = self.all_done.max(done);
        if self.issued == self.present {
            self.quiet_at = self.quiet_at.max(done);
        }
    }
}
