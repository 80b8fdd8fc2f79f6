//! The layer: its life cycle and the host's requests.

use std::ops::Range;

use tierstack_core::{
    BlockDevice, DeviceInfo, Durability, ErrorKind, Event, Metrics, NandDevice, Op, Payload,
    PayloadBuilder, Phase, Result, Time, WriteFlags,
};
use tierstack_support::{Agenda, div_rem, pieces};

use crate::backlog::BackloggedMap;
use crate::collector::{Collector, IdleCollection};
use crate::config::Layout;
use crate::flash::Flash;
use crate::map::Map;
use crate::tag::{Contents, LogicalPage};
use crate::{FtlConfig, KIND, format, recovery, split_trim};

/// A page-mapping flash translation layer on the raw flash `N`.
///
/// It has no write cache: every write and trim is durable when it completes.
#[derive(Debug)]
pub struct Ftl<N> {
    info: DeviceInfo,
    flash: Flash<N>,
    map: BackloggedMap,
    collector: Collector,
    agenda: Agenda,
    /// When all programs for the host have completed, also those of a request that then failed.
    changed_at: Time,
    counters: HostCounters,
}

#[derive(Debug, Default)]
struct HostCounters {
    bytes_written: u64,
    read_modify_writes: u64,
}

impl<N> Ftl<N> {
    /// The flash below.
    pub fn inner(&self) -> &N {
        self.flash.nand()
    }

    /// Drops the map and gives the flash back. No completed write is lost.
    pub fn into_inner(self) -> N {
        self.flash.into_nand()
    }
}

impl<N: NandDevice> Ftl<N> {
    /// Erases whatever `nand` holds and starts an empty instance. Returns it and when it is ready.
    ///
    /// Settings that leave too little spare area are refused before anything is erased.
    pub fn format(nand: N, config: FtlConfig, now: Time) -> Result<(Self, Time)> {
        let _phase = Phase::enter("format");
        let layout = Layout::new(nand.info(), &config)?;
        let mut flash = Flash::new(nand, layout);
        let (map, ready) = format::format(&mut flash, now)?;
        Ok((Self::new(flash, BackloggedMap::new(map), Collector::new(config), ready), ready))
    }

    /// Rebuilds the instance on `nand` by reading the tag of every programmed page. Returns it and
    /// when it is ready.
    ///
    /// Damage that cannot be repaired is an error, since the page it hides may be the current one.
    pub fn open(nand: N, config: FtlConfig, now: Time) -> Result<(Self, Time)> {
        let _phase = Phase::enter("recovery");
        let layout = Layout::new(nand.info(), &config)?;
        let (mut flash, mut collector) = (Flash::new(nand, layout), Collector::new(config));
        let (map, stale_copies, mut ready) = recovery::recover(&mut flash, now)?;
        let mut map = BackloggedMap::new(map);
        for copy in stale_copies {
            let room = collector.make_room(&mut flash, &mut map, ready);
            match room
                .and_then(|()| map.current(&mut flash).write_superblock(&mut flash, ready, copy))
            {
                Ok(repaired) => ready = repaired,
                Err(error) if error.kind() == ErrorKind::ReadOnly => {}
                Err(error) => return Err(error),
            }
        }
        Ok((Self::new(flash, map, collector, ready), ready))
    }

    fn new(flash: Flash<N>, map: BackloggedMap, collector: Collector, ready: Time) -> Self {
        let (layout, nand) = (flash.layout(), flash.nand().info());
        let mut info = DeviceInfo::new(KIND, u64::from(layout.logical_pages) * layout.page_size());
        info.preferred_io = layout.page_size();
        info.durability = Durability::OnCompletion;
        (info.read_cost, info.write_cost) = (nand.read_cost, nand.program_cost);
        let (agenda, counters) = (Agenda::new(ready), HostCounters::default());
        let mut ftl =
            Self { info, flash, map, collector, agenda, changed_at: Time::ZERO, counters };
        ftl.reset_counters();
        ftl
    }

    fn reset_counters(&mut self) {
        self.counters = HostCounters::default();
        self.flash.reset_counters();
        self.collector.reset_counters();
    }

    #[inline]
    fn background(&mut self) -> (&mut Agenda, IdleCollection<'_, N>) {
        let Self { agenda, collector, flash, map, .. } = self;
        (agenda, IdleCollection { collector, flash, map })
    }

