//! Where the bytes of cached pages are kept.

mod isolated;
#[allow(unsafe_code)]
mod mapping;

use tierstack_core::{Error, ErrorKind, Payload, Result};

use crate::KIND;
use crate::frames::FrameId;
use isolated::Sealed;
use mapping::ReadOnlyPages;

/// How cached pages are guarded against stray writes by the rest of the program.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum PageStore {
    /// Not at all. Pages are shared with the caller, without a copy where possible.
    #[default]
    Plain,
    /// In memory that is read-only except while a page is written: a stray write faults.
    Protected,
    /// In private copies whose checksums are checked on the way out: damage is reported.
    Isolated,
    /// As `Isolated`, compressed with LZ4.
    Compressed,
}

#[derive(Debug)]
enum Entry {
    /// Any page of the plain store, and in every store a run of zeroes, which has no bytes to harm.
    Shared(Payload),
    Mapped,
    Sealed(Sealed),
}

/// The contents of each frame.
#[derive(Debug)]
pub(crate) struct PageMemory {
    kind: PageStore,
    page_size: u64,
    entries: Vec<Entry>,
    mapping: Option<ReadOnlyPages>,
    stored_bytes: u64,
}

impl PageMemory {
    pub(crate) fn new(kind: PageStore, frames: u32, page_size: u64) -> Result<Self> {
        let map = || ReadOnlyPages::new(frames as usize, page_size as usize);
        let mapping = (kind == PageStore::Protected).then(map).transpose().map_err(|error| {
            Error::config(KIND, "capacity", format!("cannot map protected memory: {error}"))
        })?;
        Ok(Self { kind, page_size, entries: Vec::new(), mapping, stored_bytes: 0 })
    }

    pub(crate) const fn stored_bytes(&self) -> u64 {
        self.stored_bytes
    }

    /// Stores a whole page. After an error the frame holds the old or the new page.
    #[inline]
    pub(crate) fn put(&mut self, id: FrameId, page: Payload) -> Result<()> {
        let index = id.0 as usize;
        // A page of a longer request would otherwise keep all of that alive.
        let page = if self.kind == PageStore::Plain { page.detached() } else { page };
        let entry = match (page.as_bytes(), &mut self.mapping) {
            (Some(bytes), Some(mapping)) => {
                mapping.write(index, bytes).map_err(|error| {
                    let cause = format!("cannot change a page's protection: {error}");
                    Error::new(ErrorKind::Io, KIND, cause)
                })?;
                Entry::Mapped
            }
            (Some(bytes), None) if self.kind != PageStore::Plain => {
                Entry::Sealed(Sealed::new(bytes, self.kind == PageStore::Compressed))
            }
            _ => Entry::Shared(page),
        };
        if index >= self.entries.len() {
            self.entries.resize_with(index + 1, || Entry::Shared(Payload::zeroes(0)));
        }
        self.stored_bytes += self.size_of(&entry);
        let old = std::mem::replace(&mut self.entries[index], entry);
        self.stored_bytes -= self.size_of(&old);
        Ok(())
    }

    /// The page that was last put there, or `None` if it has been damaged since.
    #[inline]
    pub(crate) fn get(&self, id: FrameId) -> Option<Payload> {
        let index = id.0 as usize;
        match self.entries.get(index)? {
            Entry::Shared(page) => Some(page.clone()),
            Entry::Mapped => {
                self.mapping.as_ref().map(|pages| Payload::copy_from(pages.read(index)))
            }
            Entry::Sealed(sealed) => sealed.open(self.page_size as usize).map(Payload::from),
        }
    }

    #[inline]
    fn size_of(&self, entry: &Entry) -> u64 {
        match entry {
            Entry::Shared(page) if page.is_zero_run() => 0,
            Entry::Shared(_) | Entry::Mapped => self.page_size,
            Entry::Sealed(sealed) => sealed.size(),
        }
    }
}
