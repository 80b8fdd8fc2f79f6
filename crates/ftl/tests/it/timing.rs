use tierstack_core::{BlockDevice, Event, Payload, Rate, Span, WriteFlags};
use tierstack_devices::NandConfig;

use crate::{Ssd, flash, spare};

/// Two channels of 2 chips x 2 dies x 2 planes; sensing takes 20 us and programming 200 us.
fn array(megabytes_per_second: u64) -> NandConfig {
    let mut config = flash(2, 64, 32, 4096);
    let g = &mut config.geometry;
    (g.chips_per_channel, g.dies_per_chip, g.planes_per_die) = (2, 2, 2);
    config.channel_rate = Rate::per_second(megabytes_per_second * 1_000_000);
    config
}

#[test]
fn lone_requests_take_the_closed_form() {
    let Ssd { mut ftl, mut now, .. } = Ssd::new(array(400), spare(0.2));
    let (sense, program, page, sector) = (20_000, 200_000, 10_240, 1_280);
    for (write, offset, len, expected) in [
        (false, 0, 4096, 0),
        (true, 0, 4096, page + program),
        (false, 0, 4096, sense + page),
        (false, 512, 512, sense + sector),
        (true, 512, 512, sense + page + page + program),
        (true, 8192, 512, page + program),
        // Two pages go to two channels.
        (true, 16384, 8192, page + program),
    ] {
        let done = match write {
            true => ftl.write(now, offset, Payload::zeroes(len), WriteFlags::NONE).unwrap(),
            false => ftl.read(now, offset, len).unwrap().1,
        };
        assert_eq!(done - now, Span::from_nanos(expected), "write: {write}, {len} at {offset}");
        now = done;
    }
}

#[test]
fn deep_queues_reach_the_lower_of_the_plane_and_channel_bounds() {
    for rate in [40, 200, 4000] {
        let Ssd { mut ftl, mut now, .. } = Ssd::new(array(rate), spare(0.2));
        let transfer = 4096.0 / (rate as f64 * 1e6);
        for (write, busy) in [(true, 200e-6), (false, 20e-6)] {
            let (start, mut slots) = (now, [now; 128]);
            for page in 0..20_000 {
                let slot = slots.iter_mut().min().unwrap();
                ftl.advance(*slot).unwrap();
                *slot = match write {
                    true => ftl
                        .write(*slot, page * 4096, Payload::zeroes(4096), WriteFlags::NONE)
                        .unwrap(),
                    false => ftl.read(*slot, page * 4096, 4096).unwrap().1,
                };
                now = now.max(*slot);
            }
            let bound = (16.0 / (busy + transfer)).min(2.0 / transfer);
            let share = 20_000.0 / (now - start).as_secs_f64() / bound;
            assert!(
                (0.95..=1.0).contains(&share),
                "{share} of the bound at {rate} MB/s, write: {write}"
            );
        }
    }
}

#[test]
fn idle_collection_spares_the_next_burst_and_overruns_into_a_request() {
    let burst_after = |pause: Span, idle_gc: bool| {
        let mut config = spare(0.3);
        config.idle_after = config.idle_after.filter(|_| idle_gc);
        let mut ssd = Ssd::new(flash(1, 64, 32, 512), config);
        ssd.fill();
        ssd.churn(ssd.pages(), 3000).unwrap();
        ssd.now += pause;
        let start = ssd.now;
        ssd.write(0).unwrap();
        let first = ssd.now - start;
        ssd.churn(ssd.pages(), 47).unwrap();
        (first, ssd.now - start)
    };
    let lone_write = Span::from_nanos(212_800);
    assert_eq!(burst_after(Span::from_secs(1), true), (lone_write, lone_write * 48));
    assert!(burst_after(Span::from_secs(1), false).1 > lone_write * 60);
    // A write waits for the one read that has started, or at worst for an erase.
    let wait_after =
        |micros: u64| burst_after(Span::from_micros(50_000 + micros), true).0 - lone_write;
    assert_eq!(wait_after(1), Span::from_nanos(31_800));
    let longest = (0..60).map(|step| wait_after(1 + 100 * step)).max().unwrap();
    assert!((Span::from_micros(1400)..=Span::from_micros(1500)).contains(&longest), "{longest}");
}

#[test]
fn every_call_catches_up_on_idle_collection() {
    let mut ssd = Ssd::new(flash(1, 64, 32, 512), spare(0.3));
    ssd.fill();
    ssd.churn(ssd.pages(), 3000).unwrap();
    let before = ssd.figure("free_pages");
    ssd.now = ssd.ftl.notify(ssd.now + Span::from_secs(10), Event::ResetMetrics).unwrap();
    ssd.ftl.read(ssd.now, 0, 512).unwrap();
    assert!(ssd.figure("free_pages") > before && ssd.figure("idle_gc_runs") == 0.0);
}
