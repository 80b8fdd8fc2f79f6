//! The default output of `blkparse`.

use tierstack_core::{Op, SECTOR};

use super::LineParser;
use super::fields::words;
use super::number::{self, Mark, fault, whole_field};
use crate::binary::BlockEvent;
use crate::error::quoted;
use crate::reader::{Fault, ReadLog};
use crate::{Action, Request};

#[derive(Debug, Clone)]
pub(crate) struct Blkparse(pub(crate) Action);

/// How the lines of the summary begin.
const SUMMARY: &str = "cpu total read write pc io timer throughput events skips input merge";

impl Blkparse {
    pub(crate) fn recognises(sample: &[Vec<u8>]) -> bool {
        let is_event = |line: &&Vec<u8>| {
            let words: Vec<_> = words(line).collect();
            matches!(words[..], [device, _, _, _, _, action, _, ..]
                if is_device(device) && action.len() <= 2 && action[0].is_ascii_alphabetic())
        };
        let records = sample.iter().filter(|line| line[0].is_ascii_digit());
        records.clone().filter(is_event).count() * 2 > records.count()
    }
}

fn is_device(word: &[u8]) -> bool {
    let mut parts = word.split(|&byte| byte == b',');
    parts.clone().count() == 2 && parts.all(|n| !n.is_empty() && n.iter().all(u8::is_ascii_digit))
}

impl LineParser for Blkparse {
    fn parse(
        &mut self,
        line: &[u8],
        batch: &mut Vec<Request>,
        log: &mut ReadLog,
    ) -> Result<(), Fault> {
        let mut words = words(line);
        let device = words.next().unwrap_or_default();
        if !is_device(device) {
            let begins = |start: &str| {
                line.get(..start.len())
                    .is_some_and(|head| head.eq_ignore_ascii_case(start.as_bytes()))
            };
            if SUMMARY.split(' ').any(begins) {
                return Ok(());
            } else if log.volumes.names().is_empty() && !line[0].is_ascii_digit() {
                log.note("title lines passed over");
                return Ok(());
            }
            return Err(fault("device", device, "is not major,minor"));
        }
        let (Some(time), Some(action), Some(rwbs)) = (words.nth(2), words.nth(1), words.next())
        else {
            return Err(format!("{} ends before the RWBS field", quoted(line)));
        };
        let action = match action {
            b"D" | b"d" => Action::Issue,
            b"Q" | b"q" => Action::Queue,
            _ if action.iter().all(u8::is_ascii_alphabetic) => return Ok(()),
            _ => return Err(fault("action", action, "is not a letter")),
        };
        if action != self.0 {
            log.queue_events += u64::from(action == Action::Queue);
            return Ok(());
        }
        let stamp = number::time(time, 1_000_000_000, Mark::Unknown);
        let nanos = stamp.map_err(|problem| fault("time", time, problem))?.nanos;

        let mut letters = rwbs.iter().map(u8::to_ascii_uppercase).peekable();
        let flush = letters.next_if_eq(&b'F').is_some();
        let op = match letters.next() {
            Some(b'R') => Some(Op::Read),
            Some(b'W') => Some(Op::Write),
            Some(b'D') => Some(Op::Trim),
            Some(b'N') => None,
            _ if flush => None,
            _ => return Err(fault("RWBS", rwbs, "has none of R, W, D, N and F")),
        };
        let fua = letters.any(|letter| letter == b'F');
        let (sector, sectors) = match (words.next(), words.next()) {
            (sector, Some(b"+")) => {
                (whole_field("sector", sector)?, whole_field("count", words.next())?)
            }
            // A SCSI command passed through has a byte count and its bytes, or the process name.
            (Some([b'[' | b'(', ..]), _) | (_, Some([b'[' | b'(', ..])) => (0, 0),
            _ if op.is_none() => (0, 0),
            _ => return Err(format!("{} lacks `sector + count`", quoted(line))),
        };
        let len = sectors.saturating_mul(SECTOR);
        BlockEvent { nanos, flush, op, fua, sector, len }.push(batch, || log.volumes.named(device))
    }
}
