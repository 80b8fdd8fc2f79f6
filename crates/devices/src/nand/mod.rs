//! An array of NAND flash, and its operations.

mod activity;
mod cells;
mod config;
mod die;
mod failures;
mod plain;
mod rules;
mod schedule;
mod timing;

use std::ops::Range;

use tierstack_core::{
    AccessCost, BlockId, CellMode, ErrorKind, Event, Metrics, NandDevice, NandInfo, PageAddr,
    PageData, PageProgram, Payload, ReadDelays, Result, Span, Ticket, Time,
};
use tierstack_support::Rng;

use activity::Activity;
use cells::{Block, BlockHealth, Cells};
pub use config::{BusyUnit, NandConfig};
use failures::{SPOILT, is_spoilt, store};
use rules::refuse;
use schedule::{Change, Schedule};
use timing::{PageTimes, TransferTimes};

const KIND: &str = "nand";

/// Emulated NAND flash whose channels, and dies or planes, work in parallel.
///
/// A lone read takes `read_time` plus the transfer of the bytes asked for; a lone program takes
/// the transfer of a page plus `program_time`. What real flash forbids is refused.
///
/// ```
/// use tierstack_core::{BlockId, ErrorKind, NandDevice, Payload, Time};
/// use tierstack_devices::{Nand, NandConfig};
///
/// let mut nand = Nand::new(NandConfig::slc())?;
/// let page = BlockId(3).page(0);
/// let done = nand.program(Time::ZERO, page, Payload::zeroes(2048), b"tag")?;
/// let again = nand.program(done, page, Payload::zeroes(2048), b"tag");
/// assert_eq!(again.unwrap_err().kind(), ErrorKind::Forbidden);
/// # Ok::<(), tierstack_core::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Nand {
    config: NandConfig,
    info: NandInfo,
    cells: Cells,
    schedule: Schedule,
    failures: Rng,
    read_times: PageTimes,
    program_times: PageTimes,
    transfers: TransferTimes,
    activity: Activity,
    last_read: ReadDelays,
    /// The planes of the operation that is being begun.
    changes: Vec<Change>,
}

impl Nand {
    /// An array as it comes from the factory: erased, with its bad blocks marked.
    pub fn new(config: NandConfig) -> Result<Self> {
        config.validate()?;
        let geometry = config.geometry;
        let mut cells = Cells::new(geometry.blocks());
        let mut failures = Rng::new(config.seed);
        if config.factory_bad > 0.0 {
            for block in (0..geometry.blocks() as u32).map(BlockId) {
                if failures.chance(config.factory_bad) {
                    cells.touch(block).health = BlockHealth::Marked;
                }
            }
        }
        let read = AccessCost::new(config.read_time, Some(config.channel_rate));
        let program = AccessCost::new(config.program_time, Some(config.channel_rate));
        let mut info = NandInfo::new(geometry, read, program);
        info.bits_per_cell = config.bits_per_cell;
        Ok(Self {
            info,
            cells,
            schedule: Schedule::new(&config),
            failures,
            read_times: PageTimes::of_reads(&config),
            program_times: PageTimes::of_programs(&config),
            transfers: TransferTimes::new(&config),
            last_read: ReadDelays::default(),
            changes: Vec::new(),
            activity: Activity::default(),
            config,
        })
    }

    /// The erase of a usable block. Those that take their time are spread evenly.
    fn erasure(&self, id: BlockId, block: &Block) -> Change {
        let round = u64::from(block.erases) * u64::from(self.config.geometry.blocks_per_plane | 1);
        let number = (round + u64::from(self.schedule.locate(id).1)) as f64;
        let share = self.config.erase_share;
        let is_timed = ((number + 1.0) * share).floor() > (number * share).floor();
        let work = if is_timed { self.config.erase_time } else { Span::ZERO };
        Change { block: id, page: 0, transfer: None, work }
    }

    #[inline(never)]
    fn read_any(
        &mut self,
        now: Time,
        page: PageAddr,
        columns: Range<u32>,
        oob: &mut [u8],
    ) -> Result<(Option<Payload>, Time)> {
        let geometry = &self.config.geometry;
        let columns = columns.start.min(columns.end)..columns.end;
        let block = self.check_page(page, columns.end.into(), oob.len())?;
        let programmed = page.page < block.programmed;
        if programmed && is_spoilt(block, page.page) {
            return Err(refuse(ErrorKind::Unreadable, page, SPOILT));
        }
        let bytes = columns.end - columns.start;
        let data = programmed.then(|| block.read(geometry, page.page, columns, oob));
        let sense = self.read_times.of(page.page, block.is_single_level);
        let (transfer, is_older) = (self.transfers.of(bytes), page.page + 1 < block.programmed);
        let ready = now.max(block.earlier_until);
        let done;
        (done, self.last_read) =
            self.schedule.read(ready, (page, block.changed_until, is_older), sense, transfer);
        self.last_read.die += ready - now;
        if programmed {
            let block = self.cells.touch(page.block);
            block.used_until = block.used_until.max(done);
        }
        self.activity.count_read(bytes, sense, transfer);
        Ok((data, done))
    }

    #[inline(never)]
    fn program_any(
        &mut self,
        now: Time,
        page: PageAddr,
        data: Payload,
        oob: &[u8],
    ) -> Result<Time> {
        self.check_program(page, CellMode::Native, data.len(), oob.len())?;
        let block = self.cells.for_program(page);
        let (transfer, work) =
            (Some(self.transfers.of_page()), self.program_times.of(page.page, false));
        let change = Change { block: page.block, page: page.page, transfer, work };
        let done = self.schedule.change(now.max(block.used_until), change);
        self.activity.count_change(work, transfer);
        match store((&self.config, &mut self.failures), block, (data, oob), done) {
            true => Ok(done),
            false => Err(refuse(ErrorKind::BadBlock, page, "the program failed")),
        }
    }

