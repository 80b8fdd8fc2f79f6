//! Garbage collection, static wear levelling and the retirement of bad blocks.
//!
//! The victim comes from the plane with the fewest erased pages, and its valid pages join the
//! stripe over all planes. So every plane keeps its turn, and none silts up with cold data.

use tierstack_core::{BlockId, ErrorKind, NandDevice, PageAddr, Phase, Result, Time};

use crate::candidates::Order;
use crate::config::RESERVE_BLOCKS;
use crate::ftl::corrupt;
use crate::tag::{Contents, TAG_SIZE, Tag};
use crate::{Candidate, Ftl};

impl<N: NandDevice> Ftl<N> {
    /// Collects until a host page may be programmed. The host waits through the flash's timelines.
    #[inline]
    pub(crate) fn make_room(&mut self, now: Time) -> Result<()> {
        // Each round gains a page, loses a block, or counts towards the limit on fruitless rounds.
        loop {
            if let Some(reason) = &self.stopped {
                return Err(reason.clone());
            } else if self.blocks.free_pages() < self.watermarks.foreground {
                let _phase = Phase::enter("gc");
                self.collect(now)?;
            } else if let Some(&block) = self.failing.last() {
                let _phase = Phase::enter("bad-block retirement");
                let emptied = self.evacuate(now, block)?;
                self.failing.retain(|&other| other != block);
                self.mark_bad(emptied, block)?;
            } else {
                return Ok(());
            }
        }
    }

