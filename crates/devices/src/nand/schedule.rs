//! When operations run: each channel, and each plane or die, serves one at a time.
//!
//! A plane has one page register, so it is held from the start of a program's transfer to the end
//! of the program, and from the start of a read's sensing to the end of its transfer. The channel
//! is held for the transfer only.

use tierstack_core::{BlockId, PageAddr, ReadDelays, Span, Ticket, Time};
use tierstack_support::{Divisor, Timeline};

use super::die::{Die, Row, Suspension};
use super::{BusyUnit, NandConfig};

/// When a read can sense and send.
#[derive(Debug, Clone, Copy)]
pub(super) struct ReadSlot {
    start: Time,
    sense: Span,
    sent_from: Time,
    transfer: Span,
}

impl ReadSlot {
    #[inline]
    pub(super) fn done(&self) -> Time {
        self.sent_from + self.transfer
    }

    /// Takes the slot for a read that was `ready` then.
    #[inline(always)]
    pub(super) fn book(
        self,
        unit: &mut Timeline,
        channel: &mut Timeline,
        ready: Time,
    ) -> ReadDelays {
        unit.occupy(self.start, self.done() - self.start);
        channel.occupy(self.sent_from, self.transfer);
        let mut delays = ReadDelays::default();
        (delays.die, delays.channel) =
            (self.start - ready, self.sent_from - (self.start + self.sense));
        delays
    }
}

// In the loops of this file each round moves `start` to a later gap, and the gaps are finite.

/// The first slot in which the plane or die `unit` and its `channel` can serve a read.
#[inline(always)]
pub(super) fn find_read(
    unit: &Timeline,
    channel: &Timeline,
    ready: Time,
    sense: Span,
    transfer: Span,
) -> ReadSlot {
    let mut start = unit.earliest(ready, sense + transfer);
    loop {
        let sent_from = channel.earliest(start + sense, transfer);
        if unit.earliest(start, sent_from + transfer - start) == start {
            return ReadSlot { start, sense, sent_from, transfer };
        }
        // The unit is booked before the channel comes free: sense no earlier than needed.
        let later = unit.earliest(sent_from - sense, sense + transfer);
        start = if later > start { later } else { unit.free_from() };
    }
}

/// Books the first slot in which a plane and its channel can take a program, and returns its end.
#[inline(always)]
pub(super) fn book_program(
    plane: &mut Timeline,
    channel: &mut Timeline,
    ready: Time,
    transfer: Span,
    work: Span,
) -> Time {
    let (mut start, held) = (ready, transfer + work);
    loop {
        let plane_free = plane.earliest(start, held);
        start = channel.earliest(plane_free, transfer);
        if start == plane_free {
            plane.occupy(start, held);
            channel.occupy(start, transfer);
            return start + held;
        }
    }
}

/// One page of a program, or one block of an erase.
#[derive(Debug, Clone, Copy)]
pub(super) struct Change {
    pub(super) block: BlockId,
    /// The page in that block; 0 for an erase.
    pub(super) page: u32,
    /// `None` for an erase.
    pub(super) transfer: Option<Span>,
    pub(super) work: Span,
}

#[derive(Debug, Clone)]
enum Units {
    Planes(Vec<Timeline>),
    Dies(Vec<Die>),
}

#[derive(Debug, Clone)]
pub(super) struct Schedule {
    units: Units,
    channels: Vec<Timeline>,
    blocks_per_plane: Divisor,
    channel_count: Divisor,
    dies: Divisor,
    programs: [Suspension; NandConfig::SUSPEND_CLASSES],
    erases: Suspension,
    /// Nothing more is issued before this.
    horizon: Time,
}

impl Schedule {
    pub(super) fn new(config: &NandConfig) -> Self {
        let g = &config.geometry;
        let transfer = config.channel_rate.time_for(g.page_size.into());
        let plane = Timeline::new(transfer + config.program_time);
        Self {
            units: match config.busy_unit {
                BusyUnit::Plane => Units::Planes(vec![plane; g.planes() as usize]),
                BusyUnit::Die => Units::Dies(vec![Die::new(config.read_time); g.dies() as usize]),
            },
            channels: vec![Timeline::new(transfer); g.channels as usize],
            blocks_per_plane: Divisor::new(g.blocks_per_plane),
            channel_count: Divisor::new(g.channels),
            dies: Divisor::new(g.dies() as u32),
            programs: Suspension::of_programs(config),
            erases: Suspension::new(config, config.erase_suspend),
            horizon: Time::ZERO,
        }
    }

    #[inline]
    pub(super) fn advance(&mut self, until: Time) {
        self.horizon = self.horizon.max(until);
    }

    /// A block's plane, and its place in that.
    #[inline(always)]
    pub(super) fn locate(&self, block: BlockId) -> (u32, u32) {
        self.blocks_per_plane.div_rem(block.0)
    }

