//! Turns a workload's settings into requests.

use tierstack_core::{Op, SECTOR, Size, Span, Time};
use tierstack_support::Rng;

use super::spec::{Amount, Arrivals, Distribution, Mix, Order, Sizes, Spec, Weighted, invalid};
use super::zipf::Zipf;
use crate::source::BATCH;
use crate::{Pacing, Request, Requests, Source, TraceError};

const DEFAULT_REQUESTS: u64 = 100_000;

/// Keeps a workload's draws apart from those of a device that is given the same seed.
const STREAM: u64 = u64::from_le_bytes(*b"workload");

/// A workload bound to a capacity and a seed.
pub(super) struct Generator {
    spec: Spec,
    seed: u64,
    start: u64,
    size: u64,
    align: u64,
    max_requests: u64,
    max_bytes: u64,
}

impl Generator {
    pub(super) fn new(spec: Spec, capacity: u64, seed: u64) -> Result<Self, TraceError> {
        let (smallest, largest) = spec.sizes.bounds();
        let align = spec.align.unwrap_or(smallest);
        let start = match spec.offset {
            Amount::Bytes(bytes) => bytes,
            share => share.of(capacity) / align * align,
        };
        let size = spec.size.map_or(capacity.saturating_sub(start), |size| size.of(capacity));
        if !start.is_multiple_of(SECTOR) {
            return Err(invalid(format!("workload: offset {start} is not a multiple of {SECTOR}")));
        }
        if start.checked_add(size).is_none_or(|end| end > capacity) {
            return Err(invalid(format!(
                "workload: size {} at offset {} passes the end of the device, {}",
                Size(size),
                Size(start),
                Size(capacity)
            )));
        }
        if size < largest {
            let (size, largest) = (Size(size), Size(largest));
            return Err(invalid(format!(
                "workload: a region of {size} holds no block of {largest}"
            )));
        }
        let max_bytes = spec.io_size.map(|amount| amount.of(size));
        if max_bytes == Some(0) {
            return Err(invalid("workload: io_size is zero"));
        }
        let unlimited = if max_bytes.is_some() { u64::MAX } else { DEFAULT_REQUESTS };
        let max_requests = spec.number_ios.unwrap_or(unlimited);
        let max_bytes = max_bytes.unwrap_or(u64::MAX);
        Ok(Self { spec, seed, start, size, align, max_requests, max_bytes })
    }
}

impl Source for Generator {
    fn pacing(&self) -> Pacing {
        match (self.spec.rate_iops, self.spec.think) {
            (None, Span::ZERO) => Pacing::Saturate { depth: self.spec.depth },
            (None, _) if self.spec.depth == 1 || self.spec.think_blocks == 1 => Pacing::Gaps,
            _ => Pacing::Timed,
        }
    }

    fn open(&self) -> Result<Box<dyn Requests + '_>, TraceError> {
        let mut rng = Rng::stream(self.seed, STREAM);
        let zipf = match self.spec.distribution {
            Distribution::Zipf(theta) => {
                Some(Zipf::new((self.size / self.align).max(1), theta, &mut rng))
            }
            _ => None,
        };
        Ok(Box::new(Pass {
            plan: self,
            rng,
            clock_rng: Rng::stream(self.seed, !STREAM),
            zipf,
            cursors: [0; 2],
            issued: 0,
            bytes: 0,
            unflushed: 0,
            time: Time::ZERO,
            carry: 0.0,
        }))
    }

    fn len_hint(&self) -> Option<u64> {
        let spec = &self.spec;
        let known = self.max_bytes == u64::MAX && spec.fsync == 0 && !spec.end_fsync;
        let per_block = if spec.mix == Mix::TrimWrite { 2 } else { 1 };
        known.then_some(self.max_requests.saturating_mul(per_block))
    }
}

struct Pass<'a> {
    plan: &'a Generator,
    rng: Rng,
    /// Arrivals draw apart from addresses, so that changing the rate keeps the addresses.
    clock_rng: Rng,
    zipf: Option<Zipf>,
    /// Where the next sequential read and the next sequential write go; fio keeps them apart too.
    cursors: [u64; 2],
    issued: u64,
    bytes: u64,
    unflushed: u64,
    time: Time,
    /// The fraction of a nanosecond that `time` has not yet taken.
    carry: f64,
}

