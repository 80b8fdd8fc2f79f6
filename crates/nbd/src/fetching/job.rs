//! One fetch, with the memory that it is read into.

use std::os::unix::fs::FileExt;

use tierstack_core::{Fetch, Span};
use tierstack_support::IoBuffer;

pub(super) struct Job {
    /// The number of the read that waits for it.
    pub(super) read: u64,
    pub(super) fetch: Box<dyn Fetch>,
    pub(super) buffer: IoBuffer,
    /// How much of the buffer has been read. A failure leaves none, and the device's own read then
    /// meets it again and reports it.
    pub(super) filled: usize,
}

impl Job {
    pub(super) fn new(read: u64, fetch: Box<dyn Fetch>) -> Self {
        let buffer = IoBuffer::new(len_of(&*fetch) as usize, fetch.direct_alignment().unwrap_or(1));
        Self { read, fetch, buffer, filled: 0 }
    }

    /// Does the job if the page cache has all its bytes, and says whether that was so.
    #[cfg(target_os = "linux")]
    pub(super) fn do_from_cache(&mut self) -> bool {
        use rustix::io::{ReadWriteFlags, preadv2};

        if self.fetch.direct_alignment().is_some() {
            return false;
        }
        let (file, offset) = (self.fetch.file(), self.fetch.range().start);
        let parts = &mut [std::io::IoSliceMut::new(self.buffer.bytes_mut())];
        let is_whole = preadv2(file, parts, offset, ReadWriteFlags::NOWAIT) == Ok(parts[0].len());
        self.filled = if is_whole { parts[0].len() } else { 0 };
        is_whole
    }

    #[cfg(not(target_os = "linux"))]
    pub(super) fn do_from_cache(&mut self) -> bool {
        false
    }

    /// Does the job, however long that takes.
    pub(super) fn do_now(&mut self) {
        let offset = self.fetch.range().start;
        self.filled = self.fetch.file().read_at(self.buffer.bytes_mut(), offset).unwrap_or(0);
    }

    /// Gives the device the bytes, which it keeps as long as the returned fetch lives.
    pub(super) fn deliver(mut self, took: Span) -> Box<dyn Fetch> {
        self.fetch.deliver(self.buffer.into_payload(self.filled), took);
        self.fetch
    }
}

pub(super) fn len_of(fetch: &dyn Fetch) -> u64 {
    let range = fetch.range();
    range.end.saturating_sub(range.start)
}
