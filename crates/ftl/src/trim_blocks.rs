//! Blocks that are set aside for the trim maps of the host's trims.
//!
//! Such a map is soon superseded. Among the data it would use up the spare area, and in a block that
//! is collected at once it would be copied in vain. So these blocks stay out of the collector's sight
//! until newer maps have filled a few more.

use std::collections::VecDeque;

use tierstack_core::{BlockId, PageAddr};

#[derive(Debug, Default)]
pub(crate) struct TrimBlocks {
    /// Oldest first, each with the sequence number at which it was opened.
    held: VecDeque<(BlockId, u64)>,
    /// The next page of the last, unless that is full.
    next: Option<PageAddr>,
    /// How many the spare area allows.
    most: usize,
}

impl TrimBlocks {
    #[inline]
    pub(crate) fn next_page(&self) -> Option<PageAddr> {
        self.next
    }

    pub(crate) fn are_allowed(&self) -> bool {
        self.most > 0
    }

    pub(crate) fn allow(&mut self, most: usize) {
        self.most = most;
    }

    pub(crate) fn open(&mut self, block: BlockId, sequence: u64) {
        self.held.push_back((block, sequence));
        self.next = Some(block.page(0));
    }

    pub(crate) fn move_on(&mut self, next: Option<PageAddr>) {
        self.next = next;
    }

    pub(crate) fn withdraw(&mut self, block: BlockId) {
        self.held.retain(|&(other, _)| other != block);
        self.next.take_if(|next| next.block == block);
    }

    /// Gives up a block, if there are too many or one was opened before `stale_before`. A block
    /// that was held for good would fall behind in wear.
    pub(crate) fn release(&mut self, stale_before: u64) -> Option<BlockId> {
        let are_too_many = self.held.len() > self.most;
        let (block, _) =
            self.held.pop_front_if(|(_, opened)| are_too_many || *opened < stale_before)?;
        self.next.take_if(|next| next.block == block);
        Some(block)
    }
}
