use tierstack_core::{BlockDevice, ErrorKind, Event, GIB, KIB, MIB, Span, Time, WriteFlags};
use tierstack_flashtier::{BufferPool, BufferPoolConfig, ExtendedDisk, ExtendedDiskConfig};
use tierstack_support::Stamp;
use tierstack_testkit::Rig;

use crate::{DISK_LATENCY, PAGE, boxed, count, extended, extended_on, extents, media, put, ram};

#[test]
fn a_pool_flushes_to_the_disk_and_restarts_cold() {
    let (fast, slow) = media();
    let mut pool = BufferPool::new(fast, slow, BufferPoolConfig::default()).unwrap();
    let now = put(&mut pool, Time::ZERO, 0, 3 * PAGE);
    assert_eq!(count(&pool, "disk", "writes"), 0);
    let now = pool.flush(now).unwrap();
    assert_eq!((count(&pool, "disk", "writes"), count(&pool, "flash", "flushes")), (1, 0));
    let (fast, slow) = pool.into_inner();
    let mut pool = BufferPool::new(fast, slow, BufferPoolConfig::default()).unwrap();
    assert_eq!(pool.read(now, 0, PAGE).unwrap().0, Stamp(1).payload(0, PAGE));
    assert_eq!(count(&pool, "disk", "bytes_read"), PAGE);
}

#[test]
fn an_extended_disk_flushes_to_flash_and_restarts_warm() {
    let (mut tier, now) = extended(ExtendedDiskConfig::default());
    let written = put(&mut tier, now, 512, 3 * PAGE);
    let flushed = tier.flush(written).unwrap();
    assert!(flushed - now < DISK_LATENCY);
    let (fast, slow) = tier.into_inner();
    let (mut tier, now) = ExtendedDisk::open(fast, slow, extents(PAGE, None), flushed).unwrap();
    assert_eq!(tier.read(now, 512, 3 * PAGE).unwrap().0, Stamp(1).payload(512, 3 * PAGE));
    assert_eq!((count(&tier, "disk", "reads"), count(&tier, "disk", "writes")), (0, 0));
}

#[test]
fn extents_move_between_flash_and_disk_and_pages_above() {
    let (mut tier, now) = extended(ExtendedDiskConfig::default());
    let formatting = count(&tier, "flash", "writes");
    let (_, now) = tier.read(now, 300 * KIB, PAGE).unwrap();
    let (_, now) = tier.read(now, 500 * KIB, PAGE).unwrap();
    assert_eq!(count(&tier, "flash", "writes"), formatting + 1, "the frames are neighbours");
    assert_eq!((count(&tier, "disk", "reads"), count(&tier, "disk", "bytes_read")), (1, 256 * KIB));
    assert_eq!(count(&tier, "flash", "bytes_read"), 4 * KIB + PAGE, "the superblock and a page");
    let now = [256, 380, 508].iter().fold(now, |now, at| put(&mut tier, now, at * KIB, PAGE));
    tier.notify(now, Event::Drain).unwrap();
    let written = (count(&tier, "disk", "writes"), count(&tier, "disk", "bytes_written"));
    assert_eq!(written, (1, 256 * KIB));
}

#[test]
fn the_agent_demotes_only_what_has_gone_unused_for_the_interval() {
    let at = |seconds| Time::ZERO + Span::from_secs(seconds);
    let (mut tier, now) = extended(ExtendedDiskConfig::default());
    put(&mut tier, now, 0, PAGE);
    put(&mut tier, now, MIB, PAGE);
    tier.read(at(200), MIB, PAGE).unwrap();
    for (seconds, resident) in [(336, 2), (338, 1), (536, 1), (538, 0)] {
        tier.advance(at(seconds)).unwrap();
        assert_eq!(count(&tier, "extended-disk", "resident_pages"), resident, "at {seconds} s");
        assert_eq!(count(&tier, "disk", "writes"), 2 - resident);
    }
    assert_eq!(count(&tier, "flash", "trims"), 2 + 2, "formatting, then each freed frame");
}

