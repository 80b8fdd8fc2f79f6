//! Which block is emptied next, for room or for the sake of wear.
//!
//! The victim comes from the plane with the fewest erased pages, and its valid pages join the
//! stripe over all planes. So every plane keeps its turn, and none silts up with cold data.

use tierstack_core::NandDevice;

use crate::candidates::Order;
use crate::config::RESERVE_BLOCKS;
use crate::flash::Flash;
use crate::{Candidate, GcPolicy};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Motive {
    Room,
    WearLevelling,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Victim {
    pub(crate) candidate: Candidate,
    pub(crate) purpose: Motive,
}

/// The policy's choice, within the bounds that progress and wear set.
#[derive(Debug)]
pub(crate) struct VictimChooser {
    policy: Box<dyn GcPolicy>,
    wear_spread: u32,
    /// Victims in a row that gained nothing.
    fruitless: u64,
}

impl VictimChooser {
    pub(crate) fn new(policy: Box<dyn GcPolicy>, wear_spread: Option<u32>) -> Self {
        Self { policy, wear_spread: wear_spread.unwrap_or(u32::MAX), fruitless: 0 }
    }

    /// The next victim, if any can be emptied into the erased pages that are left.
    pub(crate) fn choose(&mut self, flash: &Flash<impl NandDevice>) -> Option<Victim> {
        let candidate = self.for_room(flash)?;
        let limit = flash.blocks().least_wear().saturating_add(self.wear_spread);
        // Erasing this block would break the spread, so the least-worn ones go first.
        if candidate.erase_count >= limit
            && self.may_gain_nothing(flash)
            && let Some(cold) = least_worn(flash).filter(|cold| cold.erase_count < limit)
        {
            self.fruitless += 1;
            return Some(Victim { candidate: cold, purpose: Motive::WearLevelling });
        }
        self.fruitless = if candidate.invalid_pages == 0 { self.fruitless + 1 } else { 0 };
        Some(Victim { candidate, purpose: Motive::Room })
    }

    /// The block of cold data to move after `erased`, if wear calls for it.
    pub(crate) fn follow(&self, flash: &Flash<impl NandDevice>, erased: Victim) -> Option<Victim> {
        // Starting early, at three quarters of the spread, shares the moves out among collections.
        let (lag, wear) = (self.wear_spread - self.wear_spread / 4, erased.candidate.erase_count);
        let is_due = erased.purpose == Motive::Room
            && wear >= flash.blocks().least_wear().saturating_add(lag)
            && has_reserve(flash)
            && flash.stopped().is_none();
        let cold = is_due.then(|| least_worn(flash))?.filter(|cold| cold.erase_count <= wear - lag);
        Some(Victim { candidate: cold?, purpose: Motive::WearLevelling })
    }

    fn may_gain_nothing(&self, flash: &Flash<impl NandDevice>) -> bool {
        has_reserve(flash) && self.fruitless < 2 * flash.blocks().good_blocks()
    }

    fn for_room(&mut self, flash: &Flash<impl NandDevice>) -> Option<Candidate> {
        if !self.may_gain_nothing(flash) {
            let emptiest = best(flash, Order::FewestValid).min_by_key(|block| block.valid_pages)?;
            let fits = u64::from(emptiest.valid_pages) <= flash.blocks().free_pages();
            return (fits && emptiest.invalid_pages > 0).then_some(emptiest);
        }
        let mut neediest = None;
        for (free_pages, plane) in flash.blocks().planes(flash.sequence()) {
            if neediest.is_none_or(|(least, _, _)| free_pages < least)
                && let Some(emptiest) = plane.fewest_valid().filter(|block| block.invalid_pages > 0)
            {
                neediest = Some((free_pages, plane, emptiest));
            }
        }
        let (_, plane, emptiest) = neediest?;
        let chosen = self.policy.choose(&plane).and_then(|chosen| plane.find(chosen.block));
        chosen.or(Some(emptiest))
    }
}

/// Whether a whole block can be copied and still leave room to copy another.
#[inline]
pub(crate) fn has_reserve(flash: &Flash<impl NandDevice>) -> bool {
    flash.blocks().free_pages() >= (RESERVE_BLOCKS - 1) * flash.layout().pages_per_block()
}

fn least_worn(flash: &Flash<impl NandDevice>) -> Option<Candidate> {
    best(flash, Order::LeastWorn).min_by_key(|block| block.erase_count)
}

/// Each plane's first block in `order`.
fn best(flash: &Flash<impl NandDevice>, order: Order) -> impl Iterator<Item = Candidate> {
    flash.blocks().planes(flash.sequence()).filter_map(move |(_, plane)| plane.first(order))
}
