//! Entering the host's writes in the map several at a time.
//!
//! Random writes find their entries outside the processor's caches. Each is fetched while the
//! next writes are served. This is no part of the model: the map can only be reached with all of
//! them entered.

use tierstack_core::{NandDevice, Payload, Result, Time};

use crate::blocks::{Frontier, PhysicalPage};
use crate::flash::Flash;
use crate::map::Map;
use crate::tag::{Contents, LogicalPage};

const MAX_WAITING: usize = 64;

#[derive(Debug, Clone, Copy)]
struct Written {
    page: LogicalPage,
    place: PhysicalPage,
    done: Time,
}

/// The map, and the pages that have been programmed since it was last needed. Until then the pages
/// that they supersede still count as valid.
#[derive(Debug)]
pub(crate) struct BackloggedMap {
    map: Map,
    waiting: Vec<Written>,
}

impl BackloggedMap {
    pub(crate) fn new(map: Map) -> Self {
        Self { map, waiting: Vec::with_capacity(MAX_WAITING) }
    }

    /// Programs `data` on the next page of the stripe.
    #[inline(always)]
    pub(crate) fn write(
        &mut self,
        flash: &mut Flash<impl NandDevice>,
        now: Time,
        page: LogicalPage,
        data: &Payload,
    ) -> Result<Time> {
        self.map.prefetch(page);
        let (place, done) = flash.program(now, Frontier::Stripe, Contents::Data(page), data)?;
        self.waiting.push(Written { page, place: self.map.pack(place), done });
        if self.waiting.len() == MAX_WAITING {
            self.enter_all(flash);
        }
        Ok(done)
    }

    /// The map with every write in it, and so also in the state of the blocks.
    #[inline(always)]
    pub(crate) fn current(&mut self, flash: &mut Flash<impl NandDevice>) -> &mut Map {
        if !self.waiting.is_empty() {
            self.enter_all(flash);
        }
        &mut self.map
    }

    #[inline(never)]
    fn enter_all(&mut self, flash: &mut Flash<impl NandDevice>) {
        for &Written { page, place, done } in &self.waiting {
            self.map.point_slot(flash, page.0, Some(place), done);
        }
        self.waiting.clear();
    }
}