    #[inline]
    fn catch_up(&mut self, now: Time) {
        let (agenda, mut idle) = self.background();
        agenda.catch_up(&mut idle, now);
    }

    #[inline(always)]
    fn map(&mut self) -> &Map {
        self.map.current(&mut self.flash)
    }

    /// Checks a request, and catches up to it.
    #[inline(always)]
    fn admit(&mut self, now: Time, op: Op, offset: u64, len: u64) -> Result<()> {
        self.info.check(op, offset, len)?;
        self.catch_up(now);
        if op != Op::Read {
            self.agenda.resume();
        }
        Ok(())
    }

    #[inline(always)]
    fn served(&mut self, done: Result<Time>, op: Op, offset: u64, len: u64) -> Result<Time> {
        Ok(self.agenda.served(done.map_err(|error| error.during(op, offset, len))?))
    }

    fn read_pages(
        &mut self,
        now: Time,
        offset: u64,
        len: u64,
        data: &mut PayloadBuilder,
    ) -> Result<Time> {
        let mut done = now;
        for piece in pieces(offset, len, self.flash.layout().page_size()) {
            if let Some(page) = self.map().locate(Contents::Data(LogicalPage(piece.unit as u32))) {
                let columns = piece.within as u32..(piece.within + piece.len) as u32;
                let (part, read) = self.flash.fetch(now, page, columns, &mut [])?;
                data.put(piece.position, part);
                done = done.max(read);
            }
        }
        Ok(done)
    }

    /// Writes `data` into a page from byte `within` on.
    #[inline]
    fn write_page(
        &mut self,
        mut now: Time,
        page: LogicalPage,
        within: u64,
        mut data: Payload,
    ) -> Result<Time> {
        self.collector.make_room(&mut self.flash, &mut self.map, now)?;
        let page_size = self.flash.layout().geometry.page_size;
        if data.len() != page_size.into() {
            let old;
            (old, now) = match self.map().locate(Contents::Data(page)) {
                Some(old) => {
                    self.counters.read_modify_writes += 1;
                    self.flash.fetch(now, old, 0..page_size, &mut [])?
                }
                // The zeroes may be those of a trim that was issued for later.
                None => (Payload::zeroes(page_size.into()), now.max(self.map().trimmed_at())),
            };
            data = old.patched(within, data);
        }
        self.program(now, page, &data)
    }

    #[inline(never)]
    fn write_pages(&mut self, now: Time, offset: u64, data: &Payload) -> Result<Time> {
        pieces(offset, data.len(), self.flash.layout().page_size()).try_fold(now, |done, piece| {
            let part = data.slice(piece.position, piece.len);
            Ok(done.max(self.write_page(
                now,
                LogicalPage(piece.unit as u32),
                piece.within,
                part,
            )?))
        })
    }

    #[inline(always)]
    fn write_whole_page(&mut self, now: Time, page: LogicalPage, data: &Payload) -> Result<Time> {
        self.collector.make_room(&mut self.flash, &mut self.map, now)?;
        self.program(now, page, data)
    }

    /// Writes a whole page, for which there is room.
    #[inline(always)]
    fn program(&mut self, now: Time, page: LogicalPage, data: &Payload) -> Result<Time> {
        let done = self.map.write(&mut self.flash, now, page, data)?;
        if self.collector.is_evacuating() {
            self.map.current(&mut self.flash);
        }
        self.changed_at = self.changed_at.max(done);
        Ok(done)
    }

    /// Unmaps whole pages, with one program for each group in which that changes anything.
    fn unmap(&mut self, now: Time, mut pages: Range<u32>) -> Result<Time> {
        while let Some(part) = self.map().first_mapped_part(pages.clone()) {
            pages.start = part.end;
            self.collector.make_room(&mut self.flash, &mut self.map, now)?;
            let done = self.map.current(&mut self.flash).unmap(&mut self.flash, now, part)?;
            self.changed_at = self.changed_at.max(done);
        }
        // A page may be unmapped by a trim that is still in flight.
        Ok(now.max(self.map().trimmed_at()))
    }

