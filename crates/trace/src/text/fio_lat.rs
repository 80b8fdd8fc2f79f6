//! fio's latency logs: `time, latency, direction, size, offset, priority, issue time`.
//!
//! The last three depend on fio's version and options. Bandwidth and IOPS logs look the same.

use std::ops::Range;

use tierstack_core::Op;

use super::fields::{Separator, split};
use super::number::{Mark, fault, integer, whole_field};
use super::{LineParser, Sample, TITLES};
use crate::error::quoted;
use crate::reader::{Fault, ReadLog, checked_request};
use crate::{Request, TraceOptions};

const DIRECTION: usize = 2;
const SIZE: usize = 3;
const OFFSET: usize = 4;
const PRIORITY: usize = 5;
const ISSUE_TIME: usize = 6;

#[derive(Debug, Clone)]
pub(crate) struct FioLat {
    separator: Separator,
    width: usize,
    /// Whether the issue times are filled in, which they are in `clat` and `slat` logs.
    issue_times: bool,
    titles: Vec<Vec<u8>>,
    fields: Vec<Range<usize>>,
}

/// The numbers of a line that is spelled exactly as fio writes it.
fn as_fio_writes(line: &[u8]) -> Option<Vec<u64>> {
    let cells = str::from_utf8(line).ok()?.split(", ");
    let number = |cell: &str| match cell.strip_prefix("0x") {
        Some(_) => integer(cell.as_bytes(), Mark::Point).ok(),
        None => cell.parse().ok(),
    };
    let row = cells.map(number).collect::<Option<Vec<_>>>()?;
    ((SIZE + 1..=ISSUE_TIME + 1).contains(&row.len()) && row[DIRECTION] <= 2).then_some(row)
}

impl FioLat {
    /// None if the sample is not like a fio log; a fault if it is, but cannot be read as a trace.
    pub(crate) fn recognise(
        sample: &Sample,
        options: &TraceOptions,
    ) -> Option<Result<Self, Fault>> {
        let (_, records) = sample.titles_and_records();
        let like = records.iter().filter(|line| as_fio_writes(line).is_some()).count();
        (like * 2 > records.len()).then(|| {
            let parser = Self::new(sample)?;
            sample.misfit(parser.clone(), |_| false, options.skip_bad).map_or(Ok(parser), Err)
        })
    }

    pub(crate) fn new(sample: &Sample) -> Result<Self, Fault> {
        let (titles, records) = sample.titles_and_records();
        let first = records.first().ok_or("no line starts with a number")?;
        let separator = Separator::ALL.into_iter().max_by_key(|way| way.row(first).len());
        let separator = separator.unwrap_or(Separator::Blanks);
        let rows: Vec<_> = records.iter().map(|line| separator.row(line)).collect();
        let all = |index: usize, test: fn(&[u8]) -> bool| {
            rows.iter().all(|row| row.get(index).is_none_or(|cell| test(cell)))
        };
        let (width, is_zero) = (rows[0].len(), |cell: &[u8]| cell == b"0");
        if all(SIZE, is_zero) {
            Err("it has averages and no requests; fio logs each with log_avg_msec=0".into())
        } else if width <= OFFSET || width == PRIORITY && all(OFFSET, is_priority) {
            Err("it has no offsets; fio logs them with log_offset=1".into())
        } else {
            let (issue_times, titles) = (!all(ISSUE_TIME, is_zero), titles.into());
            Ok(Self { separator, width, issue_times, titles, fields: Vec::new() })
        }
    }
}

fn is_priority(cell: &[u8]) -> bool {
    matches!(cell, b"0" | b"1" | [b'0', b'x', ..])
}

impl LineParser for FioLat {
    fn parse(
        &mut self,
        line: &[u8],
        batch: &mut Vec<Request>,
        log: &mut ReadLog,
    ) -> Result<(), Fault> {
        if self.titles.iter().any(|title| title == line) {
            log.note(TITLES);
            return Ok(());
        }
        split(line, self.separator, &mut self.fields);
        let (found, width) = (self.fields.len(), self.width);
        if found != width {
            return Err(format!(
                "{} has {found} field(s), where the log has {width}",
                quoted(line)
            ));
        }
        let cell = |index: usize| self.fields.get(index).map(|field| &line[field.clone()]);
        let op = match cell(DIRECTION).unwrap_or_default() {
            b"0" => Op::Read,
            b"1" => Op::Write,
            b"2" => Op::Trim,
            other => return Err(fault("direction", other, "is not 0, 1 or 2")),
        };
        if let Some(priority) = cell(PRIORITY).filter(|cell| !is_priority(cell)) {
            return Err(fault("priority", priority, "is not 0, 1 or hexadecimal"));
        }
        let nanos = match self.issue_times {
            true => whole_field("issue time", cell(ISSUE_TIME))?,
            false => super::number::time_field("time", cell(0), 1_000_000)?,
        };
        let (offset, len) =
            (whole_field("offset", cell(OFFSET))?, whole_field("size", cell(SIZE))?);
        batch.push(checked_request(nanos, op, offset, len)?.on_volume(log.volumes.numbered(0)?));
        Ok(())
    }
}
