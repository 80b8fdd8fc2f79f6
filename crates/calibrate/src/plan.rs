//! From a setup to a run of a definite size and length.

use tierstack_core::{GIB, KIB, MIB, Op, Size, Time};
use tierstack_replay::{Precondition, Replay, ReplayError, Report, Warmup};
use tierstack_stack::{Blueprint, Registry, Scale, StackFile};
use tierstack_trace::Workload;

use crate::jobs::{Jobs, LENGTH, Words};
use crate::model::Outline;
use crate::stream::Stream;
use crate::{CalibrateError, Figure, Points, Setup};

/// Flash is shrunk by halves while it stays at least this large: one drive, which also keeps so many
/// word lines in each plane, and any other stack.
const SMALLEST_DRIVE: u64 = 3 * GIB;
const FEWEST_WORD_LINES: f64 = 1000.0;
const SMALLEST_FLASH: u64 = 12 * GIB;
/// A region in bytes is not shrunk below this, or it would fit in buffers that it does not.
const SMALLEST_REGION: u64 = 256 * MIB;
/// How much a run transfers, in requests of 4 KiB: a single job, and jobs that disturb each other.
const UNITS_ALONE: f64 = 120_000.0;
const UNITS_TOGETHER: f64 = 300_000.0;
/// How many requests a run makes on a stack without flash.
const DISK_REQUESTS: f64 = 40_000.0;
/// The fewest times that a run's writes would fill the drive's buffer.
const BUFFERS: f64 = 5.0;
/// The share of a drive that may be written before collection begins: an empty one, and a full one.
const ROOM: (f64, f64) = (0.25, 0.04);
/// The share of a run's requests that only warm up.
const WARMUP: f64 = 0.25;
/// The fewest requests for each one that is outstanding.
const TURNS: f64 = 20.0;

/// What decides how a stack is run.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Traits {
    pub(crate) capacity: u64,
    pub(crate) has_flash: bool,
    /// Whether it is only disks and queues, which are as fast whatever they hold.
    is_stateless: bool,
    /// If it is one SSD.
    outline: Option<Outline>,
}

impl Traits {
    pub(crate) fn of(file: &StackFile, registry: &Registry) -> Result<Self, CalibrateError> {
        let device = Blueprint::new(file, registry)?.trial()?;
        let metrics = device.metrics(Time::ZERO);
        let kinds: Vec<&str> = metrics.devices().map(|device| device.kind()).collect();
        Ok(Self {
            capacity: device.info().capacity,
            outline: Outline::of(file),
            has_flash: kinds.contains(&"nand"),
            is_stateless: kinds.iter().all(|kind| ["hdd", "queue"].contains(kind)),
        })
    }

    /// Refuses a point that such a stack has no figure for.
    pub(crate) fn admit(self, points: &Points) -> Result<(), CalibrateError> {
        let of_flash = points.iter().find(|point| point.figure == Figure::WriteAmplification);
        of_flash.filter(|_| !self.has_flash).map_or(Ok(()), |point| {
            let problem = "the stack has no flash, and so no write_amplification";
            Err(CalibrateError::input(&point.origin, problem))
        })
    }

    /// The scale at which it is quick to fill and still behaves as at full size.
    pub(crate) fn scale(self) -> Scale {
        let of_drive =
            |drive: Outline| SMALLEST_DRIVE.max((FEWEST_WORD_LINES * drive.word_line) as u64);
        let smallest = self.outline.map_or(SMALLEST_FLASH, of_drive);
        let halvings = (self.capacity / smallest).checked_ilog2().filter(|_| self.has_flash);
        Scale::new(0.5_f64.powi(halvings.unwrap_or(0) as i32)).unwrap_or_default()
    }

