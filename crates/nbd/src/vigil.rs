//! Watching for what is about to happen, in place of sleeping until it has.
//!
//! Waking a thread on an idle core takes longer than serving a request from the page cache. But a
//! client on the same core cannot send while it is watched for, and Linux may ignore a yield to it.
//! So a watch that finds nothing makes the next ones rarer.

use std::io;
use std::thread;
use std::time::{Duration, Instant};

use crate::backoff::Backoff;

/// A yield that takes this long has given a whole time slice to some other program.
const TIME_SLICE: Duration = Duration::from_millis(1);
/// So many times that slice pass without watching, which bounds what watching loses on a busy core.
const REST: u32 = 50;
const LONGEST_REST: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(crate) struct Vigil {
    longest: Duration,
    /// The last wait was short enough for watching to pay.
    is_busy: bool,
    rests_until: Instant,
    backoff: Backoff,
}

impl Vigil {
    pub(crate) fn new(longest: Duration) -> Self {
        Self { longest, is_busy: false, rests_until: Instant::now(), backoff: Backoff::default() }
    }

    /// Watches for up to `limit` if that is likely to pay, and then sleeps. `attempt` is given no
    /// time while it is to look, and what is left of `limit` when it is to sleep.
    pub(crate) fn wait<T>(
        &mut self,
        limit: Duration,
        mut attempt: impl FnMut(Duration) -> io::Result<Option<T>>,
    ) -> io::Result<Option<T>> {
        let started = Instant::now();
        let mut now = started;
        let watches = self.is_busy && self.backoff.allows();
        while watches && now >= self.rests_until && now - started < self.longest.min(limit) {
            if let Some(found) = attempt(Duration::ZERO)? {
                // What was there at the first look says nothing about watching.
                if now > started {
                    self.backoff.record(true);
                }
                return Ok(Some(found));
            }
            // The client may be waiting for this very core.
            thread::yield_now();
            let away = now.elapsed();
            now += away;
            if away >= TIME_SLICE {
                self.rests_until = now + (away * REST).min(LONGEST_REST);
            }
        }
        if watches && now - started >= self.longest {
            self.backoff.record(false);
        }
        let found = attempt(limit.saturating_sub(now - started));
        self.is_busy = found.is_ok() && started.elapsed() < self.longest;
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_watches_after_a_short_wait_and_rests_after_losing_its_core() {
        let hour = Duration::from_secs(3600);
        let mut vigil = Vigil::new(hour);
        let mut watches = || vigil.wait(hour, |time| Ok(Some(time.is_zero()))).unwrap();
        assert_eq!([watches(), watches()], [Some(false), Some(true)]);

        let before = Instant::now();
        let mut looks = 0;
        let absent = |time: Duration| {
            looks += u32::from(time.is_zero());
            thread::sleep(TIME_SLICE);
            Ok((looks > 1).then_some(()))
        };
        assert_eq!(vigil.wait(hour, absent).unwrap(), None);
        assert!(vigil.rests_until >= before + TIME_SLICE * REST);
    }

    #[test]
    fn watches_that_find_nothing_become_rare() {
        let mut vigil = Vigil::new(Duration::from_nanos(1));
        let watched = (1..=20).filter(|_| {
            (vigil.is_busy, vigil.rests_until) = (true, Instant::now());
            let mut has_looked = false;
            let absent = |time: Duration| {
                has_looked |= time.is_zero();
                thread::sleep(Duration::from_micros(1));
                Ok(None::<()>)
            };
            vigil.wait(Duration::MAX, absent).unwrap();
            has_looked
        });
        assert_eq!(Vec::from_iter(watched), [1, 2, 4, 8, 16]);
    }
}
