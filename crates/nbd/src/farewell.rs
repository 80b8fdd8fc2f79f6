//! Ending a connection at shutdown, with an answer to every request that it has taken.
//!
//! What has arrived is served. What comes later is refused with ESHUTDOWN, at which the protocol
//! has a client disconnect. The input of one that does not is then shut, and what it still holds
//! is refused too. Places in the input are counts of bytes.

use std::io;
use std::time::{Duration, Instant};

use crate::inbox::Inbox;
use crate::patience::GRACE;

/// How long a silent client is given to make another request.
pub(crate) const LINGER: Duration = Duration::from_millis(200);
/// How long a client is given to take the hint.
const PARTING: Duration = Duration::from_millis(500);

#[derive(Debug)]
pub(crate) struct Farewell {
    began: Instant,
    /// Where the input ended then.
    arrived: u64,
    /// The place of the next request, and since when that has been so.
    latest: (u64, Instant),
    /// Where the input ends, once it is shut.
    end: Option<u64>,
}

impl Farewell {
    pub(crate) fn begin(inbox: &Inbox<'_>) -> io::Result<Self> {
        let began = Instant::now();
        Ok(Self { began, arrived: inbox.arrived()?, latest: (0, began), end: None })
    }

    /// Whether the request at `place` is served. A long backlog is cut short, unless the client
    /// could not be told so.
    pub(crate) fn serves(&self, place: u64, is_listening: bool) -> bool {
        place < self.arrived && (!is_listening || self.began.elapsed() < GRACE)
    }

    /// Whether no request at `place` or after it is to be waited for.
    pub(crate) fn is_over(&mut self, place: u64, inbox: &Inbox<'_>) -> io::Result<bool> {
        if place != self.latest.0 {
            self.latest = (place, Instant::now());
        }
        let is_due = self.latest.1.elapsed() >= LINGER || self.began.elapsed() >= PARTING;
        if self.end.is_none() && is_due {
            inbox.shut();
            self.end = Some(inbox.arrived()?);
        }
        Ok(self.end.is_some_and(|end| place >= end))
    }
}
