//! The settings of a disk, and what makes them impossible.

use tierstack_core::{
    AccessCost, Error, GIB, MIB, Op, Power, QueueOrder, Queueing, Rate, Result, SECTOR, Span,
};

use super::arm::Spindle;
use super::layout::Layout;
use super::seek::SeekCurve;
use super::{DataSheet, KIND};
use crate::capacity::scaled_size;
use crate::limits::{at_most, within};

/// Estimates, for any disk whose `write_cache_runs` are set.
pub(super) const WRITE_CACHE_SIZE: u64 = 64 * MIB;
pub(super) const DESTAGE_AFTER: Span = Span::from_millis(2);

/// The settings of an [`Hdd`](super::Hdd).
///
/// Zones, the seek curve and the firmware's habits come with a [`preset`](Self::preset) or
/// [`from_data_sheet`](Self::from_data_sheet); the fields can be changed afterwards.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct HddConfig {
    /// Capacity in bytes. Less than the platters hold uses only their outer part.
    pub size: u64,
    /// Whether a write without FUA completes before it is on the medium.
    pub write_cache: bool,
    /// How many runs of consecutive dirty blocks the write cache holds, to destage them lazily and
    /// in order of position. With 0, the default, it holds one and writes that at once.
    pub write_cache_runs: u32,
    /// The most dirty bytes in those runs.
    pub write_cache_size: u64,
    /// How long after a read the arm waits for another, before it destages with room to spare.
    pub destage_after: Span,
    /// The command queue, if the drive has one. The drive then works out a command while it serves
    /// the last, and asks for this in its [`DeviceInfo`](tierstack_core::DeviceInfo::queueing).
    pub queueing: Option<Queueing>,
    /// Whether the drive reads blocks that nobody has asked for yet.
    pub read_ahead: bool,
    /// Revolutions per minute.
    pub rpm: u32,
    /// The rate at which data moves between the host and the drive's buffer.
    pub bus_rate: Rate,
    /// How many runs of consecutive blocks the buffer holds.
    pub cache_segments: u32,
    /// The longest such run, in bytes.
    pub segment_size: u64,
    /// What the drive draws while it only spins.
    pub idle_power: Power,
    /// What the drive draws in all while the arm moves or settles.
    pub seek_power: Power,
    /// What the drive draws in all while it reads or writes the medium.
    pub transfer_power: Power,
    pub(super) layout: Layout,
    pub(super) seek: SeekCurve,
    pub(super) firmware: Firmware,
}

/// How a drive handles commands and its buffer.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Firmware {
    pub(super) overheads: Overheads,
    /// The most blocks read beyond a request.
    pub(super) max_read_ahead: u64,
    /// Whether read-ahead stops short of pushing the request out of its segment.
    pub(super) read_ahead_keeps_request: bool,
    /// Whether blocks that go by while the head waits for a read are buffered too.
    pub(super) keeps_passed_blocks: bool,
    /// Whether a transfer can start in the middle and take the first blocks last.
    pub(super) zero_latency: bool,
}

/// The time to work out a command. A write *hits* when it completes from the buffer.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Overheads {
    pub(super) read_hit: Overhead,
    pub(super) read_miss: Overhead,
    pub(super) write_hit: Overhead,
    pub(super) write_miss: Overhead,
}

impl Overheads {
    pub(super) fn of_read(&self, hits: bool) -> Overhead {
        if hits { self.read_hit } else { self.read_miss }
    }

    pub(super) fn of_write(&self, hits: bool) -> Overhead {
        if hits { self.write_hit } else { self.write_miss }
    }

    pub(super) fn longest(&self) -> Span {
        let all = [self.read_hit, self.read_miss, self.write_hit, self.write_miss];
        all.iter().fold(Span::ZERO, |most, one| most.max(one.after_read).max(one.after_write))
    }
}

/// One overhead, by the command that came before.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Overhead {
    pub(super) after_read: Span,
    pub(super) after_write: Span,
}

