use std::fs;

use tierstack_core::WriteFlags;
use tierstack_stack::{Condition, Intent};
use tierstack_support::Stamp;

use super::{KINDS, Site, assert_holds, fill, image};

#[test]
fn files_are_created_recovered_and_drained() {
    for kind in KINDS {
        let site = Site::pair(kind);
        let mut store = site.open(Intent::OpenOrCreate).unwrap();
        assert_eq!(store.condition(), Condition::Created);
        assert_holds(&mut store, 0);
        fill(&mut store, 1);
        drop(store);

        let mut store = site.open(Intent::OpenOrCreate).unwrap();
        assert_eq!(store.condition(), Condition::Undrained);
        assert_holds(&mut store, 1);
        let now = store.ready();
        store.drain(now).unwrap();
        assert!(site.read("slow.img") == image(1), "{kind}");
        assert_eq!(site.open(Intent::Inspect).unwrap().condition(), Condition::Drained);
    }
}

#[test]
fn an_image_is_adopted_and_may_be_changed_or_lose_its_fast_file_once_drained() {
    for kind in KINDS {
        let site = Site::pair(kind);
        for (stamp, condition) in
            [(1, Condition::Adopted), (2, Condition::Drained), (3, Condition::Adopted)]
        {
            fs::write(site.path("slow.img"), image(stamp)).unwrap();
            if stamp == 3 {
                fs::remove_file(site.path("fast.img")).unwrap();
                assert_eq!(site.open(Intent::Inspect).unwrap().condition(), Condition::Drained);
            }
            let mut store = site.open(Intent::OpenOrCreate).unwrap();
            assert_eq!(store.condition(), condition);
            assert_holds(&mut store, stamp);
            let now = fill(&mut store, 9);
            store.drain(now).unwrap();
        }
    }
}

#[test]
fn files_that_are_copied_or_moved_together_open() {
    for kind in KINDS {
        let (site, copy, moved) = (Site::used(kind, 1), Site::pair(kind), Site::pair(kind));
        for path in site.snapshot().into_keys() {
            let name = path.file_name().unwrap().to_str().unwrap();
            fs::write(copy.path(name), site.read(name)).unwrap();
            fs::rename(&path, moved.path(name)).unwrap();
        }
        copy.assert_holds(1);
        moved.assert_holds(1);
    }
}

#[test]
fn inspecting_recovers_in_memory_only() {
    for kind in KINDS {
        let site = Site::used(kind, 1);
        // Recovery rewrites a superblock's second copy if it is damaged.
        let mut fast = site.read("fast.img");
        fast[4096 + 2048 + 30] ^= 1;
        fs::write(site.path("fast.img"), fast).unwrap();
        let before = site.snapshot();
        let [mut store, _other] = [(); 2].map(|()| site.open(Intent::Inspect).unwrap());
        assert_holds(&mut store, 1);
        let now = fill(&mut store, 2);
        assert_holds(&mut store, 2);
        store.drain(now).unwrap();
        assert!(site.snapshot() == before, "{kind}");
    }
}

#[test]
fn a_forced_format_keeps_the_image_and_revives_nothing() {
    for kind in KINDS {
        let site = Site::used(kind, 1);
        let error = site.open(Intent::Format).unwrap_err().to_string();
        assert!(error.contains("fast.img is already formatted"), "{error}");
        fs::write(site.path("slow.img"), image(2)).unwrap();
        site.open(Intent::ForceFormat).unwrap();
        site.assert_holds(2);
    }
}

#[test]
fn caches_come_and_go_and_a_buffer_pool_leaves_the_image_complete() {
    let mut site = Site::used("write-log", 1);
    site.devices += "\ndevice.cache = { kind = 'dirty-cache', on = 'top', capacity = '1MiB' }";
    site.assert_holds(1);
    let own = site.devices.clone();
    site.devices += "\ndevice.pool = { kind = 'buffer-pool', fast = 'spare', slow = 'cache' }
                     device.spare = { kind = 'file', path = 'pool.img', size = '1MiB' }";
    for _ in 0..2 {
        site.assert_holds(1);
        site.assert_holds(1);
        fs::remove_file(site.path("pool.img")).unwrap();
    }
    site.devices = own;
    site.assert_holds(1);

    let site = Site::pair("buffer-pool");
    fill(&mut site.open(Intent::OpenOrCreate).unwrap(), 1);
    assert!(site.read("slow.img") == image(1));
    fs::write(site.path("slow.img"), image(2)).unwrap();
    site.assert_holds(2);
    fs::remove_file(site.path("fast.img")).unwrap();
    assert_holds(&mut site.open(Intent::OpenOrCreate).unwrap(), 2);
}