#[test]
fn a_hot_page_outlives_a_scan_and_flushes_do_not_wait_for_evictions() {
    let (mut tier, mut now) = extended(extents(PAGE, None));
    for page in 1..4000 {
        let issued = put(&mut tier, now, 0, PAGE);
        let written = put(&mut tier, issued, page * 2 * PAGE, PAGE);
        let flushed = tier.flush(written).unwrap();
        assert!(flushed - now < DISK_LATENCY, "page {page} took {}", flushed - now);
        now = flushed + DISK_LATENCY * 3;
    }
    assert!(count(&tier, "disk", "writes") > 2900);
    assert!(tier.into_inner().1.read(now, 0, PAGE).unwrap().0.is_all_zero());
}

#[test]
fn after_a_drain_the_disk_may_be_changed() {
    let (mut tier, now) = extended(ExtendedDiskConfig::default());
    let now = put(&mut tier, now, 0, PAGE);
    let now = tier.flush(now).unwrap();
    let now = tier.notify(now, Event::Drain).unwrap();
    let (fast, mut slow) = tier.into_inner();
    assert_eq!(slow.read(now, 0, PAGE).unwrap().0, Stamp(1).payload(0, PAGE));
    slow.write(now, 0, Stamp(2).payload(0, PAGE), WriteFlags::FUA).unwrap();
    let (mut tier, now) = ExtendedDisk::open(fast, slow, extents(PAGE, None), now).unwrap();
    assert_eq!(tier.read(now, 0, PAGE).unwrap().0, Stamp(2).payload(0, PAGE));
}

#[test]
fn a_read_succeeds_though_flash_refuses_its_copy() {
    let mut rig = Rig::new();
    let (fast, mut slow) = (boxed(rig.device("flash", || ram(MIB, 1)).unwrap()), media().1);
    let mut now = put(&mut slow, Time::ZERO, 0, PAGE);
    let mut pool = BufferPool::new(fast, slow, BufferPoolConfig::default()).unwrap();
    rig.fail_after(0);
    for _ in 0..3 {
        let data;
        (data, now) = pool.read(now, 0, PAGE).unwrap();
        assert_eq!(data, Stamp(1).payload(0, PAGE));
    }
    assert_eq!(count(&pool, "disk", "reads"), 2);
    assert!(pool.metrics(now).warnings()[0].contains("injected"));
}

#[test]
fn after_flash_refuses_part_of_an_extent_only_the_frames_that_were_written_serve_reads() {
    let mut rig = Rig::new();
    let (fast, mut slow) = (boxed(rig.device("flash", || ram(MIB, 1)).unwrap()), media().1);
    put(&mut slow, Time::ZERO, 8 * MIB, 4 * PAGE);
    let (mut tier, now) = extended_on((fast, slow), extents(4 * PAGE, None));
    // Every frame has been used, and the next free ones are apart.
    let now = put(&mut tier, now, 0, MIB) + Span::from_secs(1);
    let now = tier.notify(now, Event::Drain).unwrap();
    let now = put(&mut tier, now, 0, 200 * PAGE);
    let now = (0..100).fold(now, |now, n| tier.trim(now, 2 * n * PAGE, PAGE).unwrap());
    let now = put(&mut tier, now, 2 * MIB, 60 * PAGE);
    let now = tier.read(now, 8 * MIB, PAGE).unwrap().1;
    let reads = count(&tier, "disk", "reads");
    rig.fail_after(2);
    let now = now + Span::from_millis(1);
    assert_eq!(tier.read(now, 8 * MIB, 2 * PAGE).unwrap().0, Stamp(1).payload(8 * MIB, 2 * PAGE));
    assert_eq!(count(&tier, "disk", "reads"), reads);
    assert_eq!(tier.read(now, 8 * MIB, 4 * PAGE).unwrap().0, Stamp(1).payload(8 * MIB, 4 * PAGE));
    assert_eq!(count(&tier, "disk", "reads"), reads + 1);
}