    /// Begins the operation that is in `changes`.
    #[inline]
    fn begin(&mut self, ready: Time) -> Ticket {
        for change in &self.changes {
            self.activity.count_change(change.work, change.transfer);
        }
        self.schedule.begin(ready, &self.changes)
    }
}

impl NandDevice for Nand {
    fn info(&self) -> &NandInfo {
        &self.info
    }

    #[inline(always)]
    fn read(
        &mut self,
        now: Time,
        page: PageAddr,
        columns: Range<u32>,
        oob: &mut [u8],
    ) -> Result<(Option<Payload>, Time)> {
        match self.read_plain(now, page, &columns, oob) {
            Some(done) => Ok((Some(Payload::zeroes(columns.end.into())), done)),
            None => self.read_any(now, page, columns, oob),
        }
    }

    #[inline(always)]
    fn program(&mut self, now: Time, page: PageAddr, data: Payload, oob: &[u8]) -> Result<Time> {
        match self.program_plain(now, page, &data, oob) {
            Some(done) => Ok(done),
            None => self.program_any(now, page, data, oob),
        }
    }

    fn erase(&mut self, now: Time, id: BlockId) -> Result<Time> {
        let block = self.usable(id)?;
        let (ready, change) = (now.max(block.used_until), self.erasure(id, block));
        let done = self.schedule.change(ready, change);
        self.activity.count_change(change.work, None);
        match self.wipe(id, done) {
            true => Ok(done),
            false => Err(refuse(ErrorKind::BadBlock, id, "the erase failed")),
        }
    }

    fn mark_bad(&mut self, now: Time, id: BlockId) -> Result<Time> {
        if !self.is_bad(id) {
            self.usable(id)?;
            self.cells.clear(id).health = BlockHealth::Marked;
        }
        Ok(now)
    }

    fn is_bad(&self, block: BlockId) -> bool {
        self.cells.get(block).is_some_and(|block| block.health == BlockHealth::Marked)
    }

    fn erase_count(&self, block: BlockId) -> u32 {
        self.cells.get(block).map_or(0, |block| block.erases)
    }

    #[inline]
    fn advance(&mut self, until: Time) -> Result<()> {
        self.schedule.advance(until);
        Ok(())
    }

    fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        if event == Event::ResetMetrics {
            self.activity = Activity::since(now);
        }
        Ok(now)
    }

    fn metrics(&self, now: Time) -> Metrics {
        self.activity.metrics(&self.config, &self.cells, now)
    }

    fn begin_program(
        &mut self,
        now: Time,
        mode: CellMode,
        pages: &[PageProgram],
    ) -> Result<Ticket> {
        self.check_planes(pages.iter().map(|program| program.page.block))?;
        let (mut ready, is_single_level) = (now, mode == CellMode::SingleLevel);
        self.changes.clear();
        for PageProgram { page, data, oob, .. } in pages {
            let (len, transfer) = match data {
                PageData::Sent(data) => (data.len(), self.transfers.of_page()),
                PageData::CopiedBack(from) => {
                    (self.copied_back(*from, *page)?.len(), self.transfers.of(0))
                }
                _ => return Err(refuse(ErrorKind::Forbidden, page, "unknown kind of data")),
            };
            ready = ready.max(self.check_program(*page, mode, len, oob.len())?.used_until);
            let work = self.program_times.of(page.page, is_single_level);
            self.changes.push(Change {
                block: page.block,
                page: page.page,
                transfer: Some(transfer),
                work,
            });
        }
        self.activity.single_level += u64::from(is_single_level) * pages.len() as u64;
        let mut ticket = self.begin(ready);
        for (PageProgram { page, data, oob, .. }, plane) in pages.iter().zip(0..) {
            let data = match data {
                PageData::CopiedBack(from) => self.copied_back(*from, *page)?,
                PageData::Sent(data) => data.clone(),
                _ => Payload::zeroes(0),
            };
            let block = self.cells.for_program(*page);
            block.is_single_level = is_single_level;
            let stored = store((&self.config, &mut self.failures), block, (data, oob), ticket.due);
            ticket.failed |= u64::from(!stored) << plane;
        }
        Ok(ticket)
    }

    fn begin_erase(&mut self, now: Time, blocks: &[BlockId]) -> Result<Ticket> {
        self.check_planes(blocks.iter().copied())?;
        let mut ready = now;
        self.changes.clear();
        for &id in blocks {
            let block = self.usable(id)?;
            ready = ready.max(block.used_until);
            let change = self.erasure(id, block);
            self.changes.push(change);
        }
        let mut ticket = self.begin(ready);
        for (&id, plane) in blocks.iter().zip(0..) {
            ticket.failed |= u64::from(!self.wipe(id, ticket.due)) << plane;
        }
        Ok(ticket)
    }

    #[inline]
    fn due(&self, ticket: Ticket) -> Time {
        self.schedule.due(ticket)
    }

    #[inline]
    fn settle(&mut self, ticket: Ticket) -> Time {
        self.schedule.settle(ticket)
    }

    fn last_read_delays(&self) -> ReadDelays {
        self.last_read
    }

    #[inline]
    fn peek_oob(&self, block: BlockId) -> &[u8] {
        self.cells.get(block).map_or(&[], Block::oob)
    }
}
