use tierstack_core::{
    BlockDevice, ErrorKind, Event, GIB, KIB, MIB, Payload, SECTOR, Span, TIB, Time, WriteFlags,
};
use tierstack_support::Stamp;
use tierstack_writelog::{WriteLog, WriteLogConfig};

use crate::{BLOCK, Host, config, paper, ram};

#[test]
fn a_read_is_stitched_from_the_log_and_one_read_of_what_was_at_home() {
    let (mut slow, mut expected) = (ram(MIB), Stamp(1).payload(0, 4 * BLOCK));
    slow.write(Time::ZERO, 0, expected.clone(), WriteFlags::NONE).unwrap();
    let mut host = Host::of_log(ram(MIB), slow, config(|_| {}));
    for (offset, len) in [(0, BLOCK), (19 * SECTOR, 3 * SECTOR), (3 * BLOCK, BLOCK)] {
        host.write(offset, Stamp(2).payload(offset, len));
        expected = expected.patched(offset, Stamp(2).payload(offset, len));
    }
    assert_eq!(host.read(0, 4 * BLOCK), expected);
    assert_eq!(host.read(KIB, KIB), expected.slice(KIB, KIB));
    assert_eq!((host.count("slow", "reads"), host.count("slow", "bytes_read")), (1, 2 * BLOCK));
    assert_eq!((host.figure("read_hits"), host.figure("partial_read_hits")), (1, 1));
}

#[test]
fn a_write_may_be_many_times_larger_than_the_log() {
    let mut host = Host::of_log(ram(300 * KIB), ram(8 * MIB), config(|_| {}));
    let data = Stamp(1).payload(SECTOR, 5 * MIB);
    host.write(SECTOR, data.clone());
    host.flush();
    assert_eq!(host.reopen(config(|_| {})).read(SECTOR, 5 * MIB), data);
}

#[test]
fn a_trim_that_needs_more_tombstones_than_there_are_slots_holds() {
    let mut host = Host::of_log(ram(300 * KIB), ram(TIB), config(|c| c.high_watermark = 1.0));
    (0..250).for_each(|index| _ = host.write(index * GIB, Stamp(1).payload(index * GIB, KIB)));
    host.issue(|log, now| log.trim(now, 0, TIB).unwrap());
    host.flush();
    let mut host = host.reopen(config(|_| {}));
    assert!((0..250).all(|index| host.read(index * GIB, KIB).is_all_zero()));
}

#[test]
fn lookup_memory_is_within_a_hundredth_of_the_log() {
    for (size, misalignment) in [(16 * MIB, 0), (73 * MIB, 0), (256 * MIB, 0), (64 * MIB, KIB)] {
        let mut host = Host::of_log(ram(size), ram(TIB), config(|c| c.high_watermark = 1.0));
        for _ in 0..3 * size / BLOCK {
            let offset = host.random_block().saturating_sub(misalignment);
            host.write(offset, Payload::zeroes(BLOCK));
        }
        let (memory, live) = (host.figure("lookup_memory_bytes"), host.figure("live_bytes"));
        println!("{size} {misalignment}: {:.2}%", memory as f64 / size as f64 * 100.0);
        assert!(live > size * 3 / 4, "{live} of {size} bytes are in use");
        assert!((live / BLOCK * 32..=size / 100).contains(&memory), "{memory} bytes for {size}");
    }
}

#[test]
fn clustering_joins_a_burst_and_leaves_a_lone_write_alone() {
    let burst = |cluster| {
        let mut host = paper(|c| c.cluster = cluster);
        let (lone, start) = (host.write_anywhere(), host.now);
        for offset in (0..100).map(|index| index * MIB) {
            let data = Stamp(1).payload(offset, 4 * KIB);
            host.device.write(start, offset, data, WriteFlags::NONE).unwrap();
        }
        assert_eq!(host.read(99 * MIB, 4 * KIB), Stamp(1).payload(99 * MIB, 4 * KIB));
        host.flush();
        (lone, host.now - start, host.figure("clustered_writes"))
    };
    let (plain, clustered) = (burst(false), burst(true));
    assert_eq!(plain.0, clustered.0);
    assert!(
        clustered.1 * 2 < plain.1 && (clustered.2, plain.2) == (99, 0),
        "{clustered:?} {plain:?}"
    );
}

#[test]
fn interleaved_sequential_runs_bypass_the_log_once_they_are_long() {
    let mut host = paper(|c| c.bypass = Some(4 * BLOCK));
    for block in 0..10 {
        host.write(block * BLOCK, Payload::zeroes(BLOCK));
        host.write(GIB + block * BLOCK, Payload::zeroes(BLOCK));
        host.write_anywhere();
    }
    assert_eq!(host.figure("bytes_bypassed"), 2 * 7 * BLOCK);
    host.notify(Event::ResetMetrics);
    host.device.write(host.now, 0, Payload::zeroes(MIB), WriteFlags::PREFER_FAST).unwrap();
    assert_eq!((host.figure("bytes_bypassed"), host.figure("bytes_logged")), (0, MIB));
}

#[test]
fn a_head_is_written_when_its_segment_is_full_or_after_a_while() {
    let mut host = paper(|_| {});
    (0..16).for_each(|_| _ = host.write_anywhere());
    host.idle(Span::from_secs(4));
    assert_eq!(host.figure("head_writes"), 1);
    host.idle(Span::from_secs(2));
    assert_eq!(
        host.reopen(config(|c| c.capacity = Some(8 * MIB))).figure("live_bytes"),
        16 * BLOCK
    );
}

#[test]
fn impossible_settings_are_refused_by_name() {
    type Change = fn(&mut WriteLogConfig);
    let cases: [(&str, Change); _] = [
        ("capacity", |c| c.capacity = Some(2 * MIB)),
        ("capacity", |c| c.capacity = Some(256 * KIB)),
        ("fast", |c| c.segment_size = MIB),
        ("segment_size", |c| c.segment_size = 0),
        ("segment_size", |c| c.segment_size = u64::MAX - 1023),
        ("slot_size", |c| c.slot_size = 0),
        ("slot_size", |c| c.slot_size = 3 * KIB),
        ("head_size", |c| (c.head_size, c.slot_size) = (Some(KIB), SECTOR)),
        ("head_size", |c| c.head_size = Some(128 * KIB)),
        ("high_watermark", |c| c.high_watermark = f64::NAN),
        ("low_watermark", |c| c.low_watermark = 0.95),
        ("batch", |c| c.batch = 0),
    ];
    for (key, change) in cases {
        let error = WriteLog::format(ram(MIB), ram(MIB), config(change), Time::ZERO).unwrap_err();
        assert_eq!((error.kind(), error.setting()), (ErrorKind::Config, Some(key)), "{error}");
    }
}
