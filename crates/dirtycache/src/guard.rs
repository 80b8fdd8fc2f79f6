//! The emergency sync of a program that panics.

use std::ops::{Deref, DerefMut};

use tierstack_core::{BlockDevice, Event, Time};

/// Sends [`Event::HostCrashing`] to a device or stack if a panic unwinds past it.
///
/// An abort or a kill runs no destructor, and loses what pulling the battery would.
///
/// ```
/// use tierstack_core::{BlockDevice, MIB, Time, WriteFlags};
/// use tierstack_devices::{Ram, RamConfig};
/// use tierstack_dirtycache::{DirtyCache, DirtyCacheConfig, SyncOnPanic};
///
/// let mut cache = DirtyCache::new(Ram::new(RamConfig::new(MIB))?, DirtyCacheConfig::default())?;
/// let program = std::panic::AssertUnwindSafe(|| {
///     let mut device = SyncOnPanic::new(&mut cache);
///     device.write(Time::ZERO, 0, vec![7; 512].into(), WriteFlags::NONE).unwrap();
///     panic!("a bug");
/// });
/// assert!(std::panic::catch_unwind(program).is_err());
/// assert_eq!(cache.into_inner().read(Time::ZERO, 0, 512)?.0, vec![7; 512].into());
/// # Ok::<(), tierstack_core::Error>(())
/// ```
#[derive(Debug)]
pub struct SyncOnPanic<D: BlockDevice>(D);

impl<D: BlockDevice> SyncOnPanic<D> {
    /// Guards `device`, which may be a `&mut` to one.
    pub const fn new(device: D) -> Self {
        Self(device)
    }
}

impl<D: BlockDevice> Deref for SyncOnPanic<D> {
    type Target = D;

    fn deref(&self) -> &D {
        &self.0
    }
}

impl<D: BlockDevice> DerefMut for SyncOnPanic<D> {
    fn deref_mut(&mut self) -> &mut D {
        &mut self.0
    }
}

impl<D: BlockDevice> Drop for SyncOnPanic<D> {
    fn drop(&mut self) {
        // Calls take effect in call order, so the earliest time will do.
        if std::thread::panicking()
            && let Err(error) = self.0.notify(Time::ZERO, Event::HostCrashing)
        {
            tracing::error!(%error, "the emergency sync failed");
        }
    }
}
