//! An array of NAND flash: the rules of flash, its failures, and its energy.

mod cells;
mod config;
mod schedule;

use std::ops::Range;

use tierstack_core::{
    AccessCost, BlockId, Energy, Error, ErrorKind, Event, Metrics, NandDevice, NandInfo, PageAddr,
    Payload, Result, Span, Time,
};
use tierstack_support::Rng;

use cells::{Block, BlockHealth, Cells};
pub use config::NandConfig;
use schedule::Schedule;

const KIND: &str = "nand";

/// Emulated NAND flash whose channels and planes work in parallel.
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
    page_transfer: Span,
    activity: Activity,
}

/// What the array has done since `since`.
#[derive(Debug, Clone, Default)]
struct Activity {
    since: Time,
    reads: u64,
    programs: u64,
    erases: u64,
    bytes_read: u64,
    transferring: Span,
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
        let page_transfer = config.channel_rate.time_for(geometry.page_size.into());
        let read = AccessCost::new(config.read_time, Some(config.channel_rate));
        let program = AccessCost::new(config.program_time, Some(config.channel_rate));
        Ok(Self {
            info: NandInfo::new(geometry, read, program),
            cells,
            schedule: Schedule::new(&config),
            failures,
            page_transfer,
            activity: Activity::default(),
            config,
        })
    }

    /// The block, if it exists and is not marked bad.
    #[inline]
    fn usable(&self, block: BlockId) -> Result<&Block> {
        match self.cells.get(block) {
            Some(state) if state.health != BlockHealth::Marked => Ok(state),
            Some(_) => Err(refuse(ErrorKind::Forbidden, block, "it is marked bad")),
            None => Err(refuse(ErrorKind::OutOfRange, block, "the array has no such block")),
        }
    }

    #[inline]
    fn check_page(&self, page: PageAddr, data_end: u64, oob_len: usize) -> Result<&Block> {
        let g = &self.config.geometry;
        if page.page >= g.pages_per_block {
            Err(refuse(ErrorKind::OutOfRange, page, "the block has no such page"))
        } else if data_end > g.page_size.into() || oob_len > g.oob_size as usize {
            Err(refuse(ErrorKind::OutOfRange, page, "the page or its out-of-band area is smaller"))
        } else {
            self.usable(page.block)
        }
    }

    fn is_worn_out(&self, block: BlockId, erases: u32) -> bool {
        let rated = self.config.endurance;
        erases >= rated && {
            let luck = Rng::stream(self.config.seed, block.0.into()).fraction();
            f64::from(erases - rated)
                >= (f64::from(rated) * self.config.endurance_spread * luck).floor()
        }
    }

    fn energy(&self, now: Time) -> Energy {
        let (config, done) = (&self.config, &self.activity);
        let active = config.read_time * done.reads
            + config.program_time * done.programs
            + config.erase_time * done.erases;
        let idle = (config.idle_power * (now - done.since)).as_joules();
        config.active_power * active
            + config.bus_power * done.transferring
            + Energy::from_joules(idle * config.geometry.dies() as f64)
    }
}

#[cold]
fn refuse(kind: ErrorKind, place: impl std::fmt::Display, cause: &str) -> Error {
    Error::new(kind, KIND, format!("{place}: {cause}"))
}

impl NandDevice for Nand {
    fn info(&self) -> &NandInfo {
        &self.info
    }

    fn read(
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
        if programmed
            && matches!(block.health, BlockHealth::Failed { readable } if page.page >= readable)
        {
            return Err(refuse(ErrorKind::Unreadable, page, "a failed operation spoilt it"));
        }
        let bytes = columns.end - columns.start;
        let data = programmed.then(|| block.read(geometry, page.page, columns, oob));
        // The channel rate is that of page data, with which the out-of-band bytes travel.
        let transfer = match bytes {
            0 => self.config.channel_rate.time_for(geometry.oob_size.into()),
            _ if bytes == geometry.page_size => self.page_transfer,
            _ => self.config.channel_rate.time_for(bytes.into()),
        };
        let ready = now.max(block.changed_until);
        let done = self.schedule.read(ready, page.block, self.config.read_time, transfer);
        if programmed {
            let block = self.cells.touch(page.block);
            block.used_until = block.used_until.max(done);
        }
        self.activity.reads += 1;
        self.activity.bytes_read += u64::from(bytes);
        self.activity.transferring += transfer;
        Ok((data, done))
    }

