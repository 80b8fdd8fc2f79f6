//! What a journalling file system adds to an fsync.

mod extents;
mod transaction;

use tierstack_core::{
    BlockDevice, DeviceInfo, Error, Estimate, Event, GIB, KIB, MIB, Metrics, Op, PastWrites,
    Payload, Phase, Result, Size, Span, Time, WriteFlags,
};
use tierstack_support::Barrier;

use self::transaction::Transaction;

const KIND: &str = "fs-journal";
const BLOCK: u64 = 4 * KIB;

/// The settings of an [`FsJournal`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct FsJournalConfig {
    /// The bytes that the journal takes at the end of the device below, from 4 KiB to 1 GiB;
    /// 128 MiB by default.
    pub size: u64,
    /// The resolution of the file's time of modification; 4 ms by default. An overwrite needs a
    /// commit only if it changes that time. With `None` it needs none, as under `fdatasync`.
    pub mtime_tick: Option<Span>,
    /// The host's time after each wait for the device within a sync, a flush command's included;
    /// 0 by default.
    pub handover: Span,
}

impl Default for FsJournalConfig {
    fn default() -> Self {
        Self { size: 128 * MIB, mtime_tick: Some(Span::from_millis(4)), handover: Span::ZERO }
    }
}

/// One file on ext4 in ordered mode, as far as the cost of `fsync` goes. A flush is the `fsync`.
///
/// It waits for the data, logs a descriptor and the changed metadata, flushes, and writes a commit
/// record with FUA. A write to a hole changes the inode, a block bitmap and a group descriptor; an
/// overwrite at most the inode.
///
/// ```
/// use tierstack_devices::{Ram, RamConfig};
/// use tierstack_dirtycache::core::{BlockDevice, GIB, Payload, Time, WriteFlags};
/// use tierstack_dirtycache::{FsJournal, FsJournalConfig};
///
/// let mut file = FsJournal::new(Ram::new(RamConfig::new(GIB))?, FsJournalConfig::default())?;
/// let now = file.write(Time::ZERO, 0, Payload::zeroes(4096), WriteFlags::NONE)?;
/// let now = file.flush(now)?;
/// assert_eq!(file.metrics(now).count("journal_bytes"), Some(5 * 4096));
/// # Ok::<(), tierstack_core::Error>(())
/// ```
///
/// # Crash argument
///
/// Data keeps its address, and every flush flushes below. The journal's blocks are zeroes that lie
/// beyond the data and are never read; whatever the device below held there is overwritten.
#[derive(Debug)]
pub struct FsJournal<D> {
    info: DeviceInfo,
    below: Barrier<D>,
    transaction: Transaction,
    handover: Span,
    /// The journal's size, and where in it the next block goes.
    size: u64,
    head: u64,
    commits: u64,
    bytes_written: u64,
}

impl<D: BlockDevice> FsJournal<D> {
    /// A file without allocated blocks, which has all of `inner` but the journal.
    pub fn new(inner: D, config: FsJournalConfig) -> Result<Self> {
        let (below, size) = (inner.info(), config.size / BLOCK * BLOCK);
        let most = (below.capacity / BLOCK * BLOCK).saturating_sub(BLOCK).min(GIB);
        if !(BLOCK..=most).contains(&size) {
            let [given, most, all] = [config.size, most, below.capacity].map(Size);
            let cause = format!("{given} is not from 4KiB to {most}; the device below has {all}");
            return Err(Error::config(KIND, "size", cause));
        }
        let mut info = DeviceInfo::new(KIND, below.capacity / BLOCK * BLOCK - size);
        (info.preferred_io, info.durability) = (below.preferred_io, below.durability);
        (info.read_cost, info.write_cost) = (below.read_cost, below.write_cost);
        info.queueing = below.queueing;
        Ok(Self {
            info,
            below: Barrier::new(inner),
            transaction: Transaction::new(config.mtime_tick),
            handover: config.handover,
            size,
            head: 0,
            commits: 0,
            bytes_written: 0,
        })
    }

