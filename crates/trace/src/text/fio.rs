//! fio's I/O log, versions 2 and 3.

use tierstack_core::Op;

use super::fields::words;
use super::number::{fault, whole_field};
use super::{LineParser, TITLES};
use crate::reader::{Fault, ReadLog, checked_request};
use crate::{Pacing, Request};

/// The format discards shorter waits.
const MIN_WAIT_US: u64 = 100;

#[derive(Debug, Clone)]
pub(crate) struct Fio {
    timestamped: bool,
    /// The sum of the waits so far, in version 2.
    waited_us: u64,
    in_title: bool,
}

/// Whether `line` declares version 3; none if it declares no version.
fn version_is_3(line: &[u8]) -> Option<bool> {
    let is = |text: &[u8]| {
        words(line).map(<[u8]>::to_ascii_lowercase).eq(words(text).map(<[u8]>::to_vec))
    };
    if !matches!(line, [b'f' | b'F', b'i' | b'I', ..]) {
        return None;
    }
    is(b"fio version 3 iolog").then_some(true).or(is(b"fio version 2 iolog").then_some(false))
}

impl Fio {
    pub(crate) fn recognise(sample: &[Vec<u8>]) -> Option<Self> {
        let timestamped = sample.iter().take(10).find_map(|line| version_is_3(line))?;
        Some(Self { timestamped, waited_us: 0, in_title: true })
    }

    /// Version 2 has no times: each request follows the one before, after any wait.
    pub(crate) fn pacing(&self) -> Pacing {
        if self.timestamped { Pacing::Timed } else { Pacing::Gaps }
    }
}

impl LineParser for Fio {
    fn parse(
        &mut self,
        line: &[u8],
        batch: &mut Vec<Request>,
        log: &mut ReadLog,
    ) -> Result<(), Fault> {
        if let Some(timestamped) = version_is_3(line) {
            self.in_title = false;
            return (timestamped == self.timestamped)
                .then_some(())
                .ok_or("the version changes".into());
        } else if self.in_title {
            log.note(TITLES);
            return Ok(());
        }
        let mut words = words(line);
        let micros =
            if self.timestamped { whole_field("time", words.next())? } else { self.waited_us };
        let (file, action) = (words.next().unwrap_or_default(), words.next().unwrap_or_default());
        let is = |name: &str| action.eq_ignore_ascii_case(name.as_bytes());
        let op = if let Some(op) =
            [Op::Read, Op::Write, Op::Trim].into_iter().find(|op| is(op.name()))
        {
            op
        } else if is("sync") || is("datasync") || is("syncfs") {
            Op::Flush
        } else if is("sync_file_range") {
            log.note("calls of sync_file_range, which flushes no device, left out");
            return Ok(());
        } else if is("add") || is("open") || is("close") {
            return Ok(());
        } else if is("wait") && !self.timestamped {
            let wait = whole_field("wait", words.next())?;
            self.waited_us =
                self.waited_us.saturating_add(if wait < MIN_WAIT_US { 0 } else { wait });
            return Ok(());
        } else {
            return Err(fault("action", action, "is not one of this version of the format"));
        };
        let (offset, len) = match op {
            Op::Flush => (0, 0),
            _ => (whole_field("offset", words.next())?, whole_field("length", words.next())?),
        };
        if let Some(extra) = words.next().filter(|word| op != Op::Flush && word[0] != b'#') {
            return Err(fault("field", extra, "follows the length"));
        }
        let nanos = micros.checked_mul(1000).ok_or("time is beyond 584 years")?;
        batch.push(checked_request(nanos, op, offset, len)?.on_volume(log.volumes.named(file)?));
        Ok(())
    }
}