    fn program(&mut self, now: Time, page: PageAddr, data: Payload, oob: &[u8]) -> Result<Time> {
        let next = self.check_page(page, data.len(), oob.len())?.programmed;
        if page.page < next {
            return Err(refuse(ErrorKind::Forbidden, page, "programmed again without an erase"));
        } else if page.page > next {
            let cause = format!("programmed out of order: page {next} comes next");
            return Err(refuse(ErrorKind::Forbidden, page, &cause));
        }
        let config = &self.config;
        let block = self.cells.touch(page.block);
        let ready = now.max(block.used_until);
        let done =
            self.schedule.program(ready, page.block, self.page_transfer, config.program_time);
        (block.changed_until, block.used_until) = (done, done);
        block.append(&config.geometry, data, oob);
        self.activity.programs += 1;
        self.activity.transferring += self.page_transfer;
        if block.health == BlockHealth::Good {
            if config.program_failure == 0.0 || !self.failures.chance(config.program_failure) {
                return Ok(done);
            }
            block.health = BlockHealth::Failed { readable: page.page };
        }
        Err(refuse(ErrorKind::BadBlock, page, "the program failed"))
    }

    fn erase(&mut self, now: Time, id: BlockId) -> Result<Time> {
        let block = self.usable(id)?;
        let fails = block.health != BlockHealth::Good || self.is_worn_out(id, block.erases);
        let block = self.cells.touch(id);
        let done = self.schedule.erase(now.max(block.used_until), id, self.config.erase_time);
        (block.changed_until, block.used_until) = (done, done);
        block.clear();
        self.activity.erases += 1;
        if fails {
            block.health = BlockHealth::Failed { readable: 0 };
            block.programmed = self.config.geometry.pages_per_block;
            return Err(refuse(ErrorKind::BadBlock, id, "the erase failed"));
        }
        block.erases += 1;
        Ok(done)
    }

    fn mark_bad(&mut self, now: Time, id: BlockId) -> Result<Time> {
        if !self.is_bad(id) {
            self.usable(id)?;
            let block = self.cells.touch(id);
            block.clear();
            block.health = BlockHealth::Marked;
        }
        Ok(now)
    }

    fn is_bad(&self, block: BlockId) -> bool {
        self.cells.get(block).is_some_and(|block| block.health == BlockHealth::Marked)
    }

    fn erase_count(&self, block: BlockId) -> u32 {
        self.cells.get(block).map_or(0, |block| block.erases)
    }

    fn advance(&mut self, until: Time) -> Result<()> {
        self.schedule.advance(until);
        Ok(())
    }

    fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        if event == Event::ResetMetrics {
            self.activity = Activity { since: now, ..Activity::default() };
        }
        Ok(now)
    }

    fn metrics(&self, now: Time) -> Metrics {
        let (geometry, done) = (&self.config.geometry, &self.activity);
        let touched = self.cells.touched();
        let mut good = geometry.blocks() - touched.len() as u64;
        let (mut least, mut most, mut total) = (if good > 0 { 0 } else { u32::MAX }, 0, 0);
        for block in touched.iter().filter(|block| block.health != BlockHealth::Marked) {
            good += 1;
            (least, most) = (least.min(block.erases), most.max(block.erases));
            total += u64::from(block.erases);
        }
        Metrics::new(KIND)
            .with_count("reads", done.reads)
            .with_count("writes", done.programs)
            .with_count("flushes", 0)
            .with_count("bytes_read", done.bytes_read)
            .with_count("bytes_written", done.programs.saturating_mul(geometry.page_size.into()))
            .with_count("erases", done.erases)
            .with_count("erase_count_min", least.min(most).into())
            .with_real("erase_count_mean", total as f64 / good.max(1) as f64)
            .with_count("erase_count_max", most.into())
            .with_count("bad_blocks", geometry.blocks() - good)
            .with_energy(self.energy(now))
            .with_memory_when_full(self.config.memory_when_full())
    }
}
