//! Bytes that are fetched from the file ahead of the reads that want them.
//!
//! A fetch enters the table before its holder can read, and a change strikes every entry that it
//! touches before it is made. Naming a fetch borrows the device and a change needs it alone, so one
//! of the two comes first: an entry that is still there was read with no change under way.

use std::fs::File;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tierstack_core::{Fetch, Payload, Span};

/// Each read and change looks at all entries, so there are no more than this.
const MAX_ENTRIES: usize = 1024;

#[derive(Debug)]
struct Entry {
    number: u64,
    range: Range<u64>,
    delivered: Option<(Payload, Span)>,
}

#[derive(Debug, Default)]
struct Table {
    entries: Vec<Entry>,
    named: u64,
}

#[derive(Debug)]
struct Shared {
    file: Arc<File>,
    direct_alignment: Option<usize>,
    table: Mutex<Table>,
}

impl Shared {
    fn table(&self) -> MutexGuard<'_, Table> {
        self.table.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Debug)]
pub(super) struct Staging(Arc<Shared>);

impl Staging {
    pub(super) fn new(file: Arc<File>, direct_alignment: Option<usize>) -> Self {
        Self(Arc::new(Shared { file, direct_alignment, table: Mutex::default() }))
    }

    /// A fetch of `range`, unless there are too many.
    pub(super) fn name(&self, range: Range<u64>) -> Option<Box<dyn Fetch>> {
        let mut table = self.0.table();
        if table.entries.len() >= MAX_ENTRIES {
            return None;
        }
        table.named += 1;
        let number = table.named;
        table.entries.push(Entry { number, range: range.clone(), delivered: None });
        Some(Box::new(FileFetch { shared: Arc::clone(&self.0), number, range }))
    }

    /// The `len` bytes at `offset` and how long they took, if one fetch has delivered them.
    pub(super) fn find(&self, offset: u64, len: u64) -> Option<(Payload, Span)> {
        self.0.table().entries.iter().find_map(|entry| {
            let (data, took) = entry.delivered.as_ref()?;
            let skipped = offset.checked_sub(entry.range.start)?;
            (skipped + len <= data.len()).then(|| (data.slice(skipped, len), *took))
        })
    }

    /// Forgets the fetches that a change of `len` bytes at `offset` would outdate.
    pub(super) fn strike(&self, offset: u64, len: u64) {
        let is_clear =
            |entry: &Entry| entry.range.end <= offset || offset + len <= entry.range.start;
        self.0.table().entries.retain(is_clear);
    }
}

struct FileFetch {
    shared: Arc<Shared>,
    number: u64,
    range: Range<u64>,
}

impl Fetch for FileFetch {
    fn file(&self) -> &File {
        &self.shared.file
    }

    fn range(&self) -> Range<u64> {
        self.range.clone()
    }

    fn direct_alignment(&self) -> Option<usize> {
        self.shared.direct_alignment
    }

    fn deliver(&mut self, data: Payload, took: Span) {
        let mut table = self.shared.table();
        if let Some(entry) = table.entries.iter_mut().find(|entry| entry.number == self.number) {
            entry.delivered = Some((data.slice(0, self.range.end - self.range.start), took));
        }
    }
}

impl Drop for FileFetch {
    fn drop(&mut self) {
        let entries = &mut self.shared.table().entries;
        if let Some(index) = entries.iter().position(|entry| entry.number == self.number) {
            entries.swap_remove(index);
        }
    }
}
