//! Requests, and the re-openable streams that yield them.

use std::ops::Range;

use tierstack_core::{Op, SECTOR, Time, WriteFlags, ZoneAction};

use crate::{Coverage, TraceError};

/// How many requests the streams of this crate yield at a time.
pub(crate) const BATCH: usize = 1024;

/// One request of a trace or workload.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Request {
    /// When it arrives. Times start at zero and never decrease; [`Pacing`] says what they mean.
    pub time: Time,
    /// What it asks for.
    pub op: Op,
    /// The first byte, as recorded: it may be unaligned. Zero for a flush.
    pub offset: u64,
    /// The length in bytes, which may be unaligned or zero. `offset + len` never overflows.
    pub len: u64,
    /// The address space it belongs to. Volumes are numbered in order of first appearance.
    pub volume: u32,
    /// Whether a write must be durable when it completes.
    pub fua: bool,
    /// The [placement handle](WriteFlags::with_handle) of a write; 0 by default.
    pub handle: u8,
    /// What it is on a zoned device, if that is not its `op`; see [`TraceOptions::zones`](crate::TraceOptions).
    pub zone: Option<ZoneOp>,
}

/// A command for the zone in which a [`Request`] starts. An append is a write, and each of the others
/// a trim of no bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ZoneOp {
    /// A write at the write pointer.
    Append,
    /// A change of the zone's state.
    Manage(ZoneAction),
    /// A reset of all zones.
    ResetAll,
}

impl Request {
    /// A request on volume 0, without FUA. `len` is cut so that `offset + len` cannot overflow.
    #[inline]
    pub fn new(time: Time, op: Op, offset: u64, len: u64) -> Self {
        let len = len.min(u64::MAX - offset);
        Self { time, op, offset, len, volume: 0, fua: false, handle: 0, zone: None }
    }

    /// The same request on another volume.
    #[inline]
    pub fn on_volume(self, volume: u32) -> Self {
        Self { volume, ..self }
    }

    /// The same request with or without FUA.
    #[inline]
    pub fn with_fua(self, fua: bool) -> Self {
        Self { fua, ..self }
    }

    /// The same request with another placement handle.
    #[inline]
    pub fn with_handle(self, handle: u8) -> Self {
        Self { handle, ..self }
    }

    /// The same request as a zone command, or as none.
    #[inline]
    pub fn with_zone_op(self, zone: Option<ZoneOp>) -> Self {
        Self { zone, ..self }
    }

    /// Its FUA and its placement handle, as a device takes them.
    #[inline]
    pub fn flags(&self) -> WriteFlags {
        if self.fua { WriteFlags::FUA } else { WriteFlags::NONE }.with_handle(self.handle)
    }

    /// The offset just past the last byte.
    #[inline]
    pub fn end(&self) -> u64 {
        self.offset.saturating_add(self.len)
    }

    /// The whole sectors that a read or write touches, or that a trim covers.
    #[doc(hidden)]
    #[inline]
    pub fn sectors(&self) -> Range<u64> {
        let (first, end) = match self.op {
            Op::Flush => (0, 0),
            Op::Trim => (self.offset.div_ceil(SECTOR), self.end() / SECTOR),
            _ if self.len == 0 => (self.offset / SECTOR, 0),
            _ => (self.offset / SECTOR, self.end().div_ceil(SECTOR)),
        };
        first..end.max(first)
    }
}

/// When the requests of a [`Source`] are to be issued.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pacing {
    /// Open loop: each request arrives at its `time`, whatever the device is doing.
    Timed,
    /// Closed loop of one: the difference between successive times is the think time between a
    /// completion and the next request.
    Gaps,
    /// Closed loop without times: a new request is issued whenever one completes.
    Saturate {
        /// How many requests are outstanding.
        depth: u32,
    },
}

/// A stream of requests that can be read any number of times, with the same result.
pub trait Source: Send + Sync {
    /// What the requests' times mean.
    fn pacing(&self) -> Pacing;

    /// Starts a pass over the requests.
    fn open(&self) -> Result<Box<dyn Requests + '_>, TraceError>;

    /// How many requests of all kinds a pass yields, if that is known without one.
    fn len_hint(&self) -> Option<u64> {
        None
    }

    /// The jobs of a [`Workload`](crate::Workload). A wrapper that keeps the requests forwards this.
    fn jobs(&self) -> &[crate::Job] {
        &[]
    }

    /// That of a whole pass, if it is known without one. It is given away, so that its memory is
    /// free again before the first replay is measured.
    #[doc(hidden)]
    fn take_coverage(&self) -> Option<Coverage> {
        None
    }

    /// Starts a pass that yields one request at a time.
    fn requests(&self) -> Result<RequestIter<'_>, TraceError> {
        Ok(RequestIter { stream: self.open()?, batch: Vec::new(), next: 0, ended: false })
    }
}

/// One pass over a [`Source`].
pub trait Requests {
    /// Clears `batch` and refills it with the next requests. An empty batch is the end.
    fn next_batch(&mut self, batch: &mut Vec<Request>) -> Result<(), TraceError>;

    /// What was repaired, skipped or assumed. Complete once the pass has ended.
    fn warnings(&self) -> Vec<String>;
}

/// The iterator of [`Source::requests`]. It ends after its first error.
pub struct RequestIter<'a> {
    stream: Box<dyn Requests + 'a>,
    batch: Vec<Request>,
    next: usize,
    ended: bool,
}

impl RequestIter<'_> {
    /// See [`Requests::warnings`].
    pub fn warnings(&self) -> Vec<String> {
        self.stream.warnings()
    }
}

impl Iterator for RequestIter<'_> {
    type Item = Result<Request, TraceError>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.next >= self.batch.len() && !self.ended {
            self.next = 0;
            let outcome = self.stream.next_batch(&mut self.batch);
            self.ended = outcome.is_err() || self.batch.is_empty();
            if let Err(error) = outcome {
                self.batch.clear();
                return Some(Err(error));
            }
        }
        let request = *self.batch.get(self.next)?;
        self.next += 1;
        Some(Ok(request))
    }
}

/// The requests as they are, [`Pacing::Timed`]. Their order is the caller's business.
impl Source for Vec<Request> {
    fn pacing(&self) -> Pacing {
        Pacing::Timed
    }

    fn open(&self) -> Result<Box<dyn Requests + '_>, TraceError> {
        Ok(Box::new(Listed(self.chunks(BATCH))))
    }

    fn len_hint(&self) -> Option<u64> {
        Some(self.len() as u64)
    }
}

struct Listed<'a>(std::slice::Chunks<'a, Request>);

impl Requests for Listed<'_> {
    fn next_batch(&mut self, batch: &mut Vec<Request>) -> Result<(), TraceError> {
        batch.clear();
        batch.extend_from_slice(self.0.next().unwrap_or_default());
        Ok(())
    }

    fn warnings(&self) -> Vec<String> {
        Vec::new()
    }
}
