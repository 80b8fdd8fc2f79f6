//! Throughput in virtual time, with a log that stays full.

use std::collections::VecDeque;

use tierstack_core::{BlockDevice, Event, GIB, KIB, MIB, Payload, WriteFlags};
use tierstack_writelog::{Cleaner, WriteLogConfig};

use crate::{Host, config, disk, mems};

const LOG: u64 = 16 * MIB;
const DISKS: [&str; 3] = ["atlas10k", "cheetah9lp", "7200rpm"];

#[derive(Debug, Clone, Copy)]
struct Load {
    sequential: bool,
    size: u64,
    depth: usize,
}

impl Load {
    /// Writes `bytes` with no pause, and waits for the last write.
    fn run(self, host: &mut Host<impl BlockDevice>, bytes: u64) {
        let (places, mut in_flight) = (host.device.info().capacity / self.size, VecDeque::new());
        for index in 0..bytes / self.size {
            let place = if self.sequential { index } else { host.rng.below(places) };
            host.device.advance(host.now).unwrap();
            let data = Payload::zeroes(self.size);
            let done = host.device.write(host.now, place * self.size, data, WriteFlags::NONE);
            in_flight.push_back(done.unwrap());
            if in_flight.len() == self.depth {
                host.now = in_flight.pop_front().unwrap().max(host.now);
            }
        }
        host.now = in_flight.into_iter().fold(host.now, Ord::max);
        host.flush();
    }

    /// The log's throughput over the bare disk's. The log is full at the start, and what it holds
    /// more at the end does not count as written.
    fn against_bare(self, preset: &str, change: impl FnOnce(&mut WriteLogConfig)) -> f64 {
        // Ten seconds or more on every disk, and several times through the log.
        let bytes = if self.sequential { 2 * GIB } else { (4 * LOG).max(1024 * self.size) };
        let mut bare = Host::new(disk(preset));
        self.run(&mut bare, bytes);

        let mut config = config(change);
        config.capacity = Some(LOG);
        let bypasses = config.bypass.is_some();
        let mut host = Host::of_log(mems(), disk(preset), config);
        let size = if bypasses { 8 * KIB } else { self.size };
        Self { sequential: false, size, ..self }.run(&mut host, 2 * LOG);
        let (start, held) = (host.now, host.figure("live_bytes"));
        assert!(held > LOG / 2, "{self:?}: the log holds only {held} bytes");
        self.run(&mut host, bytes);
        let written = bytes - host.figure("live_bytes").saturating_sub(held);
        let rate = written as f64 / (host.now - start).as_secs_f64();

        host.notify(Event::Drain);
        assert_eq!((host.figure("live_bytes"), host.figure("segments_used")), (0, 0));
        rate / (bytes as f64 / (bare.now.as_nanos() as f64 / 1e9))
    }
}

fn require_nine_tenths(
    presets: &[&str],
    sequential: bool,
    sizes: &[u64],
    change: fn(&mut WriteLogConfig),
) {
    for preset in presets {
        for (&size, depth) in sizes.iter().flat_map(|size| [(size, 1), (size, 32)]) {
            let load = Load { sequential, size, depth };
            let ratio = load.against_bare(preset, change);
            println!("{preset} {load:?}: {ratio:.3}");
            assert!(ratio >= 0.9, "{preset} {load:?}: {ratio}");
        }
    }
}

#[test]
fn random_writes_keep_up_with_the_bare_disk() {
    require_nine_tenths(&DISKS, false, &[4 * KIB, 8 * KIB, 64 * KIB], |_| {});
    // The current disk takes such long writes faster than the MEMS device can write and read them.
    require_nine_tenths(&DISKS[..2], false, &[256 * KIB, MIB], |_| {});
}

#[test]
fn random_writes_keep_up_with_the_blocking_cleaner() {
    require_nine_tenths(&DISKS, false, &[8 * KIB], |c| c.cleaner = Cleaner::Blocking);
}

#[test]
fn sequential_and_long_writes_keep_up_with_bypass_on() {
    let bypass = |config: &mut WriteLogConfig| config.bypass = Some(256 * KIB);
    require_nine_tenths(&DISKS, true, &[8 * KIB, 64 * KIB, MIB], bypass);
    require_nine_tenths(&DISKS, false, &[256 * KIB, MIB], bypass);
}
