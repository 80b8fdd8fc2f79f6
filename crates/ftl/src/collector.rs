//! Emptying blocks: for a write that needs room a block at a time, in idle time a page at a time.

use tierstack_core::{BlockId, ErrorKind, NandDevice, Phase, Result, Span, Time};
use tierstack_support::{Agenda, Background};

use crate::FtlConfig;
use crate::backlog::BackloggedMap;
use crate::flash::Flash;
use crate::map::{Map, PageCopy};
use crate::victim::{Motive, Victim, VictimChooser, has_reserve};

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct CollectorCounters {
    pub(crate) gc_runs: u64,
    pub(crate) idle_gc_runs: u64,
    pub(crate) gc_pages: u64,
    pub(crate) levelling_runs: u64,
    pub(crate) levelling_pages: u64,
}

impl CollectorCounters {
    /// The counts of blocks and of moved pages for a purpose.
    fn of(&mut self, purpose: Motive) -> (&mut u64, &mut u64) {
        match purpose {
            Motive::Room => (&mut self.gc_runs, &mut self.gc_pages),
            Motive::WearLevelling => (&mut self.levelling_runs, &mut self.levelling_pages),
        }
    }
}

/// The most that greedy collection can add to the next writes, while no block goes bad.
#[derive(Debug, Clone, Copy)]
pub(crate) struct CollectionBound {
    /// The pages that can be written before any has to wait for a collection.
    pub(crate) room: u64,
    /// `n` more pages move at most `burst + n * moves_per_page` others.
    pub(crate) burst: u64,
    pub(crate) moves_per_page: f64,
}

/// A victim that is being emptied in idle time.
#[derive(Debug)]
struct Evacuation {
    victim: Victim,
    /// The page that has been read last, and waits for its program.
    copy: Option<PageCopy>,
    /// The erased pages that it has taken, and that its erase gives back.
    moved: u64,
}

impl Evacuation {
    fn of(victim: Victim) -> Self {
        Self { victim, copy: None, moved: 0 }
    }
}

/// Garbage collection, static wear levelling and the retirement of bad blocks.
#[derive(Debug)]
pub(crate) struct Collector {
    chooser: VictimChooser,
    levels_wear: bool,
    idle_after: Option<Span>,
    evacuation: Option<Evacuation>,
    /// When the last erase in idle time completes.
    erased_at: Time,
    counters: CollectorCounters,
}

impl Collector {
    pub(crate) fn new(config: FtlConfig) -> Self {
        Self {
            chooser: VictimChooser::new(config.gc, config.wear_spread),
            levels_wear: config.wear_spread.is_some(),
            idle_after: config.idle_after,
            evacuation: None,
            erased_at: Time::ZERO,
            counters: CollectorCounters::default(),
        }
    }

    pub(crate) fn counters(&self) -> CollectorCounters {
        self.counters
    }

    pub(crate) fn bound(&self, flash: &Flash<impl NandDevice>) -> CollectionBound {
        let (marks, block) = (flash.watermarks(), flash.layout().pages_per_block());
        let gain = marks.least_gain.clamp(1, block);
        // A block of cold data may follow each victim.
        let round = block - gain + if self.levels_wear { block } else { 0 };
        CollectionBound {
            room: (flash.blocks().free_pages() + self.borrowed()).saturating_sub(marks.foreground),
            // What idle time has begun is finished first, and need not gain anything.
            burst: round + block,
            moves_per_page: round as f64 / gain as f64,
        }
    }

    pub(crate) fn reset_counters(&mut self) {
        self.counters = CollectorCounters::default();
    }

    /// Whether a block is being emptied in idle time. Its next step depends on which pages are valid.
    #[inline]
    pub(crate) fn is_evacuating(&self) -> bool {
        self.evacuation.is_some()
    }

    /// Collects until a host page may be programmed. The host waits through the flash's timelines.
    #[inline(always)]
    pub(crate) fn make_room(
        &mut self,
        flash: &mut Flash<impl NandDevice>,
        map: &mut BackloggedMap,
        now: Time,
    ) -> Result<()> {
        let is_healthy = flash.stopped().is_none() && flash.failing().is_none();
        if is_healthy && flash.blocks().free_pages() >= flash.watermarks().foreground {
            return Ok(());
        }
        let map = map.current(flash);
        self.work_for_room(flash, map, now)
    }

    #[inline(never)]
    fn work_for_room(
        &mut self,
        flash: &mut Flash<impl NandDevice>,
        map: &mut Map,
        now: Time,
    ) -> Result<()> {
        // Each round gains a page, loses a block, or counts towards the limit on fruitless rounds.
        loop {
            if let Some(reason) = flash.stopped() {
                return Err(reason.clone());
            } else if flash.blocks().free_pages() + self.borrowed() < flash.watermarks().foreground
            {
                let _phase = Phase::enter("gc");
                let _span = tracing::trace_span!("gc", at = %now).entered();
                self.collect(flash, map, now)?;
            } else if let Some(block) = flash.failing() {
                let _phase = Phase::enter("bad-block retirement");
                evacuate(flash, map, now, block)?;
                flash.retire(now, block)?;
            } else {
                return Ok(());
            }
        }
    }

    #[inline]
    fn borrowed(&self) -> u64 {
        self.evacuation.as_ref().map_or(0, |evacuation| evacuation.moved)
    }

