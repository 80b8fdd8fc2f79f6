//! The cost of an fsync.

use tierstack_core::{BlockDevice, Event, GIB, KIB, MIB, Payload, Span, Time, WriteFlags};
use tierstack_devices::{Ram, RamConfig};
use tierstack_dirtycache::{FsJournal, FsJournalConfig};

use crate::{PAGE, span};

/// On 16 GiB that take a millisecond for every request.
fn file(adjust: impl FnOnce(&mut FsJournalConfig)) -> tierstack_core::Result<FsJournal<Ram>> {
    let (mut ram, mut config) = (RamConfig::new(16 * GIB), FsJournalConfig::default());
    ram.latency = span("1ms");
    adjust(&mut config);
    FsJournal::new(Ram::new(ram)?, config)
}

/// Writes a block at each offset and syncs. Gives the blocks that went into the journal.
fn logged(file: &mut FsJournal<Ram>, at: &str, offsets: &[u64]) -> u64 {
    let now = file.notify(Time::ZERO + span(at), Event::ResetMetrics).unwrap();
    for &offset in offsets {
        file.write(now, offset, Payload::zeroes(PAGE), WriteFlags::NONE).unwrap();
    }
    let now = file.flush(now).unwrap();
    file.metrics(now).count("journal_bytes").unwrap() / PAGE
}

/// The first three counts are those of Linux 6.18.
#[test]
fn a_commit_logs_the_metadata_that_has_changed() {
    let file = &mut file(|config| config.mtime_tick = Some(span("1s"))).unwrap();
    assert_eq!(logged(file, "0", &[0]), 5, "an append");
    assert_eq!(logged(file, "1s", &[0]), 3, "an overwrite");
    assert_eq!(logged(file, "1.5s", &[0]), 0, "an overwrite in the same tick");
    assert_eq!(logged(file, "2s", &[]), 0, "no change");
    assert_eq!(logged(file, "3s", &[PAGE, 2 * PAGE, 3 * PAGE]), 5, "three appends");
    assert_eq!(logged(file, "4s", &[MIB, GIB, 9 * GIB]), 8, "three bitmaps, two descriptor blocks");
    file.trim(Time::ZERO + span("5s"), 0, PAGE).unwrap();
    assert_eq!(logged(file, "5s", &[]), 5, "a hole");
    assert_eq!(logged(file, "6s", &[0]), 5, "a write into it");
}

#[test]
fn without_a_time_of_modification_only_appends_commit() {
    let file = &mut file(|config| (config.mtime_tick, config.size) = (None, 3 * PAGE)).unwrap();
    assert_eq!([logged(file, "0", &[0]), logged(file, "1s", &[0])], [5, 0]);
}

#[test]
fn each_step_of_a_commit_waits_for_the_one_before() {
    let time = |handover: Span| {
        let mut file = file(|config| config.handover = handover).unwrap();
        file.write(Time::ZERO, 0, Payload::zeroes(PAGE), WriteFlags::FUA).unwrap() - Time::ZERO
    };
    // The data, the metadata, the flush and the commit record.
    assert_eq!([time(Span::ZERO), time(span("100us"))], [span("4ms"), span("4.3ms")]);
}

#[test]
fn a_size_that_cannot_be_is_refused() {
    for size in [0, KIB, 2 * GIB, u64::MAX] {
        assert_eq!(file(|config| config.size = size).unwrap_err().setting(), Some("size"));
    }
    let small = FsJournal::new(Ram::new(RamConfig::new(MIB)).unwrap(), FsJournalConfig::default());
    assert!(small.unwrap_err().cause().contains("the device below has 1MiB"));
}
