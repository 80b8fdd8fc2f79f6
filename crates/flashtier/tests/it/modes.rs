//! Where writes go, and what passes the flash by.

use tierstack_core::{BlockDevice, GIB, KIB, MIB, Span, Time, WriteFlags};
use tierstack_flashtier::{CutoffWhen, ExtendedDisk, WriteMode};
use tierstack_support::Stamp;
use tierstack_testkit::Rig;

use crate::{
    DISK_LATENCY, PAGE, both, boxed, caching, count, extended, media, own, paged, pool_on, put, ram,
};

#[test]
fn each_mode_sends_a_write_where_it_says() {
    for (mode, resident, dirty, on_disk) in
        [(WriteMode::Back, 2, 2, 0), (WriteMode::Through, 2, 0, 1), (WriteMode::Around, 0, 0, 1)]
    {
        for (mut layer, now) in both(media, &caching(|c| c.mode = mode)) {
            let done = put(&mut layer, now, 0, 2 * PAGE);
            let pages = (own(&layer, "resident_pages"), own(&layer, "dirty_pages"));
            assert_eq!((pages, count(&layer, "disk", "writes")), ((resident, dirty), on_disk));
            let flash_latency = Span::from_micros(100);
            assert_eq!(done - now, if on_disk == 1 { DISK_LATENCY } else { flash_latency });
        }
    }
}

#[test]
fn write_around_updates_what_reads_have_cached() {
    for (mut layer, now) in both(media, &caching(|c| c.mode = WriteMode::Around)) {
        let now = layer.read(now, PAGE, PAGE).unwrap().1 + DISK_LATENCY;
        let now = put(&mut layer, now, 0, 3 * PAGE);
        assert_eq!(layer.read(now, PAGE, PAGE).unwrap().0, Stamp(1).payload(PAGE, PAGE));
        assert_eq!((own(&layer, "resident_pages"), count(&layer, "disk", "reads")), (1, 1));
    }
}

#[test]
fn without_write_back_the_disk_has_all_flushed_data_and_only_the_host_flushes_it() {
    for mode in [WriteMode::Through, WriteMode::Around] {
        let (mut tier, now) = extended(paged(&caching(|c| c.mode = mode)));
        let before = count(&tier, "disk", "flushes");
        let now = (0..24).fold(now, |now, n| put(&mut tier, now, n * MIB / 2, MIB / 2));
        assert_eq!(count(&tier, "disk", "flushes"), before);
        let now = tier.flush(now).unwrap();
        assert_eq!(count(&tier, "disk", "flushes"), before + 1);
        assert_eq!(own(&tier, "pages_written_back"), 0);
        let on_disk = tier.into_inner().1.read(now, 0, 12 * MIB).unwrap().0;
        assert_eq!(on_disk, Stamp(1).payload(0, 12 * MIB));
    }
}

#[test]
fn dirty_pages_from_another_mode_are_served_and_then_written_back_in_idle_time() {
    for mode in [WriteMode::Through, WriteMode::Around] {
        let (mut tier, now) = extended(paged(&caching(|_| ())));
        let now = [MIB, 0].iter().fold(now, |now, &at| put(&mut tier, now, at, 2 * PAGE));
        let now = tier.flush(now).unwrap();
        let (fast, slow) = tier.into_inner();
        let config = paged(&caching(|c| c.mode = mode));
        let (mut tier, now) = ExtendedDisk::open(fast, slow, config, now).unwrap();
        let now = tier.write(now, 512, Stamp(2).payload(512, 512), WriteFlags::NONE).unwrap();
        let expected = Stamp(1).payload(0, 2 * PAGE).patched(512, Stamp(2).payload(512, 512));
        assert_eq!(tier.read(now, 0, 2 * PAGE).unwrap().0, expected);
        assert_eq!(own(&tier, "dirty_pages"), 4);
        let later = now + Span::from_secs(1);
        tier.advance(later).unwrap();
        assert_eq!((own(&tier, "dirty_pages"), own(&tier, "resident_pages")), (0, 4));
        let flushes = count(&tier, "disk", "flushes");
        let mut disk = tier.into_inner().1;
        assert_eq!(disk.read(later, 0, 2 * PAGE).unwrap().0, expected);
        assert_eq!(disk.read(later, MIB, PAGE).unwrap().0, Stamp(1).payload(MIB, PAGE));
        assert_eq!(flushes, 3, "at both starts, and when all is clean");
    }
}

#[test]
fn a_stream_is_cached_up_to_the_cut_off_among_other_requests() {
    for is_write in [false, true] {
        for (mut layer, mut now) in both(media, &caching(|c| c.sequential_cutoff = Some(64 * KIB)))
        {
            for n in 0..100 {
                for offset in [n * PAGE, 100 * MIB + n * 2 * PAGE] {
                    now = match is_write {
                        true => put(&mut layer, now, offset, PAGE),
                        false => layer.read(now, offset, PAGE).unwrap().1,
                    };
                }
            }
            layer.advance(now + DISK_LATENCY).unwrap();
            assert_eq!(own(&layer, "resident_pages"), 15 + 100);
            assert_eq!(own(&layer, "bytes_bypassed"), 85 * PAGE);
        }
    }
}

#[test]
fn a_transfer_that_is_cut_off_sees_and_cleans_dirty_pages() {
    for (mut layer, now) in both(media, &caching(|c| c.sequential_cutoff = Some(64 * KIB))) {
        let now = layer.write(now, PAGE, Stamp(2).payload(PAGE, PAGE), WriteFlags::NONE).unwrap();
        let (data, now) = layer.read(now, 0, MIB).unwrap();
        assert_eq!(data.slice(PAGE, PAGE), Stamp(2).payload(PAGE, PAGE));
        let now = put(&mut layer, now, 0, MIB);
        assert_eq!((own(&layer, "resident_pages"), own(&layer, "dirty_pages")), (1, 0));
        assert_eq!(layer.read(now, PAGE, PAGE).unwrap().0, Stamp(1).payload(PAGE, PAGE));
    }
}

#[test]
fn a_cut_off_can_wait_until_the_flash_is_full() {
    let when_full = caching(|c| (c.sequential_cutoff, c.cutoff_when) = (Some(1), CutoffWhen::Full));
    for (mut layer, now) in both(media, &when_full) {
        (0..512).fold(now, |now, n| put(&mut layer, now, n * 4 * PAGE, 4 * PAGE));
        let (resident, capacity) = (own(&layer, "resident_pages"), own(&layer, "capacity_pages"));
        assert!(resident > capacity * 9 / 10 && own(&layer, "pages_evicted") == 0, "{resident}");
        assert_eq!(own(&layer, "bytes_bypassed"), 8 * MIB - resident * PAGE);
    }
}

#[test]
fn after_the_disk_refuses_a_write_a_flush_saves_what_reads_show() {
    let mut rig = Rig::new();
    let slow = boxed(rig.device("disk", || ram(GIB, 10_000)).unwrap());
    let mut pool = pool_on((media().0, slow), &caching(|c| c.mode = WriteMode::Through));
    rig.fail_after(0);
    let data = Stamp(1).payload(0, 8 * PAGE);
    pool.write(Time::ZERO, 0, data, WriteFlags::NONE).unwrap_err();
    let (shown, now) = pool.read(Time::ZERO, 0, 8 * PAGE).unwrap();
    let now = pool.flush(now).unwrap();
    assert_eq!(pool.into_inner().1.read(now, 0, 8 * PAGE).unwrap().0, shown);
}
