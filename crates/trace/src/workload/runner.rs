//! When one running job issues its next request.

use tierstack_core::{Op, Span, Time};

use super::generate::Pass;
use super::job::{Job, Limits};
use super::spec::{Cap, PerOp};
use crate::{Pacing, Request};

/// A job that only time can end is given up after this many requests at one instant, beyond those
/// that fill its queue.
pub(super) const MAX_AT_ONCE: u64 = 100_000;

/// What a job does at some moment.
pub(super) enum Step {
    Issue(Request),
    /// Nothing before this time, which is later.
    Sleep(Time),
    /// Nothing before one of its requests completes.
    Wait,
    Finish,
    /// It would go on for ever without any time passing.
    Stall,
}

pub(super) struct Runner<'a> {
    job: &'a Job,
    pass: Pass<'a>,
    /// `None` in an open loop.
    depth: Option<u32>,
    outstanding: u32,
    begun: Time,
    /// The end of its ramp, and of its runtime.
    pub(super) counted_from: Time,
    deadline: Time,
    ramping: bool,
    /// The rest of the present block, last first.
    rest: Vec<Request>,
    /// The direction of the next block, once that is chosen.
    chosen: Option<Op>,
    /// How much of the pauses has been taken.
    paused: Time,
    /// When each direction's rate allows its next request, in nanoseconds after `begun`.
    allowed: PerOp<f64>,
    is_capped: bool,
    /// The time of the last block, and how many came at that time.
    burst: (Time, u64),
}

impl<'a> Runner<'a> {
    pub(super) fn new(job: &'a Job, begun: Time) -> Self {
        let (mut pass, counted_from) = (job.stream(), begun + job.spec.ramp);
        pass.restart(Limits::NONE);
        Self {
            job,
            pass,
            depth: match job.pacing() {
                Pacing::Timed => None,
                Pacing::Gaps => Some(1),
                Pacing::Saturate { depth } => Some(depth),
            },
            outstanding: 0,
            begun,
            counted_from,
            deadline: counted_from + job.spec.runtime.unwrap_or(Span::MAX),
            ramping: true,
            rest: Vec::new(),
            chosen: None,
            paused: Time::ZERO,
            allowed: [0.0; 3],
            is_capped: job.spec.is_capped(),
            burst: (begun, 0),
        }
    }

    /// Whether it has to hear when its requests complete.
    pub(super) fn is_closed(&self) -> bool {
        self.depth.is_some()
    }

    pub(super) fn has_room(&self) -> bool {
        self.depth.is_none_or(|depth| self.outstanding < depth)
    }

    /// Whether the request that it issued last belongs to its ramp.
    pub(super) fn is_ramping(&self) -> bool {
        self.ramping
    }

    /// One request of a closed loop has completed.
    pub(super) fn release(&mut self) {
        self.outstanding = self.outstanding.saturating_sub(1);
    }

    pub(super) fn progress(&self, now: Time) -> f64 {
        let by_time = (now - self.begun).as_secs_f64() / (self.deadline - self.begun).as_secs_f64();
        by_time.max(self.pass.progress()).min(1.0)
    }

    #[inline]
    pub(super) fn step(&mut self, now: Time) -> Step {
        if !self.has_room() {
            return Step::Wait;
        } else if self.rest.is_empty()
            && let Some(hindrance) = self.next_block(now)
        {
            return hindrance;
        }
        let Some(request) = self.rest.pop() else { return Step::Finish };
        self.outstanding += u32::from(self.is_closed());
        Step::Issue(Request { time: now, ..request })
    }

    /// Puts what is to be issued at `now` into `rest`, which is nothing at the end of the job.
    #[inline]
    fn next_block(&mut self, now: Time) -> Option<Step> {
        if self.ramping && now >= self.counted_from {
            self.end_ramp();
        }
        if now >= self.deadline || self.pass.done() {
            self.pass.push_end(&mut self.rest);
            return None;
        }
        let due = match self.depth {
            None => self.arrival(),
            Some(_) if self.paused == self.pass.time() => now,
            // As in fio, a pause starts when the queue has emptied.
            Some(_) if self.outstanding > 0 => return Some(Step::Wait),
            Some(_) => {
                let before = std::mem::replace(&mut self.paused, self.pass.time());
                now + self.scaled(self.paused - before)
            }
        };
        if due > now {
            return Some(Step::Sleep(due.min(self.deadline)));
        }
        let op = self.chosen.take().unwrap_or_else(|| self.choose(now));
        if self.is_capped && self.allowed_at(op) > now {
            self.chosen = Some(op);
            return Some(Step::Sleep(self.allowed_at(op).min(self.deadline)));
        }
        self.burst = (now, if self.burst.0 == now { self.burst.1 + 1 } else { 1 });
        if self.burst.1 > MAX_AT_ONCE + u64::from(self.depth.unwrap_or(0)) && self.pass.is_endless()
        {
            return Some(Step::Stall);
        }
        let len = self.pass.push_block(op, &mut self.rest);
        self.rest.reverse();
        if self.is_capped {
            self.charge(op, len);
        }
        None
    }

    /// The job's limits count from here, and what its rates fell behind is not made up.
    fn end_ramp(&mut self) {
        self.ramping = false;
        self.pass.restart(self.job.limits);
        let ramp = self.job.spec.ramp.as_nanos() as f64;
        self.allowed = self.allowed.map(|allowed| allowed.max(ramp));
    }

    fn scaled(&self, span: Span) -> Span {
        match self.job.speed {
            1.0 => span,
            speed => Span::from_nanos((span.as_nanos() as f64 / speed).round() as u64),
        }
    }

    fn arrival(&self) -> Time {
        let due = self.begun + self.scaled(self.pass.time() - Time::ZERO);
        // Arrivals are rounded down, which must not move one to the near side of a boundary.
        let rounded_up = due + Span::from_nanos(1);
        if [self.counted_from, self.deadline].contains(&rounded_up) { rounded_up } else { due }
    }

    fn allowed_at(&self, op: Op) -> Time {
        self.begun + Span::from_nanos(self.allowed[op as usize].round() as u64)
    }

    /// As in fio, a direction that is ahead of its rate gives its turn to the other.
    #[inline]
    fn choose(&mut self, now: Time) -> Op {
        let drawn = self.pass.draw_op();
        if !self.is_capped || self.allowed_at(drawn) <= now {
            return drawn;
        }
        let earliest =
            self.job.spec.directions().min_by_key(|&op| (self.allowed_at(op), op != drawn));
        earliest.unwrap_or(drawn)
    }

    fn charge(&mut self, op: Op, len: u64) {
        let seconds = match self.job.spec.cap(op) {
            Some(Cap::Bytes(rate)) => len as f64 / rate,
            Some(Cap::Requests(rate)) => rate.recip(),
            None => return,
        };
        self.allowed[op as usize] += self.pass.draw_gap() * seconds * 1e9 / self.job.speed;
    }
}
