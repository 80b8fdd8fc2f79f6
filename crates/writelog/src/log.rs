//! The layer: its state, its life cycle and its requests.

use std::ops::Range;

use tierstack_core::{
    BlockDevice, DeviceInfo, Durability, Event, Metrics, Op, Payload, PayloadBuilder, Phase,
    Result, SECTOR, Time, WriteFlags,
};

use crate::buffer::LogBuffer;
use crate::bypass::Streams;
use crate::cleaner::Cleaning;
use crate::commit::Uncommitted;
use crate::config::Limits;
use crate::head::Codec;
use crate::layout::{Layout, bytes};
use crate::lookup::Run;
use crate::recovery::recover;
use crate::segment::{SegmentList, Sequence};
use crate::stats::Stats;
use crate::{KIND, WriteLogConfig};

/// A log on the fast device `F` that buffers writes to the slow device `S`.
///
/// It has the slow device's capacity and shows the data that is already there. When a device below
/// fails a request, the error is passed on and nothing is dropped: the request can be made again.
#[derive(Debug)]
pub struct WriteLog<F, S> {
    pub(crate) fast: F,
    pub(crate) slow: S,
    info: DeviceInfo,
    pub(crate) config: WriteLogConfig,
    pub(crate) layout: Layout,
    pub(crate) limits: Limits,
    pub(crate) codec: Codec,
    pub(crate) list: SegmentList,
    pub(crate) buffer: LogBuffer,
    pub(crate) uncommitted: Uncommitted,
    pub(crate) cleaning: Cleaning,
    streams: Streams,
    pub(crate) stats: Stats,
    /// The result of the last lookup, kept for its allocation.
    pub(crate) found: Vec<Run>,
    /// When all appends, all trims and bypasses, all commits and all requests will have completed.
    pub(crate) appended_at: Time,
    pub(crate) changed_home_at: Time,
    pub(crate) committed_at: Time,
    pub(crate) quiet_at: Time,
    /// When the blocking cleaner lets requests in again.
    pub(crate) blocked_until: Time,
    /// Background work has failed, and rests until the next write.
    resting: bool,
}

/// Work that is done as time passes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Chore {
    Spill,
    Commit,
    Clean,
}

fn sectors(offset: u64, len: u64) -> Range<u64> {
    offset / SECTOR..(offset + len) / SECTOR
}

impl<F: BlockDevice, S: BlockDevice> WriteLog<F, S> {
    /// Starts an empty log on `fast`, and says when it is ready. Whatever an earlier log there had
    /// not written home is lost. `slow` is not touched.
    pub fn format(mut fast: F, slow: S, config: WriteLogConfig, now: Time) -> Result<(Self, Time)> {
        let _phase = Phase::enter("format");
        let (layout, limits) = Self::plan(&fast, &slow, &config)?;
        let (instance, now) = layout.superblock().format(&mut fast, layout.size(), now)?;
        let list = SegmentList::replay(layout, Sequence::default(), Vec::new());
        Ok((Self::new(fast, slow, config, limits, Codec { layout, instance }, list, now), now))
    }

    /// Recovers the log on `fast` from its segment heads, and says when it is ready.
    ///
    /// Fails with `NotFormatted` if there is none, with `Mismatch` if it has another geometry or
    /// had a slow device of another size, and with `Corrupt` if its metadata is damaged.
    pub fn open(mut fast: F, slow: S, config: WriteLogConfig, now: Time) -> Result<(Self, Time)> {
        let _phase = Phase::enter("recovery");
        let (layout, limits) = Self::plan(&fast, &slow, &config)?;
        let (instance, now) = layout.superblock().open(&mut fast, now)?;
        let codec = Codec { layout, instance };
        let (list, now) = recover(&mut fast, &codec, now)?;
        // If only the program died, what was just read may still be in a volatile cache.
        let now = fast.flush(now)?;
        let mut log = Self::new(fast, slow, config, limits, codec, list, now);
        log.uncommitted.at_home = true;
        Ok((log, now))
    }