    /// How many requests make the figures of `streams` settle, times the `effort`.
    fn requests(self, streams: &[Stream], effort: f64) -> f64 {
        let depth: f64 = streams.iter().filter_map(|stream| stream.depth).sum();
        let fewest = (TURNS * depth).max(2000.0 * effort);
        if !self.has_flash {
            return fewest.max(effort * DISK_REQUESTS);
        }
        let (unit, sizes) = ((4 * KIB) as f64, || streams.iter().map(Stream::size));
        let (smallest, largest) = (sizes().fold(f64::MAX, f64::min), sizes().fold(1.0, f64::max));
        let bytes = effort * unit * if streams.len() > 1 { UNITS_TOGETHER } else { UNITS_ALONE };
        let unpaced = streams.iter().filter(|stream| stream.rate.is_none());
        let written = unpaced.map(|stream| stream.shares[1] * stream.sizes[1]).fold(0.0, f64::max);
        let buffer = self.outline.filter(|_| written > 0.0).map(|drive| drive.buffer / written);
        let usual = (bytes / smallest.max(unit)).min(8.0 * bytes / largest);
        // A job that seldom writes does not fill the buffer however long it runs.
        let filling = (BUFFERS * buffer.unwrap_or(0.0)).min(10.0 * UNITS_TOGETHER);
        usual.max(filling).max(fewest)
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Scaling {
    Asked(Scale),
    /// This, or a larger one where a workload needs it.
    Smallest(Scale),
}

/// All that `tierstack run` needs besides the stack and the seed.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Plan {
    pub(crate) scale: Scale,
    state: Precondition,
    occupancy: f64,
    jobs: Jobs,
    warmup: u64,
}

impl Plan {
    /// `effort` is the share of the usual length that a workload without one of its own gets.
    pub(crate) fn new(
        setup: &Setup,
        stack: Traits,
        scale: Scaling,
        effort: f64,
    ) -> Result<Self, ReplayError> {
        let streams = Stream::all(&setup.jobs, stack.capacity)?;
        let writes = streams.iter().any(|stream| stream.has(Op::Write));
        // A drive that is not yet steady changes as it is written, the sooner the smaller it is.
        let scale = match scale {
            Scaling::Asked(scale) => scale,
            Scaling::Smallest(scale) if setup.state >= Precondition::Steady || !writes => scale,
            Scaling::Smallest(scale)
                if setup.state == Precondition::Fill && !setup.jobs.has(&LENGTH) =>
            {
                Scale::new(4.0 * scale.factor()).unwrap_or_default()
            }
            Scaling::Smallest(_) => Scale::FULL,
        };
        let (state, occupancy) = match stack.is_stateless {
            true => (Precondition::None, 1.0),
            false => (setup.state, setup.occupancy),
        };
        let capacity = stack.capacity as f64 * scale.factor();
        let jobs = setup.jobs.map(|job| shrunk(job, scale, capacity));
        if jobs.has(&LENGTH) {
            return Ok(Self { scale, state, occupancy, jobs, warmup: 0 });
        }
        let mut requests = stack.requests(&streams, effort);
        if stack.has_flash && writes && state < Precondition::Steady {
            let room = if state < Precondition::Fill { ROOM.0 } else { ROOM.1 };
            let written = streams.iter().map(|stream| stream.shares[1] * stream.sizes[1]);
            requests = requests.min(capacity * room / written.sum::<f64>()).max(8.0);
        }
        let is_alone = matches!(&streams[..], [only] if only.copies == 1.0);
        let jobs = jobs.map(|job| {
            let copies = job.get("numjobs").and_then(|text| text.parse().ok()).unwrap_or(1.0);
            let job = job.with("number_ios", (requests / copies).ceil());
            if is_alone { job } else { job.with("exitall", "") }
        });
        Ok(Self { scale, state, occupancy, jobs, warmup: (requests * WARMUP) as u64 })
    }

    pub(crate) fn run(
        &self,
        (file, registry): (&StackFile, &Registry),
        mut replay: Replay,
        origin: &str,
    ) -> Result<Report, CalibrateError> {
        let (mut device, ready) = Blueprint::scaled(file, registry, self.scale)?.simulate()?;
        (replay.precondition, replay.occupancy) = (self.state, self.occupancy);
        replay.warmup = Warmup::Requests(self.warmup);
        let mut run = || {
            let workload: Workload = self.jobs.to_string().parse()?;
            let source = workload.on_device(device.info(), replay.seed)?;
            replay.run(&mut *device, ready, &source)
        };
        run().map_err(|cause| CalibrateError::Run { origin: origin.to_owned(), cause })
    }

    /// The same as options of `tierstack run`.
    pub(crate) fn options(&self, seed: u64) -> Vec<String> {
        let options = [
            ("--scale", self.scale.to_string(), self.scale != Scale::FULL),
            ("--precondition", self.state.to_string(), true),
            ("--occupancy", self.occupancy.to_string(), self.occupancy != 1.0),
            ("--warmup", self.warmup.to_string(), self.warmup > 0),
            ("--seed", seed.to_string(), seed != 0),
            ("--workload", self.jobs.to_string(), true),
        ];
        let given = options.into_iter().filter(|(_, _, is_given)| *is_given);
        given.flat_map(|(option, value, _)| [option.to_owned(), value]).collect()
    }
}

/// The job with what it gives in bytes of its region shrunk as the device is, to `capacity`.
fn shrunk(job: Words, scale: Scale, capacity: f64) -> Words {
    let bytes = |key| job.get(key)?.parse().ok().map(|Size(bytes)| bytes as f64);
    let keys = ["offset", "offset_increment", "size"];
    let copies = job.get("numjobs").and_then(|text| text.parse().ok()).unwrap_or(1.0);
    let [offset, step, size] = keys.map(|key| bytes(key).unwrap_or(0.0));
    // A small region near the start stays as it is.
    let end = offset + step * (copies - 1.0) + size;
    if scale == Scale::FULL || end <= SMALLEST_REGION as f64 {
        return job;
    }
    let factor = scale.factor().max((SMALLEST_REGION as f64).min(capacity) / end);
    keys.into_iter().fold(job.clone(), |shrunk, key| match bytes(key) {
        Some(bytes) => {
            let mebibytes = (bytes * factor) as u64 / MIB;
            shrunk.with(key, format!("{}m", mebibytes.max(u64::from(key == "size"))))
        }
        None => shrunk,
    })
}
