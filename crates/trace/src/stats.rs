//! A trace's totals.

use tierstack_core::{Op, Span, Time};

use crate::{Format, Request, Trace};

/// The totals of a trace, or of the part that its options select.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct TraceStats {
    /// The format it was read as.
    pub format: Format,
    /// Reads plus writes.
    pub requests: u64,
    /// Read requests.
    pub reads: u64,
    /// Write requests.
    pub writes: u64,
    /// Trim requests.
    pub trims: u64,
    /// Flush requests.
    pub flushes: u64,
    /// Bytes read, as recorded.
    pub bytes_read: u64,
    /// Bytes written, as recorded.
    pub bytes_written: u64,
    /// Bytes trimmed, as recorded.
    pub bytes_trimmed: u64,
    /// From the earliest read or write to the latest, as recorded: a stray time counts. With a
    /// time window or repeats it is measured on the repaired clock.
    pub duration: Span,
    /// The volumes, indexed by [`Request::volume`].
    pub volumes: Vec<VolumeStats>,
    /// The bytes from the lowest address to the highest, summed over the volumes.
    pub address_span: u64,
    /// What was repaired, skipped or assumed.
    pub warnings: Vec<String>,
}

impl TraceStats {
    /// The totals that [`Trace::open`] gathered.
    pub fn of(trace: &Trace) -> Self {
        trace.stats().clone()
    }
}

/// One address space of a trace.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct VolumeStats {
    /// What the trace calls it, and what [`TraceOptions::device`](crate::TraceOptions) takes.
    pub name: String,
    /// Reads plus writes.
    pub requests: u64,
    /// The lowest byte that is read, written or trimmed.
    pub start: u64,
    /// The offset just past the highest such byte.
    pub end: u64,
}

/// The earliest and the latest of some times.
#[derive(Clone, Copy)]
pub(crate) struct Extent {
    first: Time,
    last: Time,
}

impl Default for Extent {
    fn default() -> Self {
        Self { first: Time::MAX, last: Time::ZERO }
    }
}

impl Extent {
    fn include(&mut self, time: Time) {
        self.first = self.first.min(time);
        self.last = self.last.max(time);
    }

    pub(crate) fn span(self) -> Span {
        self.last - self.first
    }
}

/// Running totals over requests in any order.
#[derive(Default)]
pub(crate) struct Tally {
    /// Requests and bytes, indexed by [`Op`].
    counts: [u64; 4],
    bytes: [u64; 4],
    /// The times of all requests, and of reads and writes alone.
    pub(crate) times: Extent,
    pub(crate) transfer_times: Extent,
    previous: Option<Time>,
    /// Requests recorded earlier than the one before them, and at the same time as it.
    pub(crate) backwards: u64,
    pub(crate) ties: u64,
    /// For each reader's volume id, its index in `volumes`.
    pub(crate) dense_ids: Vec<Option<u32>>,
    volumes: Vec<VolumeStats>,
}

impl Tally {
    pub(crate) fn add(&mut self, batch: &[Request]) {
        let Some(last) = batch.last() else { return };
        let mut previous = self.previous.replace(last.time);
        let (mut backwards, mut ties) = (0, 0);
        let (mut times, mut transfer_times) = (self.times, self.transfer_times);
        for requests in batch.chunk_by(|a, b| a.volume == b.volume) {
            let (mut transfers, mut start, mut end) = (0, u64::MAX, 0);
            for &Request { time, op, offset, len, .. } in requests {
                self.counts[op as usize] += 1;
                self.bytes[op as usize] = self.bytes[op as usize].saturating_add(len);
                if let Some(previous) = previous.replace(time) {
                    backwards += u64::from(time < previous);
                    ties += u64::from(time == previous);
                }
                if matches!(op, Op::Read | Op::Write) {
                    transfers += 1;
                    transfer_times.include(time);
                } else {
                    times.include(time);
                }
                if len > 0 {
                    (start, end) = (start.min(offset), end.max(offset + len));
                }
            }
            let recorded = requests[0].volume as usize;
            let id = match self.dense_ids.get(recorded) {
                Some(&Some(id)) => id,
                _ => self.add_volume(recorded),
            };
            let volume = &mut self.volumes[id as usize];
            volume.requests += transfers;
            (volume.start, volume.end) = (volume.start.min(start), volume.end.max(end));
        }
        self.times = Extent {
            first: times.first.min(transfer_times.first),
            last: times.last.max(transfer_times.last),
        };
        self.transfer_times = transfer_times;
        self.backwards += backwards;
        self.ties += ties;
    }

    #[cold]
    fn add_volume(&mut self, recorded: usize) -> u32 {
        let id = self.volumes.len() as u32;
        self.dense_ids.resize(self.dense_ids.len().max(recorded + 1), None);
        self.dense_ids[recorded] = Some(id);
        self.volumes.push(VolumeStats {
            name: String::new(),
            requests: 0,
            start: u64::MAX,
            end: 0,
        });
        id
    }

    /// Requests of all kinds.
    pub(crate) fn total(&self) -> u64 {
        self.counts.iter().sum()
    }

    /// The totals of `rounds` repeats, with `names` indexed by the reader's volume ids.
    pub(crate) fn stats(&self, format: Format, names: &[String], rounds: u64) -> TraceStats {
        let mut volumes = self.volumes.clone();
        for (id, name) in self.dense_ids.iter().zip(names) {
            if let Some(id) = id {
                volumes[*id as usize].name.clone_from(name);
            }
        }
        for volume in &mut volumes {
            volume.start = volume.start.min(volume.end);
            volume.requests = volume.requests.saturating_mul(rounds);
        }
        let count = |op: Op| self.counts[op as usize].saturating_mul(rounds);
        let bytes = |op: Op| self.bytes[op as usize].saturating_mul(rounds);
        TraceStats {
            format,
            requests: count(Op::Read).saturating_add(count(Op::Write)),
            reads: count(Op::Read),
            writes: count(Op::Write),
            trims: count(Op::Trim),
            flushes: count(Op::Flush),
            bytes_read: bytes(Op::Read),
            bytes_written: bytes(Op::Write),
            bytes_trimmed: bytes(Op::Trim),
            duration: self.transfer_times.span(),
            address_span: volumes.iter().fold(0, |sum, v| sum.saturating_add(v.end - v.start)),
            volumes,
            warnings: Vec::new(),
        }
    }
}
