//! Throughput in virtual time, with a log that stays full.

use std::collections::VecDeque;

use tierstack_core::{BlockDevice, Event, KIB, MIB, Payload, WriteFlags};
use tierstack_writelog::{Cleaner, WriteLogConfig};

use crate::{Host, config, disk, mems};

const LOG: u64 = 16 * MIB;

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
        let bytes = (4 * LOG).max(256 * self.size);
        let mut bare = Host::new(disk(preset));
        self.run(&mut bare, bytes);

        let mut config = config(change);
        config.capacity = Some(LOG);
        let mut host = Host::of_log(mems(), disk(preset), config);
        let size = if self.sequential { 8 * KIB } else { self.size };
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

fn require_nine_tenths(sequential: bool, sizes: &[u64], change: fn(&mut WriteLogConfig)) {
    let mut short = Vec::new();
    for preset in ["atlas10k", "cheetah9lp", "7200rpm"] {
        for (&size, depth) in sizes.iter().flat_map(|size| [(size, 1), (size, 32)]) {
            let load = Load { sequential, size, depth };
            let ratio = load.against_bare(preset, change);
            println!("{preset} {load:?}: {ratio:.3}");
            short.extend((ratio < 0.9).then_some((preset, load, ratio)));
        }
    }
    assert!(short.is_empty(), "{short:?}");
}

#[test]
fn random_writes_keep_up_with_the_bare_disk() {
    require_nine_tenths(false, &[4 * KIB, 8 * KIB], |_| {});
}

#[test]
fn random_writes_keep_up_with_the_blocking_cleaner() {
    require_nine_tenths(false, &[8 * KIB], |c| c.cleaner = Cleaner::Blocking);
}

#[test]
fn sequential_writes_keep_up_with_bypass_on() {
    require_nine_tenths(true, &[4 * KIB, 64 * KIB, MIB], |c| c.bypass = Some(256 * KIB));
}