    /// The device below.
    pub const fn inner(&self) -> &D {
        self.below.inner()
    }

    /// Gives the device below back.
    pub fn into_inner(self) -> D {
        self.below.into_inner()
    }

    /// Writes `blocks` at the head of the journal, which is a ring.
    fn log(&mut self, now: Time, blocks: u64, flags: WriteFlags) -> Result<Time> {
        let (mut left, mut done) = (blocks * BLOCK, now);
        while left > 0 {
            let (offset, len) = (self.info.capacity + self.head, left.min(self.size - self.head));
            done = done.max(self.below.write(now, offset, Payload::zeroes(len), flags)?);
            (self.head, left) = ((self.head + len) % self.size, left - len);
            self.bytes_written += len;
        }
        Ok(done)
    }

    fn sync(&mut self, now: Time) -> Result<Time> {
        let (written, blocks) = (now.max(self.below.written_at()), self.transaction.blocks());
        if blocks == 0 {
            return Ok(self.below.flush(written)? + self.handover);
        }
        let _phase = Phase::enter("journal commit");
        let _span = tracing::trace_span!("journal commit", %now, blocks).entered();
        let logged = self.log(written + self.handover, blocks, WriteFlags::NONE)?;
        let flushed = self.below.flush(logged + self.handover)?;
        let committed = self.log(flushed, 1, WriteFlags::FUA)?;
        self.transaction.mark_committed();
        self.commits += 1;
        Ok(committed + self.handover)
    }
}

impl<D: BlockDevice> BlockDevice for FsJournal<D> {
    fn info(&self) -> &DeviceInfo {
        &self.info
    }

    fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
        self.info.check(Op::Read, offset, len)?;
        self.below.read(now, offset, len)
    }

    /// One with FUA is followed by a sync, as under `O_SYNC`.
    fn write(&mut self, now: Time, offset: u64, data: Payload, flags: WriteFlags) -> Result<Time> {
        self.info.check(Op::Write, offset, data.len())?;
        if data.is_empty() {
            return self.below.write(now, offset, data, flags);
        }
        self.transaction.note_write(now, offset..offset + data.len());
        let done = self.below.write(now, offset, data, flags.without(WriteFlags::FUA))?;
        if flags.contains(WriteFlags::FUA) { self.sync(done) } else { Ok(done) }
    }

    fn flush(&mut self, now: Time) -> Result<Time> {
        self.sync(now)
    }

    fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        self.info.check(Op::Trim, offset, len)?;
        if len > 0 {
            self.transaction.note_trim(now, offset..offset + len);
        }
        self.below.trim(now, offset, len)
    }

    fn advance(&mut self, until: Time) -> Result<()> {
        self.below.advance(until)
    }

    fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        let mut handled = Ok(now);
        match event {
            Event::Drain if self.transaction.blocks() > 0 => handled = self.sync(now),
            Event::ResetMetrics => (self.commits, self.bytes_written) = (0, 0),
            _ => {}
        }
        let passed = self.below.notify(*handled.as_ref().unwrap_or(&now), event);
        handled.and(passed)
    }

    fn metrics(&self, now: Time) -> Metrics {
        Metrics::new(KIND)
            .with_count("commits", self.commits)
            .with_count("journal_bytes", self.bytes_written)
            .with_below(self.below.metrics(now))
    }

    fn estimate(
        &self,
        now: Time,
        op: Op,
        offset: u64,
        len: u64,
        flags: WriteFlags,
    ) -> Option<Estimate> {
        self.info.check(op, offset, len).ok()?;
        self.below.estimate(now, op, offset, len, flags)
    }

    fn wait_for_room(&mut self, now: Time, until: Time) -> Result<Option<Time>> {
        self.below.wait_for_room(now, until)
    }

    fn precondition(&mut self, now: Time, past: PastWrites) -> Result<Option<Time>> {
        let (PastWrites::Fill { len } | PastWrites::Steady { len, .. }) = past else {
            return Ok(None);
        };
        let ready = self.below.precondition(now, past)?;
        Ok(ready.inspect(|_| self.transaction.note_past(len)))
    }
}
