//! Work that is booked for later holds nothing up, and every time comes from the device.

use tierstack_core::{BlockDevice, GIB, KIB, MIB, Payload, Span, Time, WriteFlags};
use tierstack_stack::{Blueprint, DynDevice, Registry, StackFile};

use crate::parse;

const NAND: &str = "device.ftl = { kind = 'ftl', on = 'nand' }
                    device.nand = { kind = 'nand', page_size = '4KiB', blocks_per_plane = 128 }";
const DISK: &str =
    "device.disk = { kind = 'hdd', preset = '7200rpm', size = '250GB', write_cache = false }";

/// The stack of these `devices`, and a time at which it is at rest.
fn start(devices: &[&str]) -> (DynDevice, Time) {
    simulate(&parse(&format!("version = 1\n{}", devices.join("\n"))).unwrap())
}

fn simulate(file: &StackFile) -> (DynDevice, Time) {
    Blueprint::new(file, &Registry::default()).unwrap().simulate().unwrap()
}

fn write(device: &mut DynDevice, now: Time, offset: u64, len: u64) -> Time {
    device.write(now, offset, Payload::zeroes(len), WriteFlags::NONE).unwrap()
}

#[test]
fn a_promotion_holds_no_die_before_its_data_has_arrived() {
    for kind in ["buffer-pool", "extended-disk"] {
        let top = format!("device.top = {{ kind = '{kind}', fast = 'ftl', slow = 'disk' }}");
        let hit_behind = |miss: bool| {
            let (mut tier, ready) = start(&[&top, NAND, DISK]);
            let now = write(&mut tier, ready, 0, 4 * KIB);
            let fetched = miss.then(|| tier.read(now, 100 * GIB, 4 * KIB).unwrap().1 - now);
            assert!(fetched.is_none_or(|time| time > Span::from_millis(5)));
            let read = tier.read(now, 0, 4 * KIB).unwrap().1 - now;
            (read, write(&mut tier, now + read, 4 * KIB, 4 * KIB) - (now + read))
        };
        // One sensing or one program, and the transfer of a page.
        let (read, written) = hit_behind(true);
        assert_eq!((read.as_nanos() / 1000, written.as_nanos() / 1000), (87, 762), "{kind}");
        assert_eq!((read, written), hit_behind(false), "{kind}");
    }
}

#[test]
fn a_clustered_write_completes_when_the_device_has_it() {
    let burst = |cluster: bool| {
        let top = format!(
            "device.top = {{ kind = 'write-log', fast = 'ftl', slow = 'disk', cluster = {cluster} }}"
        );
        let (mut log, now) = start(&[&top, NAND, DISK]);
        (0..30).map(|n| write(&mut log, now, n * MIB, 4 * KIB) - now).collect::<Vec<_>>()
    };
    // The one plane programs one page at a time.
    let clustered = burst(true);
    assert!(clustered[29] >= Span::from_micros(762) * 30, "{clustered:?}");
    assert_eq!(clustered, burst(false));
}

#[test]
fn requests_share_the_memory_of_a_cache() {
    let (mut cache, start) =
        simulate(&StackFile::load("capacitor-ssd", &Registry::default()).unwrap());
    let writes = (0..256).map(|n| write(&mut cache, start, n * 64 * KIB, 64 * KIB));
    let written = writes.max().unwrap();
    let reads = (0..256).map(|n| cache.read(written, n * 64 * KIB, 64 * KIB).unwrap().1);
    let read = reads.max().unwrap();
    // 16 MiB at 4 GB/s, and the latency of the last request.
    assert_eq!([written - start, read - written], [Span::from_nanos(4_194_304 + 1000); 2]);
}

#[test]
fn a_commit_that_waits_for_the_disk_holds_no_write_up() {
    let top = "device.top = { kind = 'write-log', fast = 'mems', slow = 'disk', commit_after = '1ms', bypass = '1MiB' }";
    let (mut log, now) = start(&[top, "device.mems = { kind = 'mems' }", DISK]);
    // The commit has to wait for a long write to the disk.
    let at_home = write(&mut log, now, GIB, 16 * MIB);
    let now = write(&mut log, now, 0, 4 * KIB) + Span::from_millis(5);
    log.advance(now).unwrap();
    let logged = write(&mut log, now, 8 * KIB, 4 * KIB);
    assert!(logged - now < Span::from_millis(3) && at_home - now > Span::from_millis(50));
}

#[test]
fn long_writes_pass_a_flash_tier_at_the_speed_of_the_disk() {
    let per_second = |devices: &[&str]| {
        let (mut device, start) = start(devices);
        let end = (0..1000).fold(start, |now, n| {
            device.advance(now).unwrap();
            write(&mut device, now, n * MIB, MIB)
        });
        // What the flash still holds is not counted as written.
        (1000 - if devices.len() > 1 { 64 } else { 0 }) as f64 / (end - start).as_secs_f64()
    };
    let fast = "device.fast = { kind = 'ram', size = '64MiB', latency = '80us', rate = '2GB/s' }";
    let bare = per_second(&[DISK]);
    for kind in ["buffer-pool", "extended-disk"] {
        let top = format!("device.top = {{ kind = '{kind}', fast = 'fast', slow = 'disk' }}");
        let tiered = per_second(&[&top, fast, DISK]);
        assert!(tiered >= 0.9 * bare, "{kind}: {tiered} against {bare}");
    }
}