impl HddConfig {
    /// The preset names that [`preset`](Self::preset) knows.
    pub const PRESETS: &[&str] = &["atlas10k", "cheetah9lp", "7200rpm"];

    /// The preset called `name`. Each has its write cache and read-ahead on.
    pub fn preset(name: &str) -> Option<Self> {
        match name {
            "atlas10k" => Some(Self::atlas10k()),
            "cheetah9lp" => Some(Self::cheetah9lp()),
            "7200rpm" => Self::from_data_sheet(&DataSheet::default()).ok(),
            _ => None,
        }
    }

    /// This disk with `factor` times its size and cylinders, for a factor up to 1. It keeps its
    /// rates, and its seek times from the shortest to the longest.
    pub fn scaled(mut self, factor: f64) -> Result<Self> {
        if factor != 1.0 {
            self.validate()?;
            let cylinders = self.layout.cylinders();
            self.size = scaled_size(KIND, (self.size, cylinders), factor)?;
            self.layout = self.layout.scaled(factor, self.size / SECTOR);
            self.seek = self.seek.scaled(cylinders, self.layout.cylinders());
        }
        Ok(self)
    }

    pub(super) fn validate(&self) -> Result<()> {
        at_most(KIND, self.size, self.layout.blocks() * SECTOR)?;
        check_rpm(self.rpm)?;
        within(KIND, "cache_segments", self.cache_segments, 1..=1024)?;
        within(KIND, "write_cache_runs", self.write_cache_runs, 0..=4096)?;
        for (setting, size, most) in [
            ("segment_size", self.segment_size, GIB),
            ("write_cache_size", self.write_cache_size, 16 * GIB),
        ] {
            within(KIND, setting, size, SECTOR..=most)?;
            if !size.is_multiple_of(SECTOR) {
                let cause = format!("{size} is not a multiple of {SECTOR}");
                return Err(Error::config(KIND, setting, cause));
            }
        }
        let Some(queueing) = self.queueing else { return Ok(()) };
        if let QueueOrder::ShortestPositioning { aging, .. } = queueing.order {
            within(KIND, "queue_aging", aging, 0.0..=QueueOrder::MAX_AGING)?;
        }
        within(KIND, "queue_depth", queueing.depth.get(), 1..=Queueing::MAX_DEPTH)
    }

    pub(super) fn destages_lazily(&self) -> bool {
        self.write_cache && self.write_cache_runs > 0
    }

    #[inline]
    pub(super) fn bus_time(&self, blocks: u64) -> Span {
        self.bus_rate.time_for(blocks * SECTOR)
    }

    /// The mean cost of reaching the medium at a random address from another.
    pub(super) fn random_access(&self, op: Op) -> AccessCost {
        const SAMPLES: u64 = 61;
        let blocks = self.size / SECTOR;
        let tracks: Vec<_> =
            (0..SAMPLES).map(|n| self.layout.track(blocks * (2 * n + 1) / (2 * SAMPLES))).collect();
        let distances =
            tracks.iter().flat_map(|a| tracks.iter().map(|b| a.cylinder.abs_diff(b.cylinder)));
        let seeks: Span = distances.map(|distance| self.seek.time(distance)).sum();
        let revolution = Spindle::new(self.rpm).revolution().as_nanos();
        let positioning = Span::from_nanos(seeks.as_nanos() / SAMPLES.pow(2) + revolution / 2);
        let overheads = &self.firmware.overheads;
        let overhead = match op {
            Op::Write => overheads.write_miss.after_write + self.seek.write_settle,
            _ => overheads.read_miss.after_read,
        };
        let track_bytes = tracks.iter().map(|track| track.sectors * SECTOR).sum::<u64>() / SAMPLES;
        let medium = Rate::per_second(track_bytes * u64::from(self.rpm) / 60);
        AccessCost::new(overhead + positioning, Some(medium.min(self.bus_rate)))
    }
}

/// With at most 2^20 sectors on a track, the limit keeps a sector longer than a nanosecond.
pub(super) fn check_rpm(rpm: u32) -> Result<()> {
    within(KIND, "rpm", rpm, 1..=50_000)
}
