//! A pass-through layer with a switch for each way of bending time.

use tierstack_core::{
    BlockDevice, DeviceInfo, Event, KIB, Metrics, Payload, Rate, Result, SECTOR, Span, Time,
    WriteFlags,
};
use tierstack_devices::{Ram, RamConfig};
use tierstack_support::Timeline;
use tierstack_testkit::{Conformance, FaultyDevice, Rig};

const LINK: Rate = Rate::per_second(1_000_000_000);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Bend {
    None,
    /// Acknowledges a write at the nominal cost of the device below.
    NominalCost,
    /// After a read, books a prefetch for the time at which that completes.
    PrefetchesAhead,
    /// Starts to read a sector in idle time, and books the next read behind that.
    ScrubsAhead,
    /// Gives each request a link of its own.
    PrivateLink,
}

struct Link {
    below: FaultyDevice,
    bend: Bend,
    link: Timeline,
    /// When the last request completes, until a scrub has followed it.
    scrub_from: Option<Time>,
}

impl Link {
    fn transfer(&mut self, ready: Time, len: u64) -> Time {
        let done = match self.bend {
            Bend::PrivateLink => ready + LINK.time_for(len),
            _ => self.link.reserve(ready, LINK.time_for(len)),
        };
        self.scrub_from = Some(done);
        done
    }
}

impl BlockDevice for Link {
    fn info(&self) -> &DeviceInfo {
        self.below.info()
    }
    fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
        let (data, done) = self.below.read(now, offset, len)?;
        if self.bend == Bend::PrefetchesAhead {
            self.below.read(done, 0, SECTOR)?;
        }
        Ok((data, self.transfer(done, len)))
    }
    fn write(&mut self, now: Time, offset: u64, data: Payload, flags: WriteFlags) -> Result<Time> {
        let len = data.len();
        let mut done = self.below.write(now, offset, data, flags)?;
        if self.bend == Bend::NominalCost && !flags.contains(WriteFlags::FUA) {
            done = now + self.info().write_cost.of(len);
        }
        Ok(self.transfer(done, len))
    }
    fn flush(&mut self, now: Time) -> Result<Time> {
        self.below.flush(now)
    }
    fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        self.below.trim(now, offset, len)
    }
    fn advance(&mut self, until: Time) -> Result<()> {
        let is_due = |from: &mut Time| self.bend == Bend::ScrubsAhead && *from < until;
        if let Some(from) = self.scrub_from.take_if(is_due) {
            let read = self.below.read(from, 0, SECTOR)?.1;
            self.below.read(read, SECTOR, SECTOR)?;
        }
        self.below.advance(until)
    }
    fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        self.below.notify(now, event)
    }
    fn metrics(&self, now: Time) -> Metrics {
        Metrics::new("link").with_below(self.below.metrics(now))
    }
}

#[test]
fn the_suite_names_each_way_of_bending_time() {
    for (bend, check) in [
        (Bend::None, None),
        (Bend::NominalCost, Some("real costs")),
        (Bend::PrefetchesAhead, Some("no booking ahead: Read")),
        (Bend::ScrubsAhead, Some("no booking ahead: advancing")),
        (Bend::PrivateLink, Some("shared transfers")),
    ] {
        let subject = |rig: &mut Rig| {
            let below = rig.device("ram", || {
                let mut config = RamConfig::new(256 * KIB);
                config.latency = Span::from_micros(10);
                Ram::new(config)
            })?;
            Ok((Link { below, bend, link: Timeline::new(Span::ZERO), scrub_from: None }, rig.now()))
        };
        let failure = Conformance::default().run(subject).err().map(|found| found.to_string());
        let is_named = failure.as_ref().zip(check).is_some_and(|(found, c)| found.starts_with(c));
        assert!(is_named || (failure.is_none() && check.is_none()), "{bend:?}: {failure:?}");
    }
}
