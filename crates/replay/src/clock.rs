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

    /// The issue time of the next request, which its source gives the time `recorded`.
    #[inline]
    pub(crate) fn issue(&mut self, recorded: Time) -> Time {
        let due = match self.pacing {
            Pacing::Gaps => self.completed + self.scaled(recorded - self.recorded),
            Pacing::Saturate { depth } if self.outstanding.len() < depth as usize => self.issued,
            Pacing::Saturate { .. } => self.outstanding.pop().map_or(self.issued, |first| first.0),
            _ => self.start + self.scaled(recorded - Time::ZERO),
        };
        (self.recorded, self.issued) = (recorded, self.issued.max(due));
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
