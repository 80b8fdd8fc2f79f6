//! Rebuilding the segment list and the lookup table from the stored heads.

use std::collections::BTreeSet;

use tierstack_core::{BlockDevice, Error, ErrorKind, Result, SECTOR, Time};

use crate::KIND;
use crate::head::Codec;
use crate::layout::{TAIL, bytes};
use crate::segment::{SegmentId, SegmentList};

/// Reads the tail sector and every head, and no data.
pub(crate) fn recover(
    fast: &mut impl BlockDevice,
    codec: &Codec,
    now: Time,
) -> Result<(SegmentList, Time)> {
    let layout = codec.layout;
    let (tail, mut done) = fast.read(now, TAIL, SECTOR)?;
    let tail = codec.decode_tail(&tail)?;
    let (mut heads, mut seen) = (Vec::new(), BTreeSet::new());
    for id in (0..layout.segments).map(SegmentId) {
        let (stored, read) = fast.read(now, layout.head_of(id).offset(), bytes(layout.head))?;
        done = done.max(read);
        let Some(head) = codec.decode_head(id, &stored, tail)? else { continue };
        if !seen.insert(head.sequence) {
            let cause = format!("two segment heads have the sequence number {}", head.sequence.0);
            return Err(Error::new(ErrorKind::Corrupt, KIND, cause));
        }
        heads.push((id, head));
    }
    tracing::debug!(segments = heads.len(), tail = tail.0, "replaying segment heads");
    Ok((SegmentList::replay(layout, tail, heads), done))
}