#[test]
fn data_on_its_way_to_flash_serves_reads_and_yields_to_writes() {
    let (fast, mut slow) = media();
    let now = put(&mut slow, Time::ZERO, 0, 2 * PAGE);
    let mut pool = BufferPool::new(fast, slow, BufferPoolConfig::default()).unwrap();
    let fetched = pool.read(now, 0, 2 * PAGE).unwrap().1;
    assert_eq!(pool.read(now, PAGE, PAGE).unwrap(), (Stamp(1).payload(PAGE, PAGE), fetched));
    assert_eq!(count(&pool, "flash", "writes"), 0);

    let newer = Stamp(2).payload(0, PAGE);
    assert!(pool.write(now, 0, newer.clone(), WriteFlags::NONE).unwrap() < fetched);
    let both = Stamp(1).payload(0, 2 * PAGE).patched(0, newer);
    assert_eq!(pool.read(fetched, 0, 2 * PAGE).unwrap().0, both);
    assert_eq!((count(&pool, "disk", "reads"), count(&pool, "flash", "writes")), (1, 2));
}

#[test]
fn impossible_settings_and_strangers_are_refused() {
    type Change = fn(&mut ExtendedDiskConfig);
    let changes: [(&str, Change); _] = [
        ("page_size", |config| config.page_size = 0),
        ("page_size", |config| config.page_size = 32 * KIB),
        ("extent_size", |config| config.extent_size = 0),
        ("extent_size", |config| config.extent_size = 6 * KIB),
        ("capacity", |config| config.capacity = Some(256 * KIB)),
        ("capacity", |config| config.capacity = Some(u64::MAX)),
    ];
    for (setting, change) in changes {
        let ((fast, slow), mut config) = (media(), ExtendedDiskConfig::default());
        change(&mut config);
        let error = ExtendedDisk::format(fast, slow, config, Time::ZERO).err().unwrap();
        assert_eq!(error.setting(), Some(setting), "{error}");
    }
    let open = |fast, slow| {
        ExtendedDisk::open(fast, slow, extents(PAGE, None), Time::ZERO).err().unwrap().kind()
    };
    assert_eq!(open(media().0, media().1), ErrorKind::NotFormatted);
    let formatted = extended(extents(PAGE, None)).0.into_inner().0;
    assert_eq!(open(formatted, media().0), ErrorKind::Mismatch);
}

#[test]
fn a_trim_goes_through_though_a_write_back_fails() {
    let mut rig = Rig::new();
    let slow = boxed(rig.device("disk", || ram(GIB, 10_000)).unwrap());
    let mut pool = BufferPool::new(media().0, slow, BufferPoolConfig::default()).unwrap();
    // Filling the flash starts to read a copy for the disk.
    let now = put(&mut pool, Time::ZERO, 0, 4 * MIB) - Span::from_micros(100);
    rig.fail_after(0);
    let now = pool.trim(now, 8 * MIB, PAGE).unwrap();
    assert!(pool.metrics(now).warnings()[0].contains("injected"));
    let now = pool.flush(now).unwrap();
    let on_disk = pool.into_inner().1.read(now, 0, 4 * MIB).unwrap().0;
    assert_eq!(on_disk, Stamp(1).payload(0, 4 * MIB));
}

#[test]
fn demotion_goes_on_after_a_passing_fault() {
    let mut rig = Rig::new();
    let slow = boxed(rig.device("disk", || ram(GIB, 10_000)).unwrap());
    let config = extents(PAGE, Some(Span::from_secs(1)));
    let (mut tier, now) = ExtendedDisk::format(media().0, slow, config, Time::ZERO).unwrap();
    let now = put(&mut tier, now, 0, PAGE);
    rig.fail_after(0);
    let demoted = [10, 20].map(|seconds| {
        tier.advance(now + Span::from_secs(seconds)).unwrap();
        tier.metrics(now).count("pages_demoted").unwrap()
    });
    assert_eq!(demoted, [0, 1]);
}

#[test]
fn frames_that_a_trim_has_vacated_are_used_before_any_page_is_evicted() {
    let (mut tier, now) = extended(extents(256 * KIB, None));
    let pages = tier.metrics(now).count("capacity_pages").unwrap();
    let now = put(&mut tier, now, 0, (pages - 60) * PAGE);
    let now = tier.flush(now).unwrap();
    let now = tier.trim(now, MIB, 2 * MIB).unwrap();
    let now = put(&mut tier, now, 8 * MIB, MIB);
    assert_eq!(tier.metrics(now).count("pages_evicted"), Some(0));
}
