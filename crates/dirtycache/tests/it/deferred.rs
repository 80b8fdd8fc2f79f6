use tierstack_core::{
    BlockDevice, Durability, Event, MIB, NandDevice, SECTOR, Span, Time, WriteFlags,
};
use tierstack_devices::{Nand, NandConfig};
use tierstack_dirtycache::Backup;
use tierstack_ftl::{Ftl, FtlConfig};
use tierstack_support::{Rng, SectorValue, Stamp};
use tierstack_testkit::{Model, Rig, Verdict, soak_factor};

use crate::host::{Host, PAGE_TIME};
use crate::{BOUNDED, battery, cache_on, config, span};

fn host(defer_sync: bool) -> Host {
    Host::new(config(100, BOUNDED[0], battery(defer_sync)))
}

fn is_deferring(host: &mut Host) -> bool {
    host.write(0);
    host.flush().unwrap();
    host.stale_pages() > 0
}

#[test]
fn a_page_is_written_at_the_first_wake_after_it_expires() {
    for (defer_sync, written_at) in [(true, "3min"), (false, "35s")] {
        let mut host = host(defer_sync);
        host.pause("1s");
        // Overwriting a page does not put its expiry off.
        while host.below().pages.is_empty() {
            host.write(0);
            host.pause("1s");
        }
        assert_eq!(host.below().pages[0].issued, Time::ZERO + span(written_at));
        assert_eq!(host.below().flushes.len(), usize::from(defer_sync));
    }
}

#[test]
fn the_flusher_runs_for_a_caller_that_does_not_advance() {
    let mut host = host(true);
    host.write(0);
    host.cache.flush(host.now + span("5min")).unwrap();
    assert_eq!(host.stale_pages(), 0);
}

#[test]
fn writing_starts_at_the_background_ratio() {
    for (defer_sync, ratio) in [(true, 50), (false, 10)] {
        let mut host = host(defer_sync);
        assert!((0..60).all(|page| host.write(page) < PAGE_TIME));
        assert_eq!(host.cache.dirty_pages(), ratio);
    }
}

#[test]
fn deferring_is_switched_at_run_time() {
    let mut host = host(false);
    assert!(!is_deferring(&mut host));
    host.send(Event::DeferSync(true));
    assert_eq!(host.cache.info().durability, Durability::Deferred { window: span("4min") });
    assert_eq!(host.cache.metrics(host.now).real("loss_window_s"), Some(240.0));
    assert!(is_deferring(&mut host));
    assert!(host.try_write(1, 1, WriteFlags::FUA).unwrap() < PAGE_TIME);
    host.send(Event::DeferSync(false));
    assert_eq!((host.stale_pages(), host.cache.info().durability), (0, Durability::OnFlush));
    assert!(!is_deferring(&mut host));
}

#[test]
fn without_a_battery_nothing_is_deferred() {
    let mut host = Host::new(config(100, BOUNDED[0], Backup::None));
    host.send(Event::DeferSync(true));
    assert!(!is_deferring(&mut host));
}

#[test]
fn a_low_battery_writes_back_and_honours_flushes() {
    let mut host = host(true);
    for (percent, defers) in [(15, true), (14, false), (0, false), (80, true)] {
        host.send(Event::BatteryLevel { percent });
        assert_eq!(host.stale_pages(), 0);
        assert_eq!(is_deferring(&mut host), defers, "{percent}%");
    }
}

#[test]
fn a_crash_saves_what_a_pulled_battery_loses() {
    for (event, stale) in [(Event::HostCrashing, 0), (Event::PowerFailing, 5)] {
        let mut host = host(true);
        host.write_each(0..5);
        host.flush().unwrap();
        host.send(event);
        assert_eq!(host.stale_pages(), stale);
    }
}

/// The test kit lets a stack with a battery finish its call. Here the battery is pulled inside one.
#[test]
fn pulling_the_battery_in_any_write_back_loses_at_most_the_window() {
    const SECTORS: u64 = MIB / SECTOR / 4;
    let boot = |rig: &mut Rig| {
        let mut flash = NandConfig::slc();
        let g = &mut flash.geometry;
        (g.channels, g.blocks_per_plane, g.pages_per_block, g.page_size) = (1, 32, 8, 2048);
        let mut ftl = FtlConfig::default();
        ftl.spare = 0.3;
        let start = if rig.is_formatting() { Ftl::format } else { Ftl::open };
        let nand: Box<dyn NandDevice> = Box::new(rig.nand("nand", || Nand::new(flash)).unwrap());
        let (ssd, now) = start(nand, ftl, rig.now()).unwrap();
        (cache_on(ssd, config(40, BOUNDED[0], battery(true)), now).unwrap(), now)
    };
    let (mut rig, mut rng) = (Rig::new(), Rng::new(0));
    let (mut cache, mut now) = boot(&mut rig);
    let mut model = Model::new(SECTORS, cache.info().durability);
    let (mut in_flusher, mut lost) = (0, 0);
    for cut in 0..200 * soak_factor() {
        rig.cut_after(rng.below(150));
        while rig.cut_phase().is_none() {
            let (sector, stamp) = (rng.below(SECTORS), Stamp(now.as_nanos()));
            let data = stamp.payload(sector * SECTOR, SECTOR);
            let done = cache.write(now, sector * SECTOR, data, WriteFlags::FUA).ok();
            model.write(sector..sector + 1, stamp, done, true);
            let next = done.unwrap_or(now) + Span::from_secs(rng.below(30));
            if cache.advance(next).is_ok() && rig.cut_phase().is_none() {
                now = next;
            }
        }
        in_flusher += u64::from(rig.cut_phase() == Some("flusher"));
        drop(cache);
        let moment = rig.power_cycle(now, cut).unwrap();
        (cache, now) = boot(&mut rig);
        let (data, _) = cache.read(now, 0, SECTORS * SECTOR).unwrap();
        for (found, sector) in SectorValue::of(0, &data).zip(0..) {
            let verdict = model.recover(sector, found, moment);
            assert!(!matches!(verdict, Verdict::Illegal { .. }), "cut {cut}: sector {sector}");
            lost += u64::from(verdict == Verdict::LostAsDeclared);
        }
    }
    assert!(in_flusher > 50 && lost > 0, "{in_flusher} cuts in the flusher, {lost} sectors lost");
}
