//! Keeping an image's stored fingerprint true and recent while the image is written.
//!
//! The *keeper* is the first fast file that lasts, whose label has the fingerprint.

use std::ops::Range;
use std::time::{Duration, Instant};

use tierstack_core::Result;

use crate::fast_file::FastFile;
use crate::held_file::HeldFile;
use crate::label::LabelState;

/// The least time between two additions to the fingerprint, each of which costs a sync.
const LEARN_EVERY: Duration = Duration::from_secs(1);
/// How many of the latest writes are candidates at the next flush.
const MAX_LATEST: usize = 8;

#[derive(Debug, Default)]
pub(crate) struct Sampler {
    /// Where the latest writes started. They tell an image from an older copy of it.
    latest: Vec<u64>,
    learnt: Option<Instant>,
    /// The stored fingerprint may claim more than the one in memory.
    is_unsaved: bool,
}

impl Sampler {
    /// Durably strikes a range of the image from its fingerprint, and notes it for the next
    /// flush to learn.
    pub(crate) fn before_change(&mut self, keeper: &mut FastFile, range: Range<u64>) -> Result<()> {
        self.is_unsaved |= keeper.label_mut().fingerprint_mut().forget(&range);
        self.save(keeper)?;
        if self.latest.len() == MAX_LATEST {
            self.latest.remove(0);
        }
        self.latest.push(range.start);
        Ok(())
    }

    pub(crate) fn after_flush(
        &mut self,
        keeper: &mut FastFile,
        image: &mut HeldFile,
    ) -> Result<()> {
        let is_due = keeper.label().fingerprint().is_thin()
            || self.learnt.is_none_or(|at| at.elapsed() >= LEARN_EVERY);
        if is_due { self.learn(keeper, image) } else { Ok(()) }
    }

    /// Adds the latest writes to the fingerprint. The image must have been flushed since.
    pub(crate) fn learn(&mut self, keeper: &mut FastFile, image: &mut HeldFile) -> Result<()> {
        if keeper.label().state() == LabelState::Attached && !self.latest.is_empty() {
            (self.learnt, self.is_unsaved) = (Some(Instant::now()), true);
            keeper.label_mut().fingerprint_mut().learn(image.file()?, self.latest.drain(..))?;
        }
        self.save(keeper)
    }

    fn save(&mut self, keeper: &mut FastFile) -> Result<()> {
        if self.is_unsaved {
            keeper.save()?;
            self.is_unsaved = false;
        }
        Ok(())
    }
}