    /// Collects one block, and moves one block of cold data if wear calls for it.
    fn collect(
        &mut self,
        flash: &mut Flash<impl NandDevice>,
        map: &mut Map,
        mut now: Time,
    ) -> Result<()> {
        // What idle time has begun is finished first.
        let begun = self.evacuation.take().map(|evacuation| evacuation.victim);
        let mut next = Some(begun.map_or_else(|| self.choose(flash), Ok)?);
        while let Some(victim @ Victim { candidate, purpose }) = next {
            let _phase = levelling_phase(purpose);
            *self.counters.of(purpose).1 += evacuate(flash, map, now, candidate.block)?;
            now = flash.recycle(now, candidate.block)?;
            next = self.follow(flash, victim);
        }
        Ok(())
    }

    fn choose(&mut self, flash: &mut Flash<impl NandDevice>) -> Result<Victim> {
        let victim = self.chooser.choose(flash).ok_or_else(|| {
            flash.wear_out("no block can be collected in the erased pages that are left")
        })?;
        let (block, valid) = (victim.candidate.block.0, victim.candidate.valid_pages);
        tracing::trace!(block, valid, "collecting");
        *self.counters.of(victim.purpose).0 += 1;
        Ok(victim)
    }

    fn follow(&mut self, flash: &Flash<impl NandDevice>, erased: Victim) -> Option<Victim> {
        self.chooser.follow(flash, erased).inspect(|_| self.counters.levelling_runs += 1)
    }

    /// Programs the page that has been read and reads the next, or erases the emptied block.
    fn step(&mut self, flash: &mut Flash<impl NandDevice>, map: &mut Map, now: Time) -> Result<()> {
        let Some(Evacuation { victim, copy, mut moved }) = self.evacuation.take() else {
            let victim = self.choose(flash)?;
            self.counters.idle_gc_runs += 1;
            self.evacuation = Some(Evacuation::of(victim));
            return Ok(());
        };
        let (_phase, block) = (levelling_phase(victim.purpose), victim.candidate.block);
        if let Some(copy) = copy.filter(|copy| map.is_current(copy)) {
            *self.counters.of(victim.purpose).1 += 1;
            map.finish_move(flash, now, copy)?;
            moved += 1;
        }
        let next = flash.blocks().next_valid(block.page(0));
        if next.is_some() || flash.blocks().unneeded_from(block) > now {
            let copy = next.map(|page| map.start_move(flash, now, page)).transpose()?;
            self.evacuation = Some(Evacuation { victim, copy, moved });
            return Ok(());
        }
        self.erased_at = flash.recycle(now, block)?;
        self.evacuation = self.follow(flash, victim).map(Evacuation::of);
        Ok(())
    }

    /// When the next step in idle time can be taken, if there is one.
    #[inline(never)]
    fn next_step(&self, flash: &Flash<impl NandDevice>) -> Option<Time> {
        let Some(Evacuation { victim, copy, .. }) = &self.evacuation else {
            return (flash.blocks().free_pages() < flash.watermarks().idle)
                .then_some(self.erased_at);
        };
        let block = victim.candidate.block;
        Some(match copy {
            Some(copy) => {
                program_slot(flash, Map::movable_at(flash, copy)).max(flash.writable_from())
            }
            None if flash.blocks().next_valid(block.page(0)).is_some() => self.erased_at,
            None => self.erased_at.max(flash.blocks().unneeded_from(block)),
        })
    }
}

fn levelling_phase(purpose: Motive) -> Option<Phase> {
    (purpose == Motive::WearLevelling).then(|| Phase::enter("wear levelling"))
}

/// When a move may start. A cut spoils every program in flight, so short of room only one is.
#[inline]
fn program_slot(flash: &Flash<impl NandDevice>, now: Time) -> Time {
    if has_reserve(flash) { now } else { now.max(flash.settled_at()) }
}

/// Moves all valid pages of a block, and counts them.
fn evacuate(
    flash: &mut Flash<impl NandDevice>,
    map: &mut Map,
    now: Time,
    block: BlockId,
) -> Result<u64> {
    map.prefetch_block(flash, block);
    let (mut from, mut moved) = (0, 0);
    while let Some(page) = flash.blocks().next_valid(block.page(from)) {
        let copy = map.start_move(flash, program_slot(flash, now), page)?;
        map.finish_move(flash, copy.ready, copy)?;
        (from, moved) = (page.page + 1, moved + 1);
    }
    Ok(moved)
}

/// Collection up to the idle watermark while the host is quiet.
pub(crate) struct IdleCollection<'a, N> {
    pub(crate) collector: &'a mut Collector,
    pub(crate) flash: &'a mut Flash<N>,
    pub(crate) map: &'a mut BackloggedMap,
}

impl<N: NandDevice> Background for IdleCollection<'_, N> {
    type Step = ();

    #[inline(always)]
    fn next_step(&self, agenda: &Agenda, until: Time) -> Option<(Time, ())> {
        let idle_from = agenda.quiet_at() + self.collector.idle_after?;
        if idle_from >= until || self.flash.stopped().is_some() {
            return None;
        }
        Some((idle_from.max(self.collector.next_step(self.flash)?), ()))
    }

    #[inline(never)]
    fn take_step(&mut self, now: Time, (): ()) -> Result<()> {
        let _phase = Phase::enter("idle gc");
        let _span = tracing::trace_span!("idle_gc", at = %now).entered();
        let map = self.map.current(self.flash);
        match self.collector.step(self.flash, map, now) {
            Err(error) if error.kind() == ErrorKind::ReadOnly => Ok(()),
            outcome => outcome,
        }
    }

    #[inline]
    fn advance_below(&mut self, until: Time) -> Result<()> {
        self.flash.nand_mut().advance(until)
    }
}
