//! Addresses for the traces of caches, which name objects and not places.

use std::borrow::Borrow;
use std::hash::Hash;

use rustc_hash::FxHashMap;

use crate::reader::Fault;

/// The most objects that a trace may name.
const MAX_OBJECTS: usize = 1 << 26;

/// Objects start on multiples of this, so that no two share a page.
const ALIGNMENT: u64 = 4096;

/// The warning that counts [`Placed::moved`].
pub(crate) const MOVED: &str = "objects that outgrew their place and were given a new one";

/// Lays objects out one after the other, in order of first appearance.
#[derive(Default)]
pub(crate) struct Objects<K> {
    extents: FxHashMap<K, Extent>,
    end: u64,
}

#[derive(Clone, Copy)]
struct Extent {
    offset: u64,
    len: u64,
}

pub(crate) struct Placed {
    pub(crate) offset: u64,
    /// Whether the object had another place before.
    pub(crate) moved: bool,
}

impl<K: Hash + Eq> Objects<K> {
    /// Where the object `key` lies, with room for `len` bytes.
    pub(crate) fn place<Q>(&mut self, key: &Q, len: u64) -> Result<Placed, Fault>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let known = self.extents.get(key).copied();
        let len = match known {
            Some(extent) if len <= extent.len => {
                return Ok(Placed { offset: extent.offset, moved: false });
            }
            // Doubling keeps an object that grows bit by bit from moving every time.
            Some(extent) => len.max(extent.len.saturating_mul(2)),
            None if self.extents.len() < MAX_OBJECTS => len,
            None => {
                return Err(format!(
                    "the trace names more than the limit of {MAX_OBJECTS} objects; --until reads \
                     its start"
                ));
            }
        };
        let offset = self.end;
        let end = offset.checked_add(len).and_then(|end| end.checked_next_multiple_of(ALIGNMENT));
        self.end = end.ok_or("the objects take more than 2^64 bytes")?;
        self.extents.insert(key.to_owned(), Extent { offset, len: self.end - offset });
        Ok(Placed { offset, moved: known.is_some() })
    }
}
