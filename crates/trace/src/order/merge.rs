//! Interleaves streams by time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use tierstack_core::Time;

use crate::reader::{ReadLog, Reader};
use crate::source::BATCH;
use crate::{Request, TraceError};

/// One stream of all the requests of `readers`, in order if each of them is. Ties go to the
/// earlier reader.
pub(crate) fn merge<'a>(mut readers: Vec<Box<dyn Reader + 'a>>) -> Box<dyn Reader + 'a> {
    if readers.len() == 1 {
        return readers.remove(0);
    }
    let lanes = readers.into_iter().map(|reader| Lane { reader, batch: Vec::new(), next: 0 });
    Box::new(Merge { lanes: lanes.collect(), heads: BinaryHeap::new(), started: false })
}

struct Lane<'a> {
    reader: Box<dyn Reader + 'a>,
    batch: Vec<Request>,
    next: usize,
}

impl Lane<'_> {
    fn peek(&mut self, log: &mut ReadLog) -> Result<Option<Request>, TraceError> {
        if self.next == self.batch.len() {
            self.batch.clear();
            self.next = 0;
            self.reader.fill(&mut self.batch, log)?;
        }
        Ok(self.batch.get(self.next).copied())
    }
}

struct Merge<'a> {
    lanes: Vec<Lane<'a>>,
    /// The next time and the index of each lane that has not ended.
    heads: BinaryHeap<Reverse<(Time, usize)>>,
    started: bool,
}

impl Reader for Merge<'_> {
    fn fill(&mut self, batch: &mut Vec<Request>, log: &mut ReadLog) -> Result<(), TraceError> {
        if !std::mem::replace(&mut self.started, true) {
            for (index, lane) in self.lanes.iter_mut().enumerate() {
                self.heads.extend(lane.peek(log)?.map(|first| Reverse((first.time, index))));
            }
        }
        while batch.len() < BATCH
            && let Some(Reverse((_, index))) = self.heads.pop()
        {
            let rival = self.heads.peek().map_or((Time::MAX, usize::MAX), |head| head.0);
            let lane = &mut self.lanes[index];
            while let Some(request) = lane.peek(log)? {
                if batch.len() == BATCH || (request.time, index) > rival {
                    self.heads.push(Reverse((request.time, index)));
                    break;
                }
                batch.push(request);
                lane.next += 1;
            }
        }
        Ok(())
    }
}
