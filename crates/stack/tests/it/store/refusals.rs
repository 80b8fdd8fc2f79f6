//! Each refusal names its cause and changes nothing, so the right files still open afterwards.

use std::fs;

use tierstack_core::WriteFlags;
use tierstack_stack::Intent;
use tierstack_support::{RecordFormat, Rng};

use super::{KINDS, Site, assert_holds, fill, image};

#[test]
fn a_missing_truncated_or_blank_partner_is_refused() {
    for kind in KINDS {
        let site = Site::used(kind, 1);
        for (name, when_blank) in [("fast.img", "is blank"), ("slow.img", "is not the image")] {
            fs::rename(site.path(name), site.path("aside")).unwrap();
            site.assert_refused(&format!("{name} is missing"));
            let bytes = site.read("aside");
            for len in [0, 512, 1000, bytes.len() / 2] {
                fs::write(site.path(name), &bytes[..len]).unwrap();
                site.assert_refused(&format!("{name} has {len} bytes"));
            }
            fs::write(site.path(name), vec![0; bytes.len()]).unwrap();
            site.assert_refused(&format!("{name} {when_blank}"));
            fs::rename(site.path("aside"), site.path(name)).unwrap();
        }
        site.assert_holds(1);
    }
}

#[test]
fn a_change_of_length_is_noticed_without_a_size_in_the_stack_file() {
    let mut site = Site::used("write-log", 1);
    site.devices = site.devices.replace(", size = '1MiB'", "").replace(", size = '4MiB'", "");
    for name in ["fast.img", "slow.img"] {
        let bytes = site.read(name);
        fs::write(site.path(name), &bytes[..1001]).unwrap();
        site.assert_refused(&format!("{name} has 1001 bytes, which is not"));
        fs::write(site.path(name), &bytes[..65536]).unwrap();
        site.assert_refused(&format!("{name} has 65536 bytes, but had {}", bytes.len()));
        fs::write(site.path(name), bytes).unwrap();
    }
    site.assert_holds(1);
}

#[test]
fn the_partner_of_another_pair_is_refused_whether_moved_or_copied() {
    for kind in KINDS {
        let (site, other) = (Site::used(kind, 1), Site::used(kind, 2));
        for (name, when_copied) in
            [("fast.img", "do not belong together"), ("slow.img", "is not the image")]
        {
            let own = site.read(name);
            fs::write(site.path(name), other.read(name)).unwrap();
            site.assert_refused(when_copied);
            fs::write(site.path(name), own).unwrap();

            fs::rename(site.path(name), site.path("aside")).unwrap();
            fs::rename(other.path(name), site.path(name)).unwrap();
            assert!(site.open(Intent::Open).is_err());
            fs::rename(site.path(name), other.path(name)).unwrap();
            fs::rename(site.path("aside"), site.path(name)).unwrap();
        }
        site.assert_holds(1);
        other.assert_holds(2);
    }
}

#[test]
fn an_older_copy_of_the_image_is_refused_unless_it_is_trusted() {
    let site = Site::used("write-log", 1);
    let old = site.read("slow.img");
    let mut store = site.open(Intent::Open).unwrap();
    let now = fill(&mut store, 2);
    store.close(now).unwrap();
    fs::write(site.path("slow.img"), old).unwrap();
    site.assert_refused("swapped, replaced or changed");
    drop(site.open_with(|options| options.trust_image = true).unwrap());
    site.open(Intent::Open).unwrap();
}

#[test]
fn an_older_copy_of_the_fast_file_is_refused_however_little_has_changed() {
    for (kind, drains) in KINDS.into_iter().flat_map(|kind| [(kind, false), (kind, true)]) {
        let site = Site::used(kind, 1);
        let backup = site.snapshot();
        let mut store = site.open(Intent::Open).unwrap();
        let now = store.ready();
        let now = store.device_mut().write(now, 0, vec![2; 512].into(), WriteFlags::FUA).unwrap();
        if drains { store.drain(now) } else { store.close(now) }.unwrap();
        fs::write(site.path("fast.img"), &backup[&site.path("fast.img")]).unwrap();
        site.assert_refused("is an older copy");

        backup.iter().for_each(|(path, bytes)| fs::write(path, bytes).unwrap());
        drop(site.open_with(|options| options.trust_image = true).unwrap());
        site.assert_holds(1);
    }
}

#[test]
fn an_image_that_was_rewritten_up_to_a_kill_is_still_recognised() {
    for kind in KINDS {
        let site = Site::pair(kind);
        let mut store = site.open(Intent::OpenOrCreate).unwrap();
        (1..4).for_each(|stamp| _ = fill(&mut store, stamp));
        drop(store);
        fs::write(site.path("slow.img"), image(9)).unwrap();
        site.assert_refused("is not the image");
    }
}

#[test]
fn the_image_of_another_stack_is_refused_even_if_both_are_blank() {
    let [site, other] = [(); 2].map(|()| Site::pair("write-log"));
    site.open(Intent::OpenOrCreate).unwrap();
    other.open(Intent::Format).unwrap();
    let mut third = Site::pair("write-log");
    third.devices = third.devices.replace("1MiB", "4MiB");
    fs::rename(site.path("slow.img"), third.path("fast.img")).unwrap();
    third.assert_refused("is an undrained image");
    fs::rename(other.path("slow.img"), site.path("slow.img")).unwrap();
    site.assert_refused("do not belong together");
}

