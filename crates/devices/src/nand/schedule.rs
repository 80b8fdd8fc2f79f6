//! When operations run: each plane and each channel serves one at a time.
//!
//! A plane has one page register, so it is held from the start of a program's transfer to the end
//! of the program, and from the start of a read's sensing to the end of its transfer. The channel
//! is held for the transfer only.

use tierstack_core::{BlockId, Span, Time};
use tierstack_support::{Timeline, div_rem};

use super::NandConfig;

#[derive(Debug, Clone)]
pub(super) struct Schedule {
    planes: Vec<Timeline>,
    channels: Vec<Timeline>,
    blocks_per_plane: u32,
    /// Nothing more is issued before this.
    horizon: Time,
}

impl Schedule {
    pub(super) fn new(config: &NandConfig) -> Self {
        let g = &config.geometry;
        let transfer = config.channel_rate.time_for(g.page_size.into());
        Self {
            planes: vec![Timeline::new(transfer + config.program_time); g.planes() as usize],
            channels: vec![Timeline::new(transfer); g.channels as usize],
            blocks_per_plane: g.blocks_per_plane,
            horizon: Time::ZERO,
        }
    }

    pub(super) fn advance(&mut self, until: Time) {
        self.horizon = self.horizon.max(until);
    }

    #[inline(always)]
    fn resources(&mut self, block: BlockId) -> (&mut Timeline, &mut Timeline) {
        let (plane, _) = div_rem(block.0.into(), self.blocks_per_plane.into());
        let (_, channel) = div_rem(plane, self.channels.len() as u64);
        let (plane, channel) =
            (&mut self.planes[plane as usize], &mut self.channels[channel as usize]);
        plane.forget_before(self.horizon);
        channel.forget_before(self.horizon);
        (plane, channel)
    }

    // In both loops each round moves `start` to a later gap, and the gaps are finite.

    #[inline]
    pub(super) fn read(
        &mut self,
        ready: Time,
        block: BlockId,
        sense: Span,
        transfer: Span,
    ) -> Time {
        let (plane, channel) = self.resources(block);
        let mut start = plane.earliest(ready, sense + transfer);
        loop {
            let sent_from = channel.earliest(start + sense, transfer);
            let held = sent_from + transfer - start;
            if plane.earliest(start, held) == start {
                plane.occupy(start, held);
                channel.occupy(sent_from, transfer);
                return sent_from + transfer;
            }
            // The plane is booked before the channel comes free: sense no earlier than needed.
            let later = plane.earliest(sent_from - sense, sense + transfer);
            start = if later > start { later } else { plane.free_from() };
        }
    }

    #[inline]
    pub(super) fn program(
        &mut self,
        ready: Time,
        block: BlockId,
        transfer: Span,
        program: Span,
    ) -> Time {
        let (plane, channel) = self.resources(block);
        let mut start = ready;
        loop {
            let plane_free = plane.earliest(start, transfer + program);
            start = channel.earliest(plane_free, transfer);
            if start == plane_free {
                plane.occupy(start, transfer + program);
                channel.occupy(start, transfer);
                return start + transfer + program;
            }
        }
    }

    pub(super) fn erase(&mut self, ready: Time, block: BlockId, erase: Span) -> Time {
        self.resources(block).0.reserve(ready, erase)
    }
}
