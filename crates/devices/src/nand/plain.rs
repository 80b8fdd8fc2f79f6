//! Shortcuts for what most operations of a replay are: a whole page without real bytes and with
//! the usual tag, on a healthy block of an array whose planes work on their own.
//!
//! Each changes nothing and gives `None` in any other case, and otherwise does just what the
//! general operation does.

use std::ops::Range;

use tierstack_core::{PageAddr, Payload, Time};

use super::Nand;
use super::cells::USUAL_OOB;
use super::schedule::{book_program, find_read};

impl Nand {
    #[inline(always)]
    pub(super) fn read_plain(
        &mut self,
        now: Time,
        page: PageAddr,
        columns: &Range<u32>,
        oob: &mut [u8],
    ) -> Option<Time> {
        let geometry = &self.config.geometry;
        if *columns != (0..geometry.page_size) || geometry.oob_size as usize != USUAL_OOB {
            return None;
        }
        let (block, oob) = (self.cells.plain(page.block)?, oob.as_mut_array()?);
        let tag = block.tag_of_zeroes(page.page)?;
        let (plane, channel) = self.schedule.plane_and_channel(page.block)?;
        *oob = *tag;
        let (sense, transfer) = (self.read_times.of(page.page, false), self.transfers.of_page());
        self.activity.count_read(geometry.page_size, sense, transfer);
        let slot = find_read(plane, channel, now.max(block.changed_until), sense, transfer);
        block.used_until = block.used_until.max(slot.done());
        self.last_read = slot.book(plane, channel, now);
        Some(slot.done())
    }

    #[inline(always)]
    pub(super) fn program_plain(
        &mut self,
        now: Time,
        page: PageAddr,
        data: &Payload,
        oob: &[u8],
    ) -> Option<Time> {
        let geometry = &self.config.geometry;
        let fits = data.is_zero_run() && data.len() <= geometry.page_size.into();
        if !fits || geometry.oob_size as usize != USUAL_OOB || self.config.program_failure > 0.0 {
            return None;
        }
        let (block, oob) = (self.cells.plain(page.block)?, oob.as_array()?);
        let (plane, channel) = self.schedule.plane_and_channel(page.block)?;
        block.append_tag(page.page, oob)?;
        let (transfer, work) = (self.transfers.of_page(), self.program_times.of(page.page, false));
        self.activity.count_change(work, Some(transfer));
        let done = book_program(plane, channel, now.max(block.used_until), transfer, work);
        block.change_until(done);
        Some(done)
    }
}

#[cfg(test)]
mod tests {
    use tierstack_core::{BlockId, NandDevice, Span};
    use tierstack_support::Rng;

    use super::*;
    use crate::NandConfig;

    #[test]
    fn the_shortcuts_change_no_result() {
        let (mut rng, mut config) = (Rng::new(1), NandConfig::mlc());
        let g = &mut config.geometry;
        (g.channels, g.chips_per_channel, g.dies_per_chip, g.planes_per_die) = (2, 1, 1, 3);
        (g.blocks_per_plane, g.pages_per_block, g.oob_size) = (2, 8, USUAL_OOB as u32);
        (config.endurance, config.bits_per_cell, config.read_spread) = (40, 2, 0.2);
        let (size, blocks) = (config.geometry.page_size, config.geometry.blocks());
        let mut quick = Nand::new(config).unwrap();
        let (mut general, mut now, mut shortcuts) = (quick.clone(), Time::ZERO, 0);
        let mut next = vec![0; blocks as usize];
        for round in 0..10_000_u128 {
            now += Span::from_micros(rng.below(300));
            let (block, at) =
                (rng.below(blocks) as usize, now + Span::from_micros(rng.below(2000)));
            let number = if rng.chance(0.6) { next[block] } else { rng.below(9) as u32 };
            let page = BlockId(block as u32).page(number);
            match rng.below(20) {
                0 => {
                    next[block] = 0;
                    let erased = [&mut quick, &mut general].map(|nand| nand.erase(at, page.block));
                    assert_eq!(format!("{:?}", erased[0]), format!("{:?}", erased[1]));
                }
                1..=3 => {
                    [&mut quick, &mut general].iter_mut().for_each(|n| n.advance(now).unwrap())
                }
                4..=11 => {
                    let data = match rng.chance(0.1) {
                        true => Payload::from(vec![7; 9]),
                        false => Payload::zeroes(size.into()),
                    };
                    let tag = round.to_le_bytes();
                    let expected = general.program_any(at, page, data.clone(), &tag);
                    next[block] += u32::from(expected.is_ok());
                    let done =
                        quick.program_plain(at, page, &data, &tag).inspect(|_| shortcuts += 1);
                    let done = done.map_or_else(|| quick.program_any(at, page, data, &tag), Ok);
                    assert_eq!(format!("{done:?}"), format!("{expected:?}"));
                }
                _ => {
                    let (mut tag, mut expected_tag) = ([0; USUAL_OOB], [0; USUAL_OOB]);
                    let read = quick.read(at, page, 0..size, &mut tag).ok();
                    let expected = general.read_any(at, page, 0..size, &mut expected_tag).ok();
                    assert_eq!((read, tag), (expected, expected_tag));
                    assert_eq!(quick.last_read_delays(), general.last_read_delays());
                }
            }
        }
        assert_eq!(quick.metrics(now), general.metrics(now));
        assert!(shortcuts > 1000, "{shortcuts}");
    }
}
