//! One job, bound to its part of a device and a seed.

use std::fmt;
use std::num::NonZeroU32;
use std::ops::Range;

use tierstack_core::{Op, SECTOR, Size, Span};
use tierstack_support::Rng;

use super::generate::Pass;
use super::order::Ties;
use super::schedule::Unhindered;
use super::spec::{
    Amount, Cap, DIRECTIONS, Dialect, Distribution, Engine, Mix, Order, PerOp, Spec, invalid,
};
use crate::{Pacing, Requests, TraceError};

const DEFAULT_REQUESTS: u64 = 100_000;

/// The most requests that are listed for a job which may end before it has made them.
const MAX_FORECAST: f64 = 4e6;

/// Keeps a workload's draws apart from those of a device that is given the same seed.
const STREAM: u64 = u64::from_le_bytes(*b"workload");

/// Where a job stands.
pub(super) struct Place {
    /// Among all jobs.
    pub(super) index: usize,
    /// Among those that `numjobs` makes of it.
    pub(super) copy: u64,
    /// What it takes for its file.
    pub(super) extent: Range<u64>,
}

/// Where a job ends, unless its time does so first.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Limits {
    pub(super) requests: u64,
    pub(super) bytes: u64,
}

impl Limits {
    pub(super) const NONE: Self = Self { requests: u64::MAX, bytes: u64::MAX };

    /// For a region of `size` bytes.
    fn of(spec: &Spec, size: u64) -> Result<Self, TraceError> {
        let stated = match (spec.io_size, spec.file.total(), spec.size) {
            (Some(amount), ..) | (_, Some(_), Some(amount)) => Some(amount.of(size)),
            _ => None,
        };
        let one_pass = Some(size - size % spec.size_bounds().0);
        let (requests, bytes) = match (spec.number_ios, stated) {
            (_, Some(0)) => return Err(invalid("io_size is zero")),
            _ if spec.time_based && spec.runtime.is_some() => (None, None),
            (requests, None) if spec.dialect == Dialect::JobFile => (requests, one_pass),
            (None, None) if spec.runtime.is_some() => (None, one_pass),
            (None, None) => (Some(DEFAULT_REQUESTS), None),
            given => given,
        };
        let looped = |limit: Option<u64>| limit.unwrap_or(u64::MAX).saturating_mul(spec.loops);
        Ok(Self { requests: looped(requests), bytes: looped(bytes) })
    }
}

/// One of the jobs of a [`Workload`](crate::Workload); see [`Source::jobs`](crate::Source::jobs).
#[derive(Debug, Clone)]
pub struct Job {
    name: String,
    pub(super) spec: Spec,
    pub(super) region: Range<u64>,
    pub(super) align: PerOp<u64>,
    pub(super) limits: Limits,
    pub(super) delay: Span,
    /// Divides its pauses and multiplies its rates.
    pub(super) speed: f64,
    pub(super) ties: Ties,
    pub(super) warnings: Vec<String>,
    seed: u64,
    stream: u64,
    /// Of a rehearsal; 0 is the run itself.
    pub(super) round: u64,
}

/// What a job will touch, as far as that is known without a device.
#[non_exhaustive]
pub struct Forecast<'a> {
    /// The bytes of the device that it keeps to.
    pub region: Range<u64>,
    /// Its requests, of which it may issue only the first. Without them, it may touch any part of
    /// its region.
    pub requests: Option<Box<dyn Requests + 'a>>,
    /// Whether it will issue all those requests, or else read or write all of its region.
    pub is_certain: bool,
    /// Whether it reads.
    pub reads: bool,
    /// Whether it writes.
    pub writes: bool,
    /// How many of the first jobs have all ended when it starts.
    pub follows: usize,
}

impl fmt::Debug for Forecast<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Forecast").field("region", &self.region).finish_non_exhaustive()
    }
}

impl Spec {
    pub(super) fn pacing(&self) -> Pacing {
        let depth = if self.engine == Engine::Synchronous { 1 } else { self.depth };
        match (self.open_rate, self.think) {
            (Some(_), _) => Pacing::Timed,
            (None, Span::ZERO) => Pacing::Saturate { depth },
            _ if depth == 1 || self.think_blocks == 1 => Pacing::Gaps,
            _ if self.dialect == Dialect::JobFile || self.is_capped() => Pacing::Saturate { depth },
            _ => Pacing::Timed,
        }
    }

