//! Which programs and erases fail, and what a failure leaves in its block.

use tierstack_core::{BlockId, NandDevice, Payload, Time};
use tierstack_support::Rng;

use super::cells::{Block, BlockHealth};
use super::{Nand, NandConfig};

impl Nand {
    fn is_worn_out(&self, block: BlockId, erases: u32) -> bool {
        let rated = self.config.endurance;
        erases >= rated && {
            let luck = Rng::stream(self.config.seed, block.0.into()).fraction();
            f64::from(erases - rated)
                >= (f64::from(rated) * self.config.endurance_spread * luck).floor()
        }
    }

    /// Empties a block whose erase ends at `done`, and says whether that succeeds.
    pub(super) fn wipe(&mut self, id: BlockId, done: Time) -> bool {
        let is_worn_out = self.is_worn_out(id, self.erase_count(id));
        let block = self.cells.clear(id);
        (block.changed_until, block.used_until) = (done, done);
        if is_worn_out || block.health != BlockHealth::Good {
            block.health = BlockHealth::Failed { readable: 0 };
            block.programmed = self.config.geometry.pages_per_block;
            return false;
        }
        block.erases += 1;
        true
    }
}

/// Stores the next page of a block, whose program ends at `done`, and says whether that succeeds.
#[inline(always)]
pub(super) fn store(
    (config, failures): (&NandConfig, &mut Rng),
    block: &mut Block,
    (data, oob): (Payload, &[u8]),
    done: Time,
) -> bool {
    block.change_until(done);
    block.append(&config.geometry, data, oob);
    if config.program_failure > 0.0
        && block.health == BlockHealth::Good
        && failures.chance(config.program_failure)
    {
        block.health = BlockHealth::Failed { readable: block.programmed - 1 };
    }
    matches!(block.health, BlockHealth::Good)
}

pub(super) const SPOILT: &str = "a failed operation spoilt it";

#[inline]
pub(super) fn is_spoilt(block: &Block, page: u32) -> bool {
    matches!(block.health, BlockHealth::Failed { readable } if page >= readable)
}
