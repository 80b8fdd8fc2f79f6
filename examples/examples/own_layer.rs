//! Writes a new layer, a mirror, and holds it to the contract. A careless version is caught.

use tierstack_core::{
    BlockDevice, DeviceInfo, Event, MIB, Metrics, Op, Payload, Result, Time, WriteFlags,
};
use tierstack_devices::{Ram, RamConfig};
use tierstack_testkit::{PropertyTest, Rig, Subject, assert_conforms};

/// Writes to two devices at once, and reads from the first.
struct Mirror<D> {
    sides: [D; 2],
    info: DeviceInfo,
    /// Whether write flags are passed on, as they must be.
    keep_flags: bool,
}

impl<D: BlockDevice> Mirror<D> {
    fn new(sides: [D; 2], keep_flags: bool) -> Self {
        let [first, second] = [sides[0].info(), sides[1].info()];
        let mut info = DeviceInfo::new("mirror", first.capacity.min(second.capacity));
        info.durability = info.durability.resting_on(first.durability);
        Self { sides, info, keep_flags }
    }

    /// Both sides are given the same `now`, so they work in parallel.
    fn both(&mut self, mut request: impl FnMut(&mut D) -> Result<Time>) -> Result<Time> {
        Ok(request(&mut self.sides[0])?.max(request(&mut self.sides[1])?))
    }
}

impl<D: BlockDevice> BlockDevice for Mirror<D> {
    fn info(&self) -> &DeviceInfo {
        &self.info
    }

    fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
        self.info.check(Op::Read, offset, len)?;
        self.sides[0].read(now, offset, len)
    }

    fn write(&mut self, now: Time, offset: u64, data: Payload, flags: WriteFlags) -> Result<Time> {
        self.info.check(Op::Write, offset, data.len())?;
        let flags = if self.keep_flags { flags } else { WriteFlags::NONE };
        self.both(|side| side.write(now, offset, data.clone(), flags))
    }

    fn flush(&mut self, now: Time) -> Result<Time> {
        self.both(|side| side.flush(now))
    }

    fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        self.info.check(Op::Trim, offset, len)?;
        self.both(|side| side.trim(now, offset, len))
    }

    fn advance(&mut self, until: Time) -> Result<()> {
        self.sides.iter_mut().try_for_each(|side| side.advance(until))
    }

    fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        self.both(|side| side.notify(now, event))
    }

    fn metrics(&self, now: Time) -> Metrics {
        self.sides
            .iter()
            .map(|side| side.metrics(now))
            .fold(Metrics::new("mirror"), Metrics::with_below)
    }
}

fn mirror(keep_flags: bool) -> impl Subject {
    move |rig: &mut Rig| {
        let ram = || Ram::new(RamConfig::new(MIB));
        let sides = [rig.device("left", ram)?, rig.device("right", ram)?];
        Ok((Mirror::new(sides, keep_flags), rig.now()))
    }
}

fn main() {
    assert_conforms(mirror(true));
    println!("The mirror conforms.\n");

    let counterexample = PropertyTest::default().run(mirror(false)).expect_err("FUA is dropped");
    println!("Without its write flags: {counterexample}");
}
