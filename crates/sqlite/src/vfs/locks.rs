//! What the connections to one database share: its file lock, and the WAL index with its locks.

use std::ops::Range;
use std::sync::atomic::AtomicU64;

use rsqlite_vfs::LockLevel;

/// SQLite's five-level lock on a database, as "File Locking And Concurrency In SQLite Version 3"
/// describes it.
#[derive(Debug, Default)]
pub(super) struct FileLock {
    readers: u32,
    /// The level of the one connection that is above `Shared`.
    writer: Option<LockLevel>,
}

impl FileLock {
    /// Raises `held` to `wanted`, and says whether it got there. A writer that readers keep from
    /// `Exclusive` is left at `Pending`, which keeps new readers out.
    ///
    /// One that comes straight from `Shared` stays there. It means to roll a hot journal back, and
    /// the other readers would take that journal for a live one if they saw a writer.
    pub(super) fn raise(&mut self, held: &mut LockLevel, wanted: LockLevel) -> bool {
        if *held == LockLevel::None && self.writer < Some(LockLevel::Pending) {
            self.readers += 1;
            *held = LockLevel::Shared;
        }
        let may_write = match *held {
            LockLevel::None => false,
            LockLevel::Shared => {
                self.writer.is_none() && (wanted == LockLevel::Reserved || self.readers == 1)
            }
            _ => true,
        };
        if *held < wanted && may_write {
            *held = if self.readers > 1 { wanted.min(LockLevel::Pending) } else { wanted };
            self.writer = Some(*held);
        }
        *held >= wanted
    }

    /// Lowers `held` to `Shared` or `None`.
    pub(super) fn lower(&mut self, held: &mut LockLevel, wanted: LockLevel) {
        if *held > LockLevel::Shared {
            self.writer = None;
        }
        self.readers -= u32::from(*held > LockLevel::None && wanted == LockLevel::None);
        *held = wanted.min(*held);
    }

    pub(super) fn has_writer(&self) -> bool {
        self.writer.is_some()
    }
}

/// How one connection holds one of the WAL index's locks.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Hold {
    #[default]
    Not,
    Shared,
    Exclusive,
}

pub(super) const INDEX_LOCKS: usize = 8;
/// The one that a connection holds while it adds a transaction to the WAL.
pub(super) const WRITE_LOCK: usize = 0;
pub(super) type Holds = [Hold; INDEX_LOCKS];

/// The memory that other VFSs map from a `-shm` file. SQLite rebuilds it from the WAL.
#[derive(Debug, Default)]
pub(super) struct WalIndex {
    /// Atomic because SQLite writes to them behind shared references. Rust never reads them.
    regions: Vec<Vec<AtomicU64>>,
    pub(super) users: u32,
    shared: [u32; INDEX_LOCKS],
    exclusive: [u32; INDEX_LOCKS],
}

impl WalIndex {
    /// The region called `number`, which stays at its address for as long as the index exists.
    pub(super) fn region(
        &mut self,
        number: usize,
        size: usize,
        extend: bool,
    ) -> Option<&[AtomicU64]> {
        if extend && number >= self.regions.len() {
            let zeroed = || (0..size.div_ceil(8)).map(|_| AtomicU64::new(0)).collect();
            self.regions.resize_with(number + 1, zeroed);
        }
        self.regions.get(number).map(Vec::as_slice).filter(|words| size_of_val(*words) >= size)
    }

    /// Changes a connection's hold on all of `locks`, or on none if another's is in the way.
    pub(super) fn set(&mut self, holds: &mut Holds, locks: Range<usize>, wanted: Hold) -> bool {
        let others =
            |counts: &[u32], lock: usize, hold| counts[lock] - u32::from(holds[lock] == hold);
        let blocked = locks.clone().any(|lock| {
            wanted != Hold::Not && others(&self.exclusive, lock, Hold::Exclusive) > 0
                || wanted == Hold::Exclusive && others(&self.shared, lock, Hold::Shared) > 0
        });
        if blocked {
            return false;
        }
        for lock in locks {
            for (counts, hold) in
                [(&mut self.shared, Hold::Shared), (&mut self.exclusive, Hold::Exclusive)]
            {
                counts[lock] =
                    counts[lock] + u32::from(wanted == hold) - u32::from(holds[lock] == hold);
            }
            holds[lock] = wanted;
        }
        true
    }
}