    /// The bytes that one copy of the job keeps to, when `extent` is its file.
    fn region(
        &self,
        Place { copy, extent, .. }: &Place,
        align: u64,
    ) -> Result<Range<u64>, TraceError> {
        let room = extent.end - extent.start;
        let file = self.file.total().unwrap_or(room);
        let resolve = |amount: Amount, times: u64| match (amount, self.offset_align) {
            (Amount::Bytes(bytes), _) => bytes.saturating_mul(times),
            (_, Some(unit)) => {
                amount.of(file).saturating_mul(times).div_ceil(unit).saturating_mul(unit)
            }
            (_, None) => (amount.of(file) / align * align).saturating_mul(times),
        };
        let start = resolve(self.offset, 1).saturating_add(resolve(self.offset_increment, *copy));
        let stated = self.size.filter(|_| self.file.size.is_none());
        let size = stated.map_or(file.saturating_sub(start), |size| size.of(file));
        let largest = self.size_bounds().1;
        if !start.is_multiple_of(SECTOR) {
            return Err(invalid(format!("offset {start} is not a multiple of {SECTOR}")));
        } else if start.checked_add(size).is_none_or(|end| end > room) {
            let (size, start, room) = (Size(size), Size(start), Size(room));
            return Err(invalid(format!(
                "size {size} at offset {start} passes the end of the device, {room}"
            )));
        } else if size < largest {
            let (size, largest) = (Size(size), Size(largest));
            return Err(invalid(format!("a region of {size} holds no block of {largest}")));
        }
        Ok(extent.start + start..extent.start + start + size)
    }
}

impl Job {
    pub(super) fn new(
        mut spec: Spec,
        name: String,
        place: Place,
        seed: u64,
    ) -> Result<Self, TraceError> {
        spec.join_flushes();
        let counts_requests = |op: Op| spec.open_rate.or(spec.request_caps[op as usize]).is_some();
        if spec.directions().any(|op| counts_requests(op) && spec.byte_caps[op as usize].is_some())
        {
            return Err(invalid("rate and rate_iops exclude each other"));
        }
        let align = DIRECTIONS.map(|op| op as usize);
        let align = align.map(|op| spec.align[op].unwrap_or(spec.sizes[op].bounds().0));
        let widest = spec.directions().map(|op| align[op as usize]).max().unwrap_or(SECTOR);
        let region = spec.region(&place, widest)?;
        let limits = Limits::of(&spec, region.end - region.start)?;
        let apart = (place.index as u64).wrapping_add(spec.seed.rotate_left(16));
        let stream = STREAM ^ apart.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let (least, most) = spec.turn.delay;
        let extra = Rng::stream(seed, stream.rotate_left(1)).below((most - least).as_nanos());
        Ok(Self {
            name,
            spec,
            region,
            align,
            limits,
            delay: least + Span::from_nanos(extra),
            speed: 1.0,
            ties: Ties::default(),
            warnings: Vec::new(),
            seed,
            stream,
            round: 0,
        })
    }

    /// Its section or `name`, or else `job1`, `job2`, ... Copies by `numjobs` add `.0`, `.1`, ...
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether the job calls for a [`Schedule`](crate::Schedule) and a [`Forecast`] even if it is
    /// alone. Otherwise [`Source::open`](crate::Source::open) tells all about it.
    #[doc(hidden)]
    pub fn needs_schedule(&self) -> bool {
        // A job file's job passes over all of its region, which a forecast says without a list.
        !self.is_stream() || self.spec.dialect == Dialect::JobFile || self.spec.zones.is_on()
    }

    /// Whether its requests are the same on every device, and one `Pacing` describes their times.
    pub(super) fn is_stream(&self) -> bool {
        let spec = &self.spec;
        let pauses_in_a_queue =
            spec.think > Span::ZERO && matches!(self.pacing(), Pacing::Saturate { .. });
        spec.runtime.is_none()
            && spec.ramp + self.delay == Span::ZERO
            && !spec.is_capped()
            && !pauses_in_a_queue
    }

    /// Whether it has a rate or pauses.
    #[doc(hidden)]
    pub fn has_pace(&self) -> bool {
        self.spec.open_rate.is_some() || self.spec.is_capped() || self.spec.think > Span::ZERO
    }

    /// The job with its pauses divided and its rates multiplied by `speed`; or, with a `depth`,
    /// without either and with that many requests outstanding. It starts and ends as before.
    #[doc(hidden)]
    #[must_use]
    pub fn paced(&self, speed: f64, depth: Option<NonZeroU32>) -> Self {
        let mut job = Self { speed, ..self.clone() };
        if let Some(depth) = depth {
            let spec = &mut job.spec;
            (spec.depth, spec.engine, spec.think) = (depth.get(), Engine::Queued, Span::ZERO);
            (spec.open_rate, spec.byte_caps, spec.request_caps) = (None, [None; 3], [None; 3]);
        }
        job
    }

    /// Jobs that age a device as all the `jobs` of a source would, with other random draws in each
    /// `round` from 1 on. Hot addresses stay the same.
    ///
    /// If the jobs run side by side, those are the ones that write or trim, and they never end.
    /// Otherwise they are all, as they are.
    #[doc(hidden)]
    pub fn rehearsal(jobs: &[Self], round: u64) -> Vec<Self> {
        let are_tied = jobs.iter().any(|job| job.ties.awaited() + job.ties.stopped_by.len() > 0);
        let redrawn = jobs.iter().map(|job| Self { round, ..job.clone() });
        if are_tied {
            return redrawn.collect();
        }
        let changing = redrawn.filter(|job| job.spec.directions().any(|op| op != Op::Read));
        let endless = changing.map(|mut job| {
            (job.spec.time_based, job.spec.runtime) = (true, Some(Span::MAX));
            (job.spec.ramp, job.delay, job.limits) = (Span::ZERO, Span::ZERO, Limits::NONE);
            job
        });
        endless.collect()
    }

