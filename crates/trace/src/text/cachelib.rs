//! Meta's block storage traces, as CacheLib's `block-replay` generator reads them.
//!
//! A row reads or writes part of a chunk, which its `block_id` and `rs_shard_id` name.

use std::ops::Range;

use tierstack_core::{MIB, Op};

use super::fields::{Row, Separator, filled_len, split};
use super::header::is_named;
use super::number::{Mark, fault, integer, time_field};
use super::{LineParser, Sample, TITLES};
use crate::Request;
use crate::error::quoted;
use crate::objects::MOVED;
use crate::reader::{Fault, ReadLog, checked_request};

/// The room for each chunk, which is also CacheLib's.
const CHUNK: u64 = 16 * MIB;

/// The most requests that one row may stand for.
const MAX_COUNT: u64 = 10_000;

#[derive(Debug, Clone)]
pub(crate) struct CacheLib {
    separator: Separator,
    columns: Columns,
    /// The header and the lines before it.
    heading: Vec<Vec<u8>>,
    fields: Vec<Range<usize>>,
    key: Vec<u8>,
}

#[derive(Debug, Clone, Copy)]
struct Columns {
    width: usize,
    block: usize,
    op: usize,
    offset: usize,
    size: usize,
    time: Option<usize>,
    shard: Option<usize>,
    count: Option<usize>,
}

impl Columns {
    fn of(header: &Row) -> Option<Self> {
        let find = |name| header.iter().position(|cell| is_named(cell, name));
        Some(Self {
            width: filled_len(header),
            block: find("block_id")?,
            op: find("op_name")?,
            offset: find("io_offset")?,
            size: find("io_size")?,
            time: find("op_time"),
            shard: find("rs_shard_id"),
            count: find("op_count"),
        })
    }
}

fn operation(name: &[u8]) -> Option<Op> {
    let begins =
        |start: &[u8]| name.get(..start.len()).is_some_and(|s| s.eq_ignore_ascii_case(start));
    begins(b"getChunkData").then_some(Op::Read).or(begins(b"putChunk").then_some(Op::Write))
}

impl CacheLib {
    /// The header must name the columns, and the rows must use CacheLib's operations.
    pub(crate) fn recognise(sample: &Sample) -> Option<Self> {
        let first_comment = sample.comments_before(0).last().map(|comment| (0, comment));
        let (titles, _) = sample.titles_and_records();
        let lines = titles.iter().enumerate().map(|(index, line)| (index + 1, &line[..]));
        first_comment.into_iter().chain(lines).find_map(|(heading, line)| {
            let fitted = |way: Separator| Some((way, Columns::of(&way.row(line))?));
            let (separator, columns) = Separator::ALL.into_iter().rev().find_map(fitted)?;
            let (heading, rows) = sample.lines.split_at(heading);
            let known = |line: &Vec<u8>| {
                separator.row(line).get(columns.op).is_some_and(|op| operation(op).is_some())
            };
            let (heading, fields, key) = (heading.into(), Vec::new(), Vec::new());
            (rows.is_empty() || rows.iter().any(known)).then_some(Self {
                separator,
                columns,
                heading,
                fields,
                key,
            })
        })
    }

    pub(crate) fn is_timed(&self) -> bool {
        self.columns.time.is_some()
    }
}

impl LineParser for CacheLib {
    fn parse(
        &mut self,
        line: &[u8],
        batch: &mut Vec<Request>,
        log: &mut ReadLog,
    ) -> Result<(), Fault> {
        let Self { separator, columns, heading, fields, key } = self;
        if heading.iter().any(|known| known == line) {
            if heading.last().is_some_and(|header| header != line) {
                log.note(TITLES);
            }
            return Ok(());
        }
        split(line, *separator, fields);
        let (found, width) = (fields.len(), columns.width);
        if found < width || !fields[width..].iter().all(Range::is_empty) {
            return Err(format!(
                "{} has {found} field(s), where the header has {width}",
                quoted(line)
            ));
        }
        let cell = |index: usize| &line[fields[index].clone()];
        let whole = |name, index| {
            integer(cell(index), Mark::Unknown).map_err(|problem| fault(name, cell(index), problem))
        };
        let nanos = columns
            .time
            .map_or(Ok(0), |at| time_field("op_time", Some(cell(at)), 1_000_000_000))?;
        let count = columns.count.map_or(Ok(1), |at| whole("op_count", at))?;
        if !(1..=MAX_COUNT).contains(&count) {
            return Err(format!("op_count {count} is not from 1 to the limit of {MAX_COUNT}"));
        } else if cell(columns.block).is_empty() {
            return Err(fault("block_id", b"", ""));
        }
        let Some(op) = operation(cell(columns.op)) else {
            log.note("operations other than getChunkData and putChunk, left out");
            return Ok(());
        };
        let (offset, len) = (whole("io_offset", columns.offset)?, whole("io_size", columns.size)?);
        let within = checked_request(nanos, op, offset, len)?;

        cell(columns.block).clone_into(key);
        key.push(b'\n');
        key.extend(columns.shard.map_or(&[][..], cell));
        let chunk = log.named_objects.place(&key[..], within.end().max(CHUNK))?;
        if chunk.moved {
            log.note(MOVED);
        }
        if count > 1 {
            log.note_many("requests added for rows whose op_count is above 1", count - 1);
        }
        let request = Request::new(within.time, op, chunk.offset + offset, len);
        batch.extend(std::iter::repeat_n(
            request.on_volume(log.volumes.numbered(0)?),
            count as usize,
        ));
        Ok(())
    }
}