    #[inline(always)]
    pub(super) fn die_of(&self, plane: u32) -> usize {
        self.dies.div_rem(plane).1 as usize
    }

    /// The channel of a plane, by its index, with what is past forgotten.
    #[inline(always)]
    fn channel_of(&mut self, plane: u32) -> usize {
        let channel = self.channel_count.div_rem(plane).1 as usize;
        self.channels[channel].forget_before(self.horizon);
        channel
    }

    /// Books a read of a block whose last change was due at `changed_until`. A die need not wait
    /// for that if the page `is_older`.
    #[inline]
    pub(super) fn read(
        &mut self,
        now: Time,
        (page, changed_until, is_older): (PageAddr, Time, bool),
        sense: Span,
        transfer: Span,
    ) -> (Time, ReadDelays) {
        let (plane, block_in_plane) = self.locate(page.block);
        let channel = self.channel_of(plane);
        let channel = &mut self.channels[channel];
        let (ready, (done, mut delays)) = match &mut self.units {
            Units::Planes(planes) => {
                let (plane, ready) = (&mut planes[plane as usize], now.max(changed_until));
                plane.forget_before(self.horizon);
                let slot = find_read(plane, channel, ready, sense, transfer);
                (ready, (slot.done(), slot.book(plane, channel, ready)))
            }
            Units::Dies(dies) => {
                let die = &mut dies[self.dies.div_rem(plane).1 as usize];
                die.forget_before(self.horizon);
                let must_wait = !is_older && changed_until > now;
                let ready = if must_wait { die.settle_last() } else { now };
                let row = Row { block_in_plane, page: page.page };
                (ready, die.read(ready, (channel, row), sense, transfer))
            }
        };
        delays.die += ready - now;
        (done, delays)
    }

    /// Begins the programs or the erases of some planes of one die.
    #[inline]
    pub(super) fn begin(&mut self, ready: Time, changes: &[Change]) -> Ticket {
        let Some(first) = changes.first() else { return Ticket::new(u64::MAX, ready) };
        let (plane, _) = self.locate(first.block);
        let (channel, number) = (self.channel_of(plane), self.die_of(plane));
        let Units::Dies(dies) = &mut self.units else {
            let ends = changes.iter().map(|&change| self.change(ready, change));
            return Ticket::new(u64::MAX, ends.fold(ready, Time::max));
        };
        let die = &mut dies[number];
        die.forget_before(self.horizon);
        // Blocks start at different classes, so that even short ones have all of them alike.
        let class = (first.block.0 as usize + 3 * first.page as usize) % self.programs.len();
        let suspension = if first.transfer.is_some() { self.programs[class] } else { self.erases };
        let work = changes.iter().map(|change| change.work).fold(Span::ZERO, Span::max);
        let transfers = changes.iter().filter_map(|change| change.transfer);
        let change = die.begin(ready, (&mut self.channels[channel], transfers), work, suspension);
        Ticket::new((number as u64) << u32::BITS | u64::from(change), die.due(change))
    }

    /// Books one program or erase for good.
    #[inline(always)]
    pub(super) fn change(&mut self, ready: Time, change: Change) -> Time {
        let Some((plane, channel)) = self.plane_and_channel(change.block) else {
            return self.change_die(ready, change);
        };
        match change.transfer {
            Some(transfer) => book_program(plane, channel, ready, transfer, change.work),
            None => plane.reserve(ready, change.work),
        }
    }

    /// The timelines of a block, with what is past forgotten, if planes work on their own.
    #[inline(always)]
    pub(super) fn plane_and_channel(
        &mut self,
        block: BlockId,
    ) -> Option<(&mut Timeline, &mut Timeline)> {
        let (plane, _) = self.locate(block);
        let Units::Planes(planes) = &mut self.units else { return None };
        let channel = &mut self.channels[self.channel_count.div_rem(plane).1 as usize];
        let plane = &mut planes[plane as usize];
        plane.forget_before(self.horizon);
        channel.forget_before(self.horizon);
        Some((plane, channel))
    }

    #[inline(never)]
    fn change_die(&mut self, ready: Time, change: Change) -> Time {
        let ticket = self.begin(ready, &[change]);
        self.settle(ticket)
    }

    #[inline]
    pub(super) fn due(&self, ticket: Ticket) -> Time {
        let Units::Dies(dies) = &self.units else { return ticket.due };
        let die = dies.get((ticket.id >> u32::BITS) as usize);
        die.map_or(ticket.due, |die| die.due(ticket.id as u32))
    }

    #[inline]
    pub(super) fn settle(&mut self, ticket: Ticket) -> Time {
        let Units::Dies(dies) = &mut self.units else { return ticket.due };
        let die = dies.get_mut((ticket.id >> u32::BITS) as usize);
        die.map_or(ticket.due, |die| die.settle(ticket.id as u32))
    }
}
