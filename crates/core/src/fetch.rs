//! Reading from real files ahead of a request, so that many such reads can overlap.

use std::fs::File;
use std::ops::Range;

use crate::{Payload, Span};

/// A read of a real file that its holder may make on any thread, while the device does other work;
/// see [`BlockDevice::fetches`](crate::BlockDevice::fetches).
///
/// From [`deliver`](Self::deliver) until the fetch is dropped, the device serves reads within its
/// range from the delivered bytes, unless a write or trim has touched the range since the fetch was
/// named.
///
/// The device cannot check those bytes. The holder must only read the file, and deliver only bytes
/// that it read from the range after the fetch was named. Then no fetch, delivered or not, changes
/// what a read returns.
///
/// A holder that leaves direct files to the device:
///
/// ```
/// use std::os::unix::fs::FileExt;
/// use tierstack_core::{BlockDevice, Payload, Result, Span, Time};
///
/// fn read_page(device: &mut dyn BlockDevice, now: Time, offset: u64) -> Result<(Payload, Time)> {
///     let mut fetches = Vec::new();
///     device.fetches(offset, 4096, &mut fetches);
///     // This loop does not borrow the device, and could run on other threads.
///     for fetch in fetches.iter_mut().filter(|fetch| fetch.direct_alignment().is_none()) {
///         let range = fetch.range();
///         let mut bytes = vec![0; (range.end - range.start) as usize];
///         if fetch.file().read_exact_at(&mut bytes, range.start).is_ok() {
///             fetch.deliver(bytes.into(), Span::ZERO);
///         }
///     }
///     device.read(now, offset, 4096)
/// }
/// ```
pub trait Fetch: Send {
    /// What to read from. It stays open as long as the fetch lives.
    fn file(&self) -> &File;

    /// The bytes to read, as offsets in that file. They may go past its end.
    fn range(&self) -> Range<u64>;

    /// If the file bypasses the page cache, the number that the buffer's address must be a multiple
    /// of. The range is already aligned as the file needs.
    fn direct_alignment(&self) -> Option<usize> {
        None
    }

    /// Hands over what was read from the start of the range, which may be less than all of it, and
    /// how long that `took`.
    fn deliver(&mut self, data: Payload, took: Span);
}
