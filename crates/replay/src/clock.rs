//! When each request is issued.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use tierstack_core::{Span, Time};
use tierstack_trace::Pacing;

#[derive(Debug)]
pub(crate) struct Clock {
    pacing: Pacing,
    speed: f64,
    start: Time,
    /// The last request's time in its source, its issue and its completion.
    recorded: Time,
    issued: Time,
    completed: Time,
    outstanding: BinaryHeap<Reverse<Time>>,
}

impl Clock {
    pub(crate) fn new(pacing: Pacing, speed: f64, start: Time) -> Self {
        let outstanding = BinaryHeap::new();
        Self {
            pacing,
            speed,
            start,
            recorded: Time::ZERO,
            issued: start,
            completed: start,
            outstanding,
        }
    }

    #[inline]
    fn scaled(&self, span: Span) -> Span {
        if self.speed == 1.0 {
            span
        } else {
            Span::from_nanos((span.as_nanos() as f64 / self.speed).round() as u64)
        }
    }

    /// When the next request is due, which its source gives the time `recorded`. A queue still
    /// holds `held` requests, whose completions may bring that forward; `None` waits for one.
    #[inline(always)]
    pub(crate) fn due(&self, recorded: Time, held: usize) -> Option<Time> {
        let due = match self.pacing {
            Pacing::Gaps if held > 0 => return None,
            Pacing::Gaps => self.completed + self.scaled(recorded - self.recorded),
            Pacing::Saturate { .. } if self.is_saturated(held) => self.outstanding.peek()?.0,
            Pacing::Saturate { .. } => self.issued,
            _ => self.start + self.scaled(recorded - Time::ZERO),
        };
        Some(self.issued.max(due))
    }

    #[inline]
    fn is_saturated(&self, held: usize) -> bool {
        matches!(self.pacing, Pacing::Saturate { depth } if self.outstanding.len() + held >= depth as usize)
    }

    /// Issues the next request when it is [due](Self::due), and returns that time.
    #[inline(always)]
    pub(crate) fn issue(&mut self, recorded: Time, held: usize) -> Time {
        (self.recorded, self.issued) = (recorded, self.due(recorded, held).unwrap_or(self.issued));
        if self.is_saturated(held) {
            self.outstanding.pop();
        }
        self.issued
    }

    pub(crate) fn last_issue(&self) -> Time {
        self.issued
    }

    #[inline]
    pub(crate) fn complete(&mut self, done: Time) {
        self.completed = done;
        if matches!(self.pacing, Pacing::Saturate { .. }) {
            self.outstanding.push(Reverse(done));
        }
    }
}
