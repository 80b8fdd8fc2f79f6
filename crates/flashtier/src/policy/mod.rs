//! Which page leaves the flash next.

mod arc;
mod s3_fifo;

use std::fmt::Debug;

pub use arc::AdaptiveReplacement;
pub use s3_fifo::S3Fifo;

/// Chooses the pages that leave the flash. It knows them by their frames, which count from 0.
///
/// The layer asks ahead of need and for many pages at once, so the policy may hold somewhat more or
/// fewer than the capacity that it was made for. A chosen page serves hits until its frame is
/// freed, and a hit inserts it again.
///
/// ```
/// use tierstack_devices::{Ram, RamConfig};
/// use tierstack_flashtier::core::{GIB, MIB};
/// use tierstack_flashtier::{BufferPool, BufferPoolConfig, ReplacementPolicy};
/// use tierstack_support::LruList;
///
/// #[derive(Debug, Default)]
/// struct Fifo(LruList);
///
/// impl ReplacementPolicy for Fifo {
///     fn insert(&mut self, frame: u32, _page: Option<u64>) {
///         self.0.touch(frame);
///     }
///     fn hit(&mut self, _frame: u32) {}
///     fn evict(&mut self) -> Option<u32> {
///         self.0.oldest().inspect(|&frame| self.remove(frame))
///     }
///     fn remove(&mut self, frame: u32) {
///         self.0.remove(frame);
///     }
/// }
///
/// let (flash, disk) = (Ram::new(RamConfig::new(8 * MIB))?, Ram::new(RamConfig::new(GIB))?);
/// let pool = BufferPool::new(flash, disk, BufferPoolConfig::default())?;
/// let pool = pool.with_policy(|_capacity| Fifo::default());
/// # Ok::<(), tierstack_core::Error>(())
/// ```
pub trait ReplacementPolicy: Debug + Send + Sync {
    /// `frame` has taken a page that the host uses, or with `None` one that came along with its
    /// extent. The first use of such a page removes it and inserts it with its number.
    fn insert(&mut self, frame: u32, page: Option<u64>);

    /// The host has read or written the page in `frame` again.
    fn hit(&mut self, frame: u32);

    /// Gives up one frame. If it gives none, or one that it does not hold, the layer removes the
    /// least recently used.
    fn evict(&mut self) -> Option<u32>;

    /// The page in `frame` has gone without being chosen, as by a trim.
    fn remove(&mut self, frame: u32);
}

/// The built-in replacement policies, for [`Caching::policy`](crate::Caching::policy). Any other
/// goes to [`with_policy`](crate::ExtendedDisk::with_policy).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Replacement {
    /// The least recently used page leaves.
    #[default]
    Lru,
    /// [`S3Fifo`].
    S3Fifo,
    /// [`AdaptiveReplacement`].
    Arc,
}

impl Replacement {
    /// `None` for LRU, which is an order that the layer keeps in any case.
    pub(crate) fn build(self, capacity: usize) -> Option<Box<dyn ReplacementPolicy>> {
        match self {
            Self::Lru => None,
            Self::S3Fifo => Some(Box::new(S3Fifo::new(capacity))),
            Self::Arc => Some(Box::new(AdaptiveReplacement::new(capacity))),
        }
    }
}
