//! Taking cleaned segments out of the stored log, so that replay brings nothing old back.

use std::ops::Range;

use tierstack_core::{BlockDevice, Payload, Phase, Result, Time, WriteFlags};

use crate::WriteLog;
use crate::layout::{TAIL, bytes};
use crate::lookup::Run;
use crate::segment::{Head, SegmentId};

impl<F: BlockDevice, S: BlockDevice> WriteLog<F, S> {
    /// Frees `victims`, which are sorted by age and whose live data is durable at home.
    pub(crate) fn retire(&mut self, now: Time, victims: &[SegmentId]) -> Result<Time> {
        // Their dead data is the last durable value until what superseded it is committed.
        let now = self.commit(now)?;
        let _phase = Phase::enter("retirement");
        let oldest = self.list.by_age().zip(victims).take_while(|((id, _), victim)| id == *victim);
        let (in_order, out_of_order) = victims.split_at(oldest.count());

        let now = self.scrub(now, out_of_order)?;
        let mut written = now;
        if !in_order.is_empty() {
            let survivor = self.list.by_age().nth(in_order.len());
            let tail = survivor.map_or(self.list.next_sequence(), |(_, next)| next.head.sequence);
            written = self.fast.write(now, TAIL, self.codec.encode_tail(tail), WriteFlags::NONE)?;
        }
        for &id in out_of_order {
            let blank = Payload::zeroes(bytes(self.layout.head));
            written = written.max(self.write_head(now, id, blank)?);
        }
        let done = self.fast.flush(written)?;

        victims.iter().for_each(|&id| self.list.release(id, done));
        self.stats.segments_cleaned += victims.len() as u64;
        // From here on a trim of these sectors leaves no tombstone, so a flush must wait for this.
        self.committed_at = done;
        Ok(done)
    }

    /// Rewrites the heads that list older copies of what `victims` hold or bury. A victim's own
    /// head can be among them, since erasing it may tear.
    fn scrub(&mut self, now: Time, victims: &[SegmentId]) -> Result<Time> {
        let exposed = self.decided_by(victims);
        let Some(&newest) = victims.last().filter(|_| !exposed.is_empty()) else { return Ok(now) };
        let newest = self.list.get(newest).head.sequence;
        let mut would_return = |run: &Run| {
            let next = exposed.partition_point(|range| range.end <= run.home);
            exposed.get(next).is_some_and(|range| range.start < run.sectors().end) && {
                self.list.live_parts(*run, &mut self.found);
                self.found != [*run]
            }
        };
        let heads: Vec<(SegmentId, Head)> = (self.list.by_age())
            .take_while(|(_, segment)| segment.head.sequence <= newest)
            .filter(|(_, segment)| segment.stale && segment.head.data.iter().any(&mut would_return))
            .map(|(id, segment)| {
                (id, Head { data: self.list.live_runs(id), ..segment.head.clone() })
            })
            .collect();
        if heads.is_empty() {
            return Ok(now);
        }
        let _phase = Phase::enter("scrubbing");
        let mut written = now;
        for (id, head) in &heads {
            written = written.max(self.write_head(now, *id, self.codec.encode_head(*id, head))?);
        }
        let done = self.fast.flush(written)?;
        heads.into_iter().for_each(|(id, head)| self.list.set_scrubbed(id, head));
        Ok(done)
    }

    /// The sorted, disjoint ranges in which `victims` may have the newest entry.
    fn decided_by(&self, victims: &[SegmentId]) -> Vec<Range<u64>> {
        let mut ranges = Vec::new();
        for &id in victims {
            let tombstones = self.list.get(id).head.tombstones.iter().copied();
            ranges.extend(self.list.live_runs(id).into_iter().chain(tombstones).map(Run::sectors));
        }
        ranges.sort_unstable_by_key(|range| range.start);
        ranges.dedup_by(|next, range| {
            let touches = next.start <= range.end;
            range.end = if touches { range.end.max(next.end) } else { range.end };
            touches
        });
        ranges
    }
}