#[test]
fn not_even_force_formats_the_image_when_the_files_are_swapped() {
    let mut site = Site::used("write-log", 1);
    site.devices =
        site.devices.replace("fast = 'fast', slow = 'slow'", "fast = 'slow', slow = 'fast'");
    site.assert_refused("look swapped");
    assert!(site.open(Intent::ForceFormat).unwrap_err().to_string().contains("look swapped"));
}

#[test]
fn an_undrained_image_is_not_served_alone_or_under_another_layer() {
    let mut site = Site::used("write-log", 1);
    let own = site.devices.clone();
    site.devices = own.replace("write-log", "hot-tier");
    site.assert_refused("was formatted for other layers");
    site.devices = "device.disk = { kind = 'file', path = 'slow.img' }".into();
    site.assert_refused("has undrained data");
    site.devices = "device.disk = { kind = 'file', path = 'fast.img' }".into();
    site.assert_refused("is a fast file, not an image");
    site.devices = own.replace("'write-log'", "'write-log', segment_size = '64KiB'");
    site.assert_refused("at formatting");
    site.devices = own;
    site.assert_holds(1);
}

#[test]
fn a_fast_file_that_holds_something_else_needs_force() {
    for position in [0, 5000, (1 << 20) - 1] {
        let (site, mut bytes) = (Site::pair("write-log"), vec![0; 1 << 20]);
        bytes[position] = 1;
        fs::write(site.path("fast.img"), bytes).unwrap();
        site.assert_refused("holds other data");
        assert!(site.open(Intent::Format).is_err());
        site.open(Intent::ForceFormat).unwrap();
        site.assert_holds(0);
    }
}

#[test]
fn a_newer_format_is_refused() {
    let magics = [*b"TSWRTLOG", *b"TSHOTTIR", *b"TSEXTDSK"];
    for (kind, magic) in KINDS.into_iter().zip(magics) {
        let site = Site::used(kind, 1);
        let own = site.read("fast.img");
        for (offset, magic) in [(0, *b"TSFILLBL"), (4096, magic)] {
            let (mut bytes, record) = (own.clone(), RecordFormat::new(magic, 2).encode(0, &[]));
            bytes[offset..][..record.len()].copy_from_slice(&record);
            fs::write(site.path("fast.img"), bytes).unwrap();
            site.assert_refused("format version 2, which is newer");
        }
    }
}

#[test]
fn a_label_survives_the_loss_of_one_copy_but_not_of_both() {
    let site = Site::used("write-log", 1);
    let mut bytes = site.read("fast.img");
    bytes[40] ^= 1;
    fs::write(site.path("fast.img"), &bytes).unwrap();
    site.assert_holds(1);
    bytes[2048 + 40] ^= 1;
    fs::write(site.path("fast.img"), &bytes).unwrap();
    site.assert_refused("is damaged");
}

#[test]
fn no_label_with_a_valid_checksum_causes_a_panic_or_a_wrong_read() {
    let (site, mut rng) = (Site::used("write-log", 1), Rng::new(1));
    let (format, mut bytes) = (RecordFormat::new(*b"TSFILLBL", 1), site.read("fast.img"));
    let own = bytes[..512].to_vec();
    let (label, mut refused) = (format.decode(&own).unwrap(), 0);
    for _ in 0..200 {
        let mut body = label.body.to_vec();
        let word = 8 * rng.below(body.len() as u64 / 8) as usize;
        let value = [0, 1, 3, 4096, u64::MAX, u64::MAX - 4095, rng.next_u64()];
        body[word..][..8].copy_from_slice(&value[rng.below(7) as usize].to_le_bytes());
        body.truncate(if rng.chance(0.2) { rng.below(480) as usize } else { usize::MAX });
        let record = format.encode(label.instance, &body);
        [0, 2048].iter().for_each(|&at| bytes[at..][..record.len()].copy_from_slice(&record));
        fs::write(site.path("fast.img"), &bytes).unwrap();
        match site.open(Intent::Inspect) {
            Ok(mut store) => assert_holds(&mut store, 1),
            Err(_) => refused += 1,
        }
    }
    assert!(refused > 100, "{refused}");
}

#[test]
fn files_in_use_or_named_twice_are_refused() {
    let mut site = Site::used("write-log", 1);
    let first = site.open(Intent::Open).unwrap();
    site.assert_refused("is locked");
    assert!(site.open(Intent::ForceFormat).is_err());
    drop(first);
    site.assert_holds(1);

    site = Site::pair("write-log");
    site.devices = site.devices.replace("fast.img", "./slow.img").replace("1MiB", "4MiB");
    site.assert_refused("is also the file of `fast`");
    fs::write(site.path("slow.img"), image(1)).unwrap();
    site.assert_refused("is also the file of `fast`");
}

#[test]
fn a_stack_that_cannot_be_built_creates_no_files() {
    let mut site = Site::pair("write-log");
    site.devices = site.devices.replace("1MiB", "64KiB");
    assert!(site.open(Intent::OpenOrCreate).is_err());
    assert!(site.snapshot().is_empty());
}