#[test]
fn layers_nest_on_three_files() {
    let mut site = Site::pair("write-log");
    site.devices += "\ndevice.tier = { kind = 'hot-tier', fast = 'hot', slow = 'top' }
                     device.hot = { kind = 'file', path = 'hot.img', size = '1MiB' }";
    fill(&mut site.open(Intent::OpenOrCreate).unwrap(), 1);
    let swap = || {
        for (from, to) in [("hot.img", "x"), ("fast.img", "hot.img"), ("x", "fast.img")] {
            fs::rename(site.path(from), site.path(to)).unwrap();
        }
    };
    swap();
    site.assert_refused("another place");
    swap();
    let store = site.open(Intent::Open).unwrap();
    let now = store.ready();
    store.drain(now).unwrap();
    assert!(site.read("slow.img") == image(1));
}

#[test]
fn flushed_data_is_entrusted_to_an_emulation_only_on_request() {
    const SLOW: &str = "device.slow = { kind = 'file', path = 'slow.img', size = '4MiB' }";
    for (top, risk) in [
        (
            "device.top = { kind = 'write-log', fast = 'ram', slow = 'slow' }
             device.ram = { kind = 'ram', size = '1MiB' }",
            "`ram` is emulated",
        ),
        (
            "device.top = { kind = 'dirty-cache', on = 'slow', backup = 'capacitor' }",
            "the backup power is emulated",
        ),
    ] {
        let site = Site::new(&format!("{top}\n{SLOW}"));
        let error = site.open(Intent::OpenOrCreate).unwrap_err().to_string();
        assert!(error.contains(risk) && site.snapshot().is_empty(), "{error}");
        let mut store = site.open_with(|options| options.allow_volatile = true).unwrap();
        assert!(store.warnings()[0].contains(risk));
        let now = fill(&mut store, 1);
        store.close(now).unwrap();
        assert!(site.read("slow.img") == image(1), "{risk}");
    }
}

#[test]
fn closing_saves_what_deferred_sync_holds() {
    let site = Site::new(
        "device.top = { kind = 'dirty-cache', on = 'slow', backup = 'battery', defer_sync = true }
         device.slow = { kind = 'file', path = 'slow.img', size = '4MiB' }",
    );
    let mut store = site.open(Intent::OpenOrCreate).unwrap();
    assert!(store.warnings()[0].contains("sync is deferred"));
    let (now, data) = (store.ready(), Stamp(1).payload(0, 512));
    let now = store.device_mut().write(now, 0, data, WriteFlags::FUA).unwrap();
    assert_eq!(site.read("slow.img")[..512], [0; 512]);
    store.close(now).unwrap();
    assert_eq!(site.read("slow.img")[..512], image(1)[..512]);
}

#[test]
fn the_mark_goes_to_the_open_image_and_not_to_what_has_taken_its_path() {
    let (site, other) = (Site::used("write-log", 1), Site::used("write-log", 2));
    let store = site.open(Intent::Open).unwrap();
    fs::rename(site.path("slow.img"), site.path("moved.img")).unwrap();
    fs::rename(other.path("slow.img"), site.path("slow.img")).unwrap();
    let now = store.ready();
    store.drain(now).unwrap();
    fs::rename(site.path("slow.img"), other.path("slow.img")).unwrap();
    fs::rename(site.path("moved.img"), site.path("slow.img")).unwrap();
    assert_eq!(site.open(Intent::Inspect).unwrap().condition(), Condition::Drained);
    other.assert_holds(2);

    let store = other.open(Intent::Open).unwrap();
    fs::remove_file(other.path("slow.img")).unwrap();
    let now = store.ready();
    assert!(store.drain(now).unwrap_err().to_string().contains("removed or replaced"));
}