    /// What it will touch.
    #[doc(hidden)]
    pub fn forecast(&self) -> Forecast<'_> {
        let spec = &self.spec;
        let has = |wanted| spec.directions().any(|op| op == wanted);
        let (reads, writes) = (has(Op::Read), has(Op::Write));
        let runs_out =
            spec.runtime.is_none() && spec.ramp == Span::ZERO && self.ties.stopped_by.is_empty();
        // Which of two capped directions goes next depends on the device.
        let is_repeatable = !(reads && writes && spec.is_capped());
        let covers = runs_out && reads != writes && self.covers_its_region();
        let is_listed =
            is_repeatable && !covers && (runs_out || self.most_requests() <= MAX_FORECAST);
        Forecast {
            region: self.region.clone(),
            requests: is_listed.then(|| Box::new(Unhindered::alone(self)) as _),
            is_certain: runs_out && is_repeatable,
            reads,
            writes,
            follows: self
                .ties
                .after
                .first()
                .filter(|jobs| jobs.start == 0)
                .map_or(0, |jobs| jobs.end),
        }
    }

    /// Whether its limits let it visit every block of its region.
    fn covers_its_region(&self) -> bool {
        let (spec, size, (smallest, largest)) = (&self.spec, self.size(), self.spec.size_bounds());
        let in_sequence = spec.order == Order::Sequential && spec.step == 0;
        (in_sequence || self.is_shuffled())
            && smallest == largest
            && size.is_multiple_of(largest)
            && self.limits.bytes >= size
            && self.limits.requests >= size / largest
    }

    /// About how many requests it makes on the fastest of devices.
    fn most_requests(&self) -> f64 {
        let (spec, smallest) = (&self.spec, self.spec.size_bounds().0);
        let rate_of = |op| match spec.cap(op) {
            Some(Cap::Bytes(rate)) => rate / smallest as f64,
            Some(Cap::Requests(rate)) => rate,
            None => f64::INFINITY,
        };
        let by_pauses = spec.think_blocks as f64 / spec.think.as_secs_f64();
        let rate = spec.open_rate.unwrap_or(spec.directions().map(rate_of).sum()).min(by_pauses);
        let within = |span: Span| match span {
            Span::ZERO => 0.0,
            _ => span.as_secs_f64() * rate * self.speed + spec.think_blocks as f64,
        };
        let counted = self.limits.requests.min(self.limits.bytes / smallest) as f64;
        within(spec.ramp) + spec.runtime.map_or(counted, |runtime| within(runtime).min(counted))
    }

    pub(super) fn size(&self) -> u64 {
        self.region.end - self.region.start
    }

    /// Whether its random addresses come without repeats.
    pub(super) fn is_shuffled(&self) -> bool {
        let (spec, (smallest, largest)) = (&self.spec, self.spec.size_bounds());
        let is_whole = |op| self.align[op] == largest && spec.random_share[op] == 1.0;
        spec.random_map
            && (spec.order, &spec.distribution) == (Order::Random, &Distribution::Uniform)
            && spec.step <= 1
            && smallest == largest
            && spec.directions().all(|op| is_whole(op as usize))
    }

    /// Whether nothing that its user wrote says how long it is.
    pub(super) fn has_default_length(&self) -> bool {
        let spec = &self.spec;
        spec.dialect == Dialect::Inline
            && (spec.number_ios, spec.io_size, spec.runtime) == (None, None, None)
    }

    pub(super) fn ignores_completions(&self) -> bool {
        self.pacing() == Pacing::Timed && self.ties.awaited() + self.ties.stopped_by.len() == 0
    }

    pub(super) fn pacing(&self) -> Pacing {
        self.spec.pacing()
    }

    /// The generators of its requests and of its arrivals. They draw apart, so that changing the
    /// rate keeps the addresses.
    pub(super) fn generators(&self) -> [Rng; 2] {
        [self.stream, !self.stream].map(|stream| Rng::stream(self.seed, stream))
    }

    pub(super) fn stream(&self) -> Pass<'_> {
        Pass::new(self)
    }

    pub(super) fn len_hint(&self) -> Option<u64> {
        let spec = &self.spec;
        let known = self.limits.bytes == u64::MAX && spec.fsync == 0 && !spec.end_fsync;
        let per_block = if spec.mix == Mix::TrimWrite { 2 } else { 1 };
        known.then_some(self.limits.requests.saturating_mul(per_block))
    }
}