    /// Starts one collection after another until the idle watermark or `until` is reached.
    #[inline]
    pub(crate) fn collect_while_idle(&mut self, until: Time) -> Result<()> {
        while self.idle_from < until
            && self.blocks.free_pages() < self.watermarks.idle
            && self.config.idle_after.is_some()
            && self.stopped.is_none()
        {
            let _phase = Phase::enter("idle gc");
            self.nand.advance(self.idle_from)?;
            self.counters.idle_gc_runs += 1;
            match self.collect(self.idle_from) {
                Ok(done) => self.idle_from = done,
                Err(error) if error.kind() == ErrorKind::ReadOnly => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Collects one block, and moves one block of cold data if wear calls for it.
    fn collect(&mut self, now: Time) -> Result<Time> {
        let Some(victim) = self.choose_victim() else {
            return Err(
                self.wear_out("no block can be collected in the erased pages that are left")
            );
        };
        let spread = self.config.wear_spread.unwrap_or(u32::MAX);
        let limit = self.blocks.least_wear().saturating_add(spread);
        // Erasing this victim would break the spread, so the least-worn blocks go first.
        if victim.erase_count >= limit
            && self.may_gain_nothing()
            && let Some(cold) = self.least_worn().filter(|cold| cold.erase_count < limit)
        {
            self.fruitless += 1;
            return self.level(now, cold);
        }
        tracing::trace!(block = victim.block.0, valid = victim.valid_pages, "collecting");
        self.fruitless = if victim.invalid_pages == 0 { self.fruitless + 1 } else { 0 };
        self.counters.gc_runs += 1;
        self.counters.gc_pages += u64::from(victim.valid_pages);
        let done = self.recycle(now, victim.block)?;
        // Starting early, at three quarters of the spread, shares the moves out among collections.
        let lag = spread - spread / 4;
        if victim.erase_count >= self.blocks.least_wear().saturating_add(lag)
            && self.has_reserve()
            && self.stopped.is_none()
            && let Some(cold) = self.least_worn()
            && cold.erase_count <= victim.erase_count - lag
        {
            return self.level(done, cold);
        }
        Ok(done)
    }

    fn level(&mut self, now: Time, cold: Candidate) -> Result<Time> {
        let _phase = Phase::enter("wear levelling");
        self.counters.levelling_runs += 1;
        self.counters.levelling_pages += u64::from(cold.valid_pages);
        self.recycle(now, cold.block)
    }

    /// Whether a whole block can be copied and still leave room to copy another.
    fn has_reserve(&self) -> bool {
        self.blocks.free_pages() >= (RESERVE_BLOCKS - 1) * self.layout.pages_per_block()
    }

    fn may_gain_nothing(&self) -> bool {
        self.has_reserve() && self.fruitless < 2 * self.blocks.good_blocks()
    }

    fn least_worn(&self) -> Option<Candidate> {
        self.best(Order::LeastWorn).min_by_key(|block| block.erase_count)
    }

    fn best(&self, order: Order) -> impl Iterator<Item = Candidate> {
        self.blocks.planes(self.sequence).filter_map(move |(_, plane)| plane.first(order))
    }

    fn choose_victim(&mut self) -> Option<Candidate> {
        if !self.may_gain_nothing() {
            let emptiest = self.best(Order::FewestValid).min_by_key(|block| block.valid_pages)?;
            let fits = u64::from(emptiest.valid_pages) <= self.blocks.free_pages();
            return (fits && emptiest.invalid_pages > 0).then_some(emptiest);
        }
        let mut neediest = None;
        for (free_pages, plane) in self.blocks.planes(self.sequence) {
            if neediest.is_none_or(|(least, _, _)| free_pages < least)
                && let Some(emptiest) = plane.fewest_valid().filter(|block| block.invalid_pages > 0)
            {
                neediest = Some((free_pages, plane, emptiest));
            }
        }
        let (_, plane, emptiest) = neediest?;
        let chosen = self.config.gc.choose(&plane).and_then(|chosen| plane.find(chosen.block));
        chosen.or(Some(emptiest))
    }

    /// Empties a closed block and erases it.
    fn recycle(&mut self, now: Time, block: BlockId) -> Result<Time> {
        let emptied = self.evacuate(now, block)?;
        self.blocks.withdraw(block);
        let done = self.erase(emptied, block)?;
        self.review_capacity();
        Ok(done)
    }

    /// Erases a block that is out of service, and admits it unless the erase fails.
    pub(crate) fn erase(&mut self, now: Time, block: BlockId) -> Result<Time> {
        match self.nand.erase(now, block) {
            Ok(done) => {
                self.blocks.admit(block, self.nand.erase_count(block), 0, 0);
                Ok(done)
            }
            Err(error) if error.kind() == ErrorKind::BadBlock => self.mark_bad(now, block),
            Err(error) => Err(self.stop(error)),
        }
    }

    fn mark_bad(&mut self, now: Time, block: BlockId) -> Result<Time> {
        tracing::debug!(block = block.0, "retiring a bad block");
        self.counters.grown_bad += 1;
        self.nand.mark_bad(now, block).map_err(|error| self.stop(error))
    }

    /// Moves a block's valid pages, and returns when none of its pages is needed any more.
    fn evacuate(&mut self, now: Time, block: BlockId) -> Result<Time> {
        let mut from = 0;
        while let Some(page) = self.blocks.next_valid(block.page(from)) {
            // A cut spoils every program in flight. Short of room, only one is at a time.
            let start = if self.has_reserve() { now } else { now.max(self.settled_at) };
            self.relocate(start, page)?;
            from = page.page + 1;
        }
        Ok(now.max(self.blocks.state(block).superseded_at))
    }

    #[inline]
    fn relocate(&mut self, now: Time, page: PageAddr) -> Result<Time> {
        let mut oob = [0; TAG_SIZE];
        let (data, read) = self.fetch(now, page, 0..self.layout.geometry.page_size, &mut oob)?;
        let contents = Tag::decode(oob).map(|tag| tag.contents);
        match contents.filter(|&contents| self.locate(contents) == Some(page)) {
            Some(Contents::TrimMap { group }) => self.program_trim_map(read, group, 0..0),
            Some(Contents::Superblock { copy }) => self.program_superblock(read, copy),
            Some(contents) => self.program(read, contents, data),
            None => Err(corrupt(format!("the tag of {page} is damaged"))),
        }
    }
}
