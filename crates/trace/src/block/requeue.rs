//! Takes back the issues that a driver refused, so that each request counts once.

use std::collections::VecDeque;

use super::{COMPLETED, MARKS, REQUEUED};
use crate::reader::{ReadLog, Reader};
use crate::{Request, TraceError};

/// How many issues and completions may come between an issue and its requeue.
const WINDOW: usize = 8192;

/// Holds back the latest issues, and yields those that no requeue has cancelled.
pub(crate) struct Requeues<'a> {
    events: Box<dyn Reader + 'a>,
    incoming: Vec<Request>,
    held: VecDeque<Request>,
    ended: bool,
}

impl<'a> Requeues<'a> {
    pub(crate) fn new(events: Box<dyn Reader + 'a>) -> Self {
        Self { events, incoming: Vec::new(), held: VecDeque::new(), ended: false }
    }
}

/// Where `held` has the latest issue like `requeue` that has not completed. A driver may also
/// hand back a request that it never started, and that has no issue.
fn outstanding(held: &VecDeque<Request>, requeue: &Request) -> Option<usize> {
    let key = |event: &Request| (event.offset, event.len, event.op, event.volume & !MARKS);
    let mut balance = 0;
    held.iter().rposition(|event| {
        if key(event) == key(requeue) {
            balance += if event.volume & COMPLETED == 0 { 1 } else { -1 };
        }
        balance > 0
    })
}

impl Reader for Requeues<'_> {
    fn fill(&mut self, batch: &mut Vec<Request>, log: &mut ReadLog) -> Result<(), TraceError> {
        while batch.is_empty() && !self.ended {
            let outcome = self.events.fill(&mut self.incoming, log);
            self.ended = self.incoming.is_empty() || outcome.is_err();
            for event in self.incoming.drain(..) {
                if event.volume & REQUEUED == 0 {
                    self.held.push_back(event);
                } else if let Some(issue) = outstanding(&self.held, &event) {
                    self.held.remove(issue);
                    log.note("issues cancelled by a requeue");
                } else {
                    log.note("requeues that follow no recent issue, passed over");
                }
            }
            let due = self.held.len().saturating_sub(if self.ended { 0 } else { WINDOW });
            batch.extend(self.held.drain(..due).filter(|event| event.volume & MARKS == 0));
            outcome?;
        }
        Ok(())
    }
}
