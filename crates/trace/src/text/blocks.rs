//! Plain lists of block numbers, as cache simulators take them.

use tierstack_core::{Op, Size};

use super::header::is_named;
use super::number::{Mark, fault, integer};
use super::{LineParser, Sample, TITLES};
use crate::error::quoted;
use crate::reader::{Fault, ReadLog, checked_request};
use crate::{Request, TraceOptions};

/// With this size each number is one page to a cache, whatever it counted.
const BLOCK: Size = Size(4096);

/// What a header may call the one column.
const NAMES: &str = "block blocks blockid blockno blocknumber blk blkno lba lbn lpn page pages \
    pageid pagenumber id objid objectid key";

#[derive(Debug, Clone)]
pub(crate) struct BlockList {
    block: Size,
    len: Size,
    titles: Vec<Vec<u8>>,
}

/// The number on a line, from which a spreadsheet's quotes and empty cells are taken off.
fn number(mut line: &[u8]) -> Result<u64, &'static str> {
    while let [start @ .., b',' | b';'] = line {
        line = start;
    }
    match line {
        [b'"', inner @ .., b'"'] => integer(inner, Mark::Point),
        // Outside quotes, `1,234` and `1 234` are two columns.
        _ if line.iter().all(u8::is_ascii_alphanumeric) => integer(line, Mark::Point),
        _ => Err("is not a whole number"),
    }
}

fn is_header(line: &[u8]) -> bool {
    NAMES.split(' ').any(|name| is_named(line, name))
}

impl BlockList {
    /// None if the sample is not mostly single numbers; a fault if anything else is among them.
    pub(crate) fn recognise(
        sample: &Sample,
        options: &TraceOptions,
    ) -> Option<Result<Self, Fault>> {
        let (titles, records) = sample.titles_and_records();
        let numbers = records.iter().filter(|line| number(line).is_ok()).count();
        (numbers * 2 > records.len()).then(|| {
            let parser = Self::new(sample, options);
            let is_word = |text: &[u8]| {
                !text.is_empty() && text.iter().all(|&b| b == b'_' || b.is_ascii_alphabetic())
            };
            match sample.comments_before(titles.len()).last() {
                Some(name) if is_word(name) && !is_header(name) => {
                    Err(format!("there would be no header {}", quoted(name)))
                }
                _ => sample
                    .misfit(parser.clone(), is_header, options.skip_bad)
                    .map_or(Ok(parser), Err),
            }
        })
    }

    pub(crate) fn new(sample: &Sample, options: &TraceOptions) -> Self {
        let block = options.address_unit.or(options.size_unit).unwrap_or(BLOCK);
        let titles = sample.titles_and_records().0.into();
        Self { block, len: options.size_unit.unwrap_or(block), titles }
    }

    pub(crate) fn assumption(&self) -> String {
        format!(
            "a list of blocks has no times, operations or sizes, so each number is a read of {} \
             at that many times {}; --size-unit and --address-unit change these",
            self.len, self.block
        )
    }
}

impl LineParser for BlockList {
    fn parse(
        &mut self,
        line: &[u8],
        batch: &mut Vec<Request>,
        log: &mut ReadLog,
    ) -> Result<(), Fault> {
        if self.titles.iter().any(|title| title == line) {
            if !is_header(line) {
                log.note(TITLES);
            }
            return Ok(());
        }
        let offset = number(line).and_then(|n| n.checked_mul(self.block.0).ok_or("is too large"));
        let offset = offset.map_err(|problem| fault("block", line, problem))?;
        let request = checked_request(0, Op::Read, offset, self.len.0)?;
        batch.push(request.on_volume(log.volumes.numbered(0)?));
        Ok(())
    }
}
