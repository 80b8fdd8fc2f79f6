//! Which request is issued next, and when.

use tierstack_core::{BlockDevice, Error, Queueing, Result, Span, Time};

use crate::window::Window;
use crate::{Candidate, Command, KIND, QueuePolicy};

/// The decisions of a [`Queue`](crate::Queue), for a caller that issues the requests itself. Each
/// request carries an item `T` of the caller's.
///
/// The caller submits what arrives up to the time that is [`due`](Self::due), takes a
/// [`step`](Self::step), and issues the request that it gets, if any, before the next step.
#[doc(hidden)]
#[derive(Debug)]
pub struct Scheduler<T, P = Box<dyn QueuePolicy>> {
    window: Window<T>,
    policy: P,
    max_wait: Span,
    /// The time of the last step, and of the last submission.
    now: Time,
    arrival: Time,
    due: Option<Time>,
    overdue: u64,
    /// The candidates of the present step, and their positions in the window.
    ready: Vec<Candidate>,
    positions: Vec<usize>,
}

impl<T, P: QueuePolicy> Scheduler<T, P> {
    /// An empty scheduler with the depth and the longest wait of `queueing`. The order is that of
    /// `policy`; [`policy_for`](crate::policy_for) gives the one that `queueing` names.
    pub fn new(queueing: Queueing, policy: P) -> Self {
        Self {
            window: Window::new(queueing.depth.get()),
            policy,
            max_wait: queueing.max_wait,
            now: Time::ZERO,
            arrival: Time::ZERO,
            due: None,
            overdue: 0,
            ready: Vec::new(),
            positions: Vec::new(),
        }
    }

    /// Adds a request that arrives at `now`, or with the last one if that is later.
    pub fn submit(&mut self, now: Time, command: Command, item: T) {
        self.arrival = self.arrival.max(now);
        self.window.push(self.arrival, command, item);
        self.due = Some(self.due.map_or(self.arrival, |due| due.min(self.arrival)).max(self.now));
    }

    /// How many requests it holds.
    pub fn held(&self) -> usize {
        self.window.len()
    }

    /// Whether it holds more requests than it looks at. Those that arrive meanwhile can as well be
    /// submitted after the next step, which keeps the memory of an overloaded run flat.
    pub fn is_full(&self) -> bool {
        self.window.has_line()
    }

    /// How many requests were issued because they had waited for `max_wait`.
    pub fn overdue(&self) -> u64 {
        self.overdue
    }

    /// The time of the next step, before which nothing is issued; `None` if it holds nothing.
    pub fn due(&self) -> Option<Time> {
        self.due
    }

    /// Advances `device` to the time that is due. Gives that time and the item of a request that is
    /// to be issued then, or `None` if all must wait longer. After an error it holds what it held.
    pub fn step(&mut self, device: &mut dyn BlockDevice) -> Result<Option<(Time, T)>> {
        let Some(now) = self.due else { return Ok(None) };
        device.advance(now)?;
        self.now = now;
        let taken = self.choose(device, now)?.map(|position| self.window.take(position));
        self.window.offer_places();
        self.due = self.window.due(now);
        debug_assert_eq!(self.due.is_none(), self.held() == 0);
        Ok(taken.map(|item| (now, item)))
    }

    /// The position of the request to issue. The unit of the oldest one that is ready goes first.
    fn choose(&mut self, device: &dyn BlockDevice, now: Time) -> Result<Option<usize>> {
        self.ready.clear();
        self.positions.clear();
        // For each kind of request: the last unit that was found busy, and until when.
        let mut busy = [None; 4];
        let forced = self.window.find_due(now, |position, mut request| {
            let command @ Command { op, offset, len, flags } = request.command();
            if let Some((unit, since)) = request.admission() {
                let deadline = since + self.max_wait;
                if deadline <= now {
                    self.overdue += 1;
                    return true;
                } else if let Some((_, start)) =
                    busy[op as usize].filter(|b: &(_, Time)| b.0 == (unit, flags))
                {
                    request.postpone(start.min(deadline));
                    return false;
                }
            }
            let Some(estimate) = device.estimate(now, op, offset, len, flags) else { return true };
            let Some(since) = request.admit(estimate.unit, now) else { return false };
            if estimate.start > now {
                busy[op as usize] = Some(((estimate.unit, flags), estimate.start));
                request.postpone(estimate.start.min(since + self.max_wait));
            } else if self.ready.first().is_none_or(|first| first.estimate.unit == estimate.unit) {
                self.ready.push(Candidate { command, waited: now - since, estimate });
                self.positions.push(position);
            }
            false
        });
        if forced.is_some() || self.ready.is_empty() {
            return Ok(forced);
        }
        let chosen = self.policy.choose(&self.ready);
        self.positions.get(chosen).map(|&position| Some(position)).ok_or_else(|| {
            let cause =
                format!("it chose candidate {chosen}, but the last is {}", self.ready.len() - 1);
            Error::config(KIND, "policy", cause)
        })
    }
}