    fn trim_range(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        // A page that a failed program may have mapped looks as if it needed no trim.
        self.flash.check_certain()?;
        let page_size = self.flash.layout().page_size();
        let (whole, edges) = split_trim(offset, len, page_size);
        let mut done = self.unmap(now, whole)?;
        for (start, len) in edges {
            let (page, within) = (LogicalPage((start / page_size) as u32), start % page_size);
            if self.map().locate(Contents::Data(page)).is_some() {
                done = done.max(self.write_page(now, page, within, Payload::zeroes(len))?);
            }
        }
        self.changed_at = self.changed_at.max(done);
        Ok(done)
    }
}

impl<N: NandDevice> BlockDevice for Ftl<N> {
    fn info(&self) -> &DeviceInfo {
        &self.info
    }

    fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
        self.admit(now, Op::Read, offset, len)?;
        let mut data = PayloadBuilder::new(len);
        let done = self.read_pages(now, offset, len, &mut data);
        let done = self.served(done, Op::Read, offset, len)?;
        Ok((data.finish(), done))
    }

    fn write(&mut self, now: Time, offset: u64, data: Payload, _: WriteFlags) -> Result<Time> {
        let (len, page_size) = (data.len(), self.flash.layout().page_size());
        self.admit(now, Op::Write, offset, len)?;
        let done = match div_rem(offset, page_size) {
            (page, 0) if len == page_size => {
                self.write_whole_page(now, LogicalPage(page as u32), &data)
            }
            _ => self.write_pages(now, offset, &data),
        };
        let done = self.served(done, Op::Write, offset, len)?;
        self.counters.bytes_written += len;
        Ok(done)
    }

    fn flush(&mut self, now: Time) -> Result<Time> {
        self.catch_up(now);
        self.flash.check_certain().map_err(|error| error.during(Op::Flush, 0, 0))?;
        Ok(now.max(self.changed_at))
    }

    fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        self.admit(now, Op::Trim, offset, len)?;
        let done = self.trim_range(now, offset, len);
        self.served(done, Op::Trim, offset, len)
    }

    fn advance(&mut self, until: Time) -> Result<()> {
        let (agenda, mut idle) = self.background();
        agenda.advance(&mut idle, until)?;
        agenda.report_failure()
    }

    fn notify(&mut self, mut now: Time, event: Event) -> Result<Time> {
        self.catch_up(now);
        match event {
            Event::ResetMetrics => self.reset_counters(),
            Event::Drain => now = self.flush(now)?.max(self.flash.settled_at()),
            _ => {}
        }
        self.flash.nand_mut().notify(now, event)
    }

    fn metrics(&self, now: Time) -> Metrics {
        let (host, flash, moves) =
            (&self.counters, self.flash.counters(), self.collector.counters());
        let programmed = flash.programs as f64 * self.flash.layout().page_size() as f64;
        let amplification =
            if host.bytes_written == 0 { 0.0 } else { programmed / host.bytes_written as f64 };
        let read_only = self.flash.stopped().filter(|reason| reason.kind() == ErrorKind::ReadOnly);
        let bound = self.collector.bound(&self.flash);
        let metrics = Metrics::new(KIND)
            .with_real("write_amplification", amplification)
            .with_count("pages_programmed", flash.programs)
            .with_count("metadata_pages_programmed", flash.metadata_programs)
            .with_count("read_modify_writes", host.read_modify_writes)
            .with_count("gc_runs", moves.gc_runs)
            .with_count("idle_gc_runs", moves.idle_gc_runs)
            .with_count("gc_pages_moved", moves.gc_pages)
            .with_count("wear_levelling_runs", moves.levelling_runs)
            .with_count("wear_levelling_pages_moved", moves.levelling_pages)
            .with_count("grown_bad_blocks", flash.grown_bad)
            .with_count("pages_before_gc", bound.room)
            .with_count("gc_burst_pages", bound.burst)
            .with_real("gc_worst_moves_per_page", bound.moves_per_page)
            .with_count("free_pages", self.flash.blocks().free_pages())
            // Four bytes of map and a bit of validity a page, and the table's own nodes.
            .with_memory_when_full(self.flash.layout().geometry.pages() * 9 / 2)
            .with_below(self.flash.nand().metrics(now));
        read_only.into_iter().fold(metrics, |metrics, reason| metrics.with_warning(reason.cause()))
    }
}