    fn plan(fast: &F, slow: &S, config: &WriteLogConfig) -> Result<(Layout, Limits)> {
        let layout = Layout::new(config, fast.info().capacity, slow.info().capacity)?;
        Ok((layout, Limits::new(config, layout.segments)?))
    }

    fn new(
        fast: F,
        slow: S,
        config: WriteLogConfig,
        limits: Limits,
        codec: Codec,
        list: SegmentList,
        now: Time,
    ) -> Self {
        let mut info = DeviceInfo::new(KIND, slow.info().capacity);
        info.preferred_io = config.slot_size.max(slow.info().preferred_io);
        info.durability = Durability::OnFlush
            .resting_on(fast.info().durability)
            .resting_on(slow.info().durability);
        (info.read_cost, info.write_cost) = (slow.info().read_cost, fast.info().write_cost);
        Self {
            fast,
            slow,
            info,
            config,
            layout: codec.layout,
            limits,
            codec,
            list,
            buffer: LogBuffer::default(),
            uncommitted: Uncommitted::default(),
            cleaning: Cleaning::default(),
            streams: Streams::default(),
            stats: Stats::default(),
            found: Vec::new(),
            appended_at: now,
            changed_home_at: now,
            committed_at: now,
            quiet_at: now,
            blocked_until: Time::ZERO,
            resting: false,
        }
    }

    /// The device that holds the log.
    pub fn fast(&self) -> &F {
        &self.fast
    }

    /// The device that is the data's home.
    pub fn slow(&self) -> &S {
        &self.slow
    }

    /// Gives back the fast and the slow device as they are: writes that were not flushed may be
    /// lost, and the slow device is complete only after [`Event::Drain`].
    pub fn into_inner(self) -> (F, S) {
        (self.fast, self.slow)
    }

    /// Reads `runs` from the log, and all that is between them from home with one request.
    fn stitch(&mut self, now: Time, wanted: Range<u64>, runs: &[Run]) -> Result<(Payload, Time)> {
        let mut missing = wanted.clone();
        for run in runs {
            missing.start += if run.home == missing.start { run.count.into() } else { 0 };
        }
        for run in runs.iter().rev() {
            missing.end -= if run.sectors().end == missing.end { run.count.into() } else { 0 };
        }
        let position = |sector: u64| (sector - wanted.start) * SECTOR;
        let (mut whole, mut done) = (PayloadBuilder::new(position(wanted.end)), now);
        if !missing.is_empty() {
            let data;
            let len = (missing.end - missing.start) * SECTOR;
            (data, done) = self.slow.read(now, missing.start * SECTOR, len)?;
            whole.put(position(missing.start), data);
        }
        for run in runs {
            let (data, read) = self.read_slots(now, run.at, bytes(run.count))?;
            whole.put(position(run.home), data);
            done = done.max(read);
        }
        *match runs {
            [] => &mut self.stats.read_misses,
            _ if missing.is_empty() => &mut self.stats.read_hits,
            _ => &mut self.stats.partial_read_hits,
        } += 1;
        Ok((whole.finish(), done))
    }

    /// Notes that a request completes at `done`.
    fn served(&mut self, done: Time) -> Time {
        self.quiet_at = self.quiet_at.max(done);
        done
    }

    /// The first chore that is due before `until`.
    fn next_chore(&self, until: Time) -> Option<(Time, Chore)> {
        let commit = self.uncommitted.since().zip(self.config.commit_after);
        let chores = [
            (self.buffer.due(), Chore::Spill),
            (commit.map(|(since, delay)| since + delay), Chore::Commit),
            (self.cleaning_due(until), Chore::Clean),
        ];
        let in_time = |due: &Time| *due < until;
        chores.into_iter().filter_map(|(due, chore)| Some((due.filter(in_time)?, chore))).min()
    }

