//! The real layers, each made to skip one wait. All is right in call order, and wrong in time.

use std::ops::Range;

use tierstack_core::{
    BlockDevice, BlockId, DeviceInfo, Event, KIB, MIB, Metrics, NandDevice, NandInfo, PageAddr,
    Payload, Result, Time, WriteFlags,
};
use tierstack_devices::{Nand, NandConfig, Ram, RamConfig};
use tierstack_flashtier::{ExtendedDisk, ExtendedDiskConfig};
use tierstack_ftl::{Ftl, FtlConfig};
use tierstack_placement::{HotTier, HotTierConfig};
use tierstack_testkit::{CrashTest, FaultyDevice, Rig, Subject, Violation};
use tierstack_writelog::{WriteLog, WriteLogConfig};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Haste {
    None,
    /// A flush is passed on, and reported as done at once.
    Flush,
    /// What is not metadata is written at the time of the request, whatever it should wait for.
    SlotWrite,
    /// So is an erase.
    Erase,
}

/// Stands beside a layer, and drops one of the waits between that and `inner`.
struct Hasty<D> {
    inner: D,
    haste: Haste,
    /// The time of the request that is being served, once there has been one.
    present: Time,
}

impl<D> Hasty<D> {
    fn new(inner: D, haste: Haste) -> Self {
        Self { inner, haste, present: Time::MAX }
    }

    fn hurried(&self, haste: Haste, now: Time) -> Time {
        if self.haste == haste { now.min(self.present) } else { now }
    }
}

impl<D: BlockDevice> BlockDevice for Hasty<D> {
    fn info(&self) -> &DeviceInfo {
        self.inner.info()
    }
    fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
        self.inner.read(now, offset, len)
    }
    fn write(&mut self, now: Time, offset: u64, data: Payload, flags: WriteFlags) -> Result<Time> {
        let start = if offset >= 8 * KIB { self.hurried(Haste::SlotWrite, now) } else { now };
        Ok(now.max(self.inner.write(start, offset, data, flags)?))
    }
    fn flush(&mut self, now: Time) -> Result<Time> {
        self.inner.flush(now).map(|done| if self.haste == Haste::Flush { now } else { done })
    }
    fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        self.inner.trim(now, offset, len)
    }
    fn advance(&mut self, until: Time) -> Result<()> {
        self.present = until;
        self.inner.advance(until)
    }
    fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        self.inner.notify(now, event)
    }
    fn metrics(&self, now: Time) -> Metrics {
        self.inner.metrics(now)
    }
}

impl<N: NandDevice> NandDevice for Hasty<N> {
    fn info(&self) -> &NandInfo {
        self.inner.info()
    }
    fn read(
        &mut self,
        now: Time,
        page: PageAddr,
        columns: Range<u32>,
        oob: &mut [u8],
    ) -> Result<(Option<Payload>, Time)> {
        self.inner.read(now, page, columns, oob)
    }
    fn program(&mut self, now: Time, page: PageAddr, data: Payload, oob: &[u8]) -> Result<Time> {
        self.inner.program(now, page, data, oob)
    }
    fn erase(&mut self, now: Time, block: BlockId) -> Result<Time> {
        Ok(now.max(self.inner.erase(self.hurried(Haste::Erase, now), block)?))
    }
    fn mark_bad(&mut self, now: Time, block: BlockId) -> Result<Time> {
        self.inner.mark_bad(now, block)
    }
    fn is_bad(&self, block: BlockId) -> bool {
        self.inner.is_bad(block)
    }
    fn erase_count(&self, block: BlockId) -> u32 {
        self.inner.erase_count(block)
    }
    fn advance(&mut self, until: Time) -> Result<()> {
        self.present = until;
        self.inner.advance(until)
    }
    fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        self.inner.notify(now, event)
    }
    fn metrics(&self, now: Time) -> Metrics {
        self.inner.metrics(now)
    }
}

/// Memory that takes no time of its own, so all delays are the rig's.
fn ram(rig: &mut Rig, name: &str, size: u64) -> Result<FaultyDevice> {
    rig.device(name, || Ram::new(RamConfig::new(size)))
}

/// Runs 200 cuts from each of three seeds: the hasty layer must fail all, and the patient one none.
fn is_caught<S: Subject>(haste: Haste, subject: impl Fn(Haste) -> S) {
    for seed in 0..3 {
        let mut test = CrashTest::new(200);
        test.seed = seed;
        let found = test.run(subject(haste)).violations;
        println!("{haste:?}, seed {seed}: at cuts {:?}", Vec::from_iter(found.iter().map(|v| v.0)));
        let is_loss = |(_, found): &(u64, Violation)| matches!(found, Violation::WrongData { .. });
        assert!(found.iter().any(is_loss), "seed {seed}: {found:?}");
    }
    CrashTest::new(200).run(subject(Haste::None)).assert_clean();
}

#[test]
fn a_segment_that_is_retired_before_its_data_is_home() {
    is_caught(Haste::Flush, |haste| {
        move |rig: &mut Rig| {
            let (fast, slow) = (ram(rig, "fast", 256 * KIB)?, ram(rig, "slow", MIB)?);
            let mut config = WriteLogConfig::default();
            config.segment_size = 16 * KIB;
            let start = if rig.is_formatting() { WriteLog::format } else { WriteLog::open };
            start(fast, Hasty::new(slow, haste), config, rig.now())
        }
    });
}

#[test]
fn a_slot_of_the_hot_tier_that_is_reused_early() {
    is_caught(Haste::SlotWrite, |haste| {
        move |rig: &mut Rig| {
            let (fast, slow) = (ram(rig, "fast", 40 * KIB)?, ram(rig, "slow", MIB)?);
            let start = if rig.is_formatting() { HotTier::format } else { HotTier::open };
            start(Hasty::new(fast, haste), slow, HotTierConfig::default(), rig.now())
        }
    });
}

#[test]
fn a_frame_of_the_extended_disk_that_is_reused_early() {
    is_caught(Haste::SlotWrite, |haste| {
        move |rig: &mut Rig| {
            let (fast, slow) = (ram(rig, "fast", 400 * KIB)?, ram(rig, "slow", MIB)?);
            let start = if rig.is_formatting() { ExtendedDisk::format } else { ExtendedDisk::open };
            start(Hasty::new(fast, haste), slow, ExtendedDiskConfig::default(), rig.now())
        }
    });
}

fn ssd(rig: &mut Rig, haste: Haste) -> Result<(impl BlockDevice + use<>, Time)> {
    let mut flash = NandConfig::slc();
    let g = &mut flash.geometry;
    (g.channels, g.blocks_per_plane, g.pages_per_block) = (4, 16, 8);
    let mut config = FtlConfig::default();
    config.spare = 0.25;
    let nand = Hasty::new(rig.nand("nand", || Nand::new(flash))?, haste);
    let start = if rig.is_formatting() { Ftl::format } else { Ftl::open };
    start(nand, config, rig.now())
}

#[test]
fn a_flush_that_returns_before_its_writes_complete() {
    is_caught(Haste::Flush, |haste| {
        move |rig: &mut Rig| ssd(rig, Haste::None).map(|(ssd, now)| (Hasty::new(ssd, haste), now))
    });
}

#[test]
fn an_erase_that_is_issued_before_its_copies_complete() {
    is_caught(Haste::Erase, |haste| move |rig: &mut Rig| ssd(rig, haste));
}