impl Pass<'_> {
    fn done(&self) -> bool {
        self.issued >= self.plan.max_requests || self.bytes >= self.plan.max_bytes
    }

    fn len(&mut self) -> u64 {
        match &self.plan.spec.sizes {
            Sizes::Range { min, max } if min == max => *min,
            Sizes::Range { min, max } => (self.rng.below(max / min) + 1) * min,
            Sizes::Split(sizes) => pick(sizes, &mut self.rng),
        }
    }

    fn random_offset(&mut self, len: u64) -> u64 {
        let Generator { spec, size, align, .. } = self.plan;
        let slots = (size - len) / align + 1;
        let slot = match (&self.zipf, &spec.distribution) {
            (Some(zipf), _) => zipf.draw(&mut self.rng),
            (_, Distribution::Zoned(zones)) => {
                let zone = pick(zones, &mut self.rng);
                let [start, end] = [zone.start, zone.end].map(|at| (at * slots as f64) as u64);
                start + self.rng.below(end - start)
            }
            _ => self.rng.below(slots),
        };
        slot.min(slots - 1) * align
    }

    fn offset(&mut self, op: Op, len: u64) -> u64 {
        let spec = &self.plan.spec;
        let cursor = usize::from(op != Op::Read);
        let random = spec.order == Order::Random
            && (spec.random_share == 1.0 || self.rng.chance(spec.random_share));
        let offset = match self.cursors[cursor] {
            _ if random => self.random_offset(len),
            next if next > self.plan.size - len => 0,
            next => next,
        };
        self.cursors[cursor] = offset + len;
        self.plan.start + offset
    }

    fn advance_clock(&mut self) {
        let spec = &self.plan.spec;
        if let Some(rate) = spec.rate_iops {
            let gaps = match spec.arrivals {
                Arrivals::Linear => 1.0,
                Arrivals::Poisson => -(1.0 - self.clock_rng.fraction()).ln(),
            };
            let nanos = self.carry + gaps * 1e9 / rate;
            self.time += Span::from_nanos(nanos as u64);
            self.carry = nanos - (nanos as u64) as f64;
        }
        if spec.think > Span::ZERO && self.issued.is_multiple_of(spec.think_blocks) {
            self.time += spec.think;
        }
    }
}

impl Requests for Pass<'_> {
    fn next_batch(&mut self, batch: &mut Vec<Request>) -> Result<(), TraceError> {
        let spec = &self.plan.spec;
        batch.clear();
        while batch.len() < BATCH && !self.done() {
            let op = match spec.mix {
                Mix::Only(op) => op,
                Mix::ReadWrite if self.rng.chance(spec.read_share) => Op::Read,
                Mix::ReadWrite | Mix::TrimWrite => Op::Write,
            };
            let len = self.len();
            let offset = self.offset(op, len);
            if spec.mix == Mix::TrimWrite {
                batch.push(Request::new(self.time, Op::Trim, offset, len));
            }
            let writes = op == Op::Write;
            batch.push(Request::new(self.time, op, offset, len).with_fua(writes && spec.fua));
            self.issued += 1;
            self.bytes = self.bytes.saturating_add(len);
            self.unflushed += u64::from(writes);
            if self.unflushed > 0 && (self.unflushed == spec.fsync || spec.end_fsync && self.done())
            {
                batch.push(Request::new(self.time, Op::Flush, 0, 0));
                self.unflushed = 0;
            }
            self.advance_clock();
        }
        Ok(())
    }

    fn warnings(&self) -> Vec<String> {
        let spec = &self.plan.spec;
        let (timed, rated) = (self.plan.pacing() == Pacing::Timed, spec.rate_iops.is_some());
        let skewed = spec.distribution != Distribution::Uniform;
        [
            (rated && spec.depth > 1, "iodepth has no effect: rate_iops makes the loop open"),
            (timed && !rated, "each burst arrives at once, thinktime after the one before began"),
            (!rated && spec.arrivals == Arrivals::Poisson, "rate_process needs rate_iops"),
            (spec.think == Span::ZERO && spec.think_blocks > 1, "thinktime_blocks needs thinktime"),
            (skewed && spec.order == Order::Sequential, "random_distribution needs a random rw"),
            (spec.read_share != 0.5 && spec.mix != Mix::ReadWrite, "rwmix needs rw=rw or randrw"),
        ]
        .into_iter()
        .filter(|(applies, _)| *applies)
        .map(|(_, warning)| format!("workload: {warning}"))
        .collect()
    }
}

/// One of `choices`, which is not empty and whose shares add up to one.
fn pick<T: Copy>(choices: &[Weighted<T>], rng: &mut Rng) -> T {
    let mut left = rng.fraction();
    let chosen = choices.iter().find(|choice| {
        left -= choice.share;
        left < 0.0
    });
    chosen.unwrap_or(&choices[0]).value
}