    fn advance_below(&mut self, until: Time) -> Result<()> {
        self.fast.advance(until)?;
        self.slow.advance(until)
    }

    fn drain(&mut self, now: Time) -> Result<Time> {
        let _phase = Phase::enter("drain");
        let now = self.clean_down_to(now, 0)?;
        self.commit(now)
    }
}

impl<F: BlockDevice, S: BlockDevice> BlockDevice for WriteLog<F, S> {
    fn info(&self) -> &DeviceInfo {
        &self.info
    }

    fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
        self.info.check(Op::Read, offset, len)?;
        if len == 0 {
            return Ok((Payload::zeroes(0), now));
        }
        let mut runs = std::mem::take(&mut self.found);
        self.list.lookup.find(sectors(offset, len), &mut runs);
        let read = self.stitch(now.max(self.blocked_until), sectors(offset, len), &runs);
        self.found = runs;
        read.map(|(data, done)| (data, self.served(done)))
    }

    fn write(&mut self, now: Time, offset: u64, data: Payload, flags: WriteFlags) -> Result<Time> {
        let len = data.len();
        self.info.check(Op::Write, offset, len)?;
        if len == 0 {
            return Ok(now);
        }
        self.resting = false;
        let now = now.max(self.blocked_until);
        let long = self.config.bypass.is_some_and(|long| self.streams.extend(offset, len) >= long);
        let mut done;
        if long && !flags.contains(WriteFlags::PREFER_FAST) {
            let hints = flags.without(WriteFlags::FUA);
            done = self.change_home(now, sectors(offset, len), |slow, now| {
                slow.write(now, offset, data, hints)
            })?;
            self.stats.bytes_bypassed += len;
            self.cleaning.relent();
        } else {
            done = self.append(now, offset / SECTOR, &data)?;
        }
        if flags.contains(WriteFlags::FUA) {
            done = self.commit(now)?;
        }
        Ok(self.served(done))
    }

    fn flush(&mut self, now: Time) -> Result<Time> {
        self.commit(now).map(|done| self.served(done))
    }

    fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        self.info.check(Op::Trim, offset, len)?;
        if len == 0 {
            return Ok(now);
        }
        let trim = |slow: &mut S, now| slow.trim(now, offset, len);
        let done = self.change_home(now.max(self.blocked_until), sectors(offset, len), trim)?;
        Ok(self.served(done))
    }

    fn advance(&mut self, until: Time) -> Result<()> {
        while let Some((due, chore)) = self.next_chore(until)
            && !self.resting
        {
            // The devices below see the same pauses however the caller divides the time.
            self.advance_below(due)?;
            let outcome = match chore {
                Chore::Spill => self.spill(),
                Chore::Commit => self.commit(due).map(drop),
                Chore::Clean => self.clean_in_background(due),
            };
            outcome.inspect_err(|_| self.resting = true)?;
        }
        self.advance_below(until)
    }

    fn notify(&mut self, mut now: Time, event: Event) -> Result<Time> {
        match event {
            Event::Drain => now = self.drain(now)?,
            Event::HostCrashing => now = self.commit(now)?,
            Event::ResetMetrics => self.stats = Stats::default(),
            _ => {}
        }
        Ok(self.fast.notify(now, event)?.max(self.slow.notify(now, event)?))
    }

    fn metrics(&self, now: Time) -> Metrics {
        let used = self.list.used();
        self.stats
            .metrics()
            .with_count("log_bytes", self.layout.size())
            .with_count("live_bytes", self.list.live_sectors() * SECTOR)
            .with_count("segments_used", used as u64)
            .with_real("log_usage", used as f64 / f64::from(self.layout.segments))
            .with_count(
                "lookup_memory_bytes",
                (self.list.lookup.memory() + self.list.memory()) as u64,
            )
            .with_below(self.fast.metrics(now))
            .with_below(self.slow.metrics(now))
    }
}
