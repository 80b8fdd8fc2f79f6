//! The capacitor over flash that collects garbage.

use tierstack_core::{BlockDevice, Durability, Event, NandDevice, Payload, Span, Time, WriteFlags};
use tierstack_devices::{Nand, NandConfig};
use tierstack_dirtycache::{Backup, Baseline};
use tierstack_ftl::{Ftl, FtlConfig};
use tierstack_support::{Rng, Stamp};

use crate::{BOUNDED, MakePolicy, PAGE, STEPS, cache_on, capacitor, config, span};

const CACHE: u64 = 256;

fn ftl_config() -> FtlConfig {
    let mut config = FtlConfig::default();
    config.spare = 0.2;
    config
}

/// 16 MiB of flash, with what each page was last given.
struct Drive {
    ftl: Box<dyn BlockDevice>,
    now: Time,
    rng: Rng,
    stamps: Vec<Stamp>,
}

/// What one power-on came to.
#[derive(Debug)]
struct Cut {
    budget: u64,
    promise: Durability,
    detections: u64,
    saved: u64,
    lost: u64,
    /// By the flash after the power had failed, and what the capacitor held then.
    programs: u64,
    charge: u64,
}

impl Drive {
    fn new() -> Self {
        let mut flash = NandConfig::mlc();
        let geometry = &mut flash.geometry;
        (geometry.channels, geometry.chips_per_channel, geometry.dies_per_chip) = (2, 1, 1);
        (geometry.planes_per_die, geometry.blocks_per_plane) = (1, 128);
        (geometry.pages_per_block, geometry.page_size) = (16, PAGE as u32);
        let nand: Box<dyn NandDevice> = Box::new(Nand::new(flash).unwrap());
        let (ftl, now) = Ftl::format(nand, ftl_config(), Time::ZERO).unwrap();
        let stamps = vec![Stamp::ZEROES; (ftl.info().capacity / PAGE) as usize];
        Self { ftl: Box::new(ftl), now, rng: Rng::new(1), stamps }
    }

    fn steady() -> Self {
        let mut drive = Self::new();
        let pages = drive.stamps.len() as u64;
        for index in 0..4 * pages {
            let page = if index < pages { index } else { drive.rng.below(pages) };
            let data = Payload::zeroes(PAGE);
            drive.now = drive.ftl.write(drive.now, page * PAGE, data, WriteFlags::NONE).unwrap();
        }
        drive
    }

    /// Powers on, makes each burst of random writes and the pause after it, and cuts the power.
    fn cut(&mut self, policy: MakePolicy, backup: &Backup, bursts: &[(u64, Span)]) -> Cut {
        let Self { ftl, now, rng, stamps } = self;
        let config = config(CACHE, policy, backup.clone());
        let mut cache = cache_on(&mut *ftl, config, *now).unwrap();
        let mut written = Vec::new();
        for &(writes, pause) in bursts {
            for _ in 0..writes {
                let (page, stamp) = (rng.below(stamps.len() as u64), Stamp(now.as_nanos()));
                let data = stamp.payload(page * PAGE, PAGE);
                *now = cache.write(*now, page * PAGE, data, WriteFlags::FUA).unwrap();
                stamps[page as usize] = stamp;
                written.push(page);
            }
            *now += pause;
            cache.advance(*now).unwrap();
        }
        let (before, promise) = (cache.metrics(*now), cache.info().durability);
        *now = cache.notify(*now, Event::PowerFailing).unwrap();
        let after = cache.metrics(*now);
        let [first, last] = [&before, &after].map(|m| m.device("nand").unwrap().count("writes"));
        drop(cache);

        written.sort_unstable();
        written.dedup();
        let is_lost = |&&page: &&u64| {
            let expected = stamps[page as usize].payload(page * PAGE, PAGE);
            let found;
            (found, *now) = ftl.read(*now, page * PAGE, PAGE).unwrap();
            found != expected
        };
        let lost = written.iter().filter(is_lost).count() as u64;
        assert_eq!(after.count("lost_pages"), Some(lost));
        Cut {
            budget: before.count("budget_pages").unwrap(),
            promise,
            detections: before.count("detections").unwrap(),
            saved: before.count("dirty_pages").unwrap() - lost,
            lost,
            programs: last.unwrap() - first.unwrap(),
            charge: (before.real("capacitance").unwrap() * 1.05 * CACHE as f64) as u64,
        }
    }
}

#[test]
fn collection_draws_on_the_charge() {
    let (backup, burst) = (capacitor("0", "25", |_| {}), [(2 * CACHE, Span::ZERO)]);
    let fresh = Drive::new().cut(|| Box::new(Baseline), &backup, &burst);
    assert_eq!((fresh.promise, fresh.saved, fresh.lost), (Durability::OnCompletion, CACHE, 0));
    let cut = Drive::steady().cut(|| Box::new(Baseline), &backup, &burst);
    assert_eq!(cut.promise, Durability::Unprotected);
    // The collection in which the charge ends is finished.
    assert!(cut.lost > CACHE / 2 && cut.programs.abs_diff(cut.charge) <= 32, "{cut:?}");
}

#[test]
fn a_detection_ends_when_collection_has_used_the_charge() {
    let mut drive = Drive::steady();
    let config = config(CACHE, BOUNDED[0], capacitor("0", "25", |_| {}));
    let mut cache = cache_on(&mut drive.ftl, config, drive.now).unwrap();
    cache.read(drive.now, 0, CACHE * PAGE).unwrap();
    let later = drive.now + span("20d");
    cache.advance(later).unwrap();
    let pages = cache.metrics(later).count("detection_pages").unwrap();
    assert!((1..CACHE * 3 / 4).contains(&pages), "{pages}");
}

#[test]
fn the_budget_shrinks_before_collection_begins() {
    let backup = capacitor("0", "25", |_| {});
    let cuts = (3400..4400).step_by(100).map(|writes| {
        let cut = Drive::new().cut(BOUNDED[0], &backup, &[(writes, Span::ZERO)]);
        assert!(cut.lost == 0 && cut.programs <= cut.charge, "after {writes}: {cut:?}");
        cut.budget
    });
    let budgets: Vec<u64> = cuts.collect();
    assert!(budgets[0] == CACHE && (1..CACHE / 4).contains(&budgets[9]), "{budgets:?}");
}

#[test]
fn trimming_a_fresh_drive_leaves_the_budget_whole() {
    let Drive { ftl, now, .. } = Drive::new();
    let (len, config) =
        (ftl.info().capacity, config(2048, BOUNDED[0], capacitor("0", "25", |_| {})));
    let mut cache = cache_on(ftl, config, now).unwrap();
    cache.trim(now, 0, len).unwrap();
    assert_eq!(cache.budget_pages(), 2048);
}

/// 200 cuts. One power-on in four ends on the eve of a detection, and one just after it.
fn ten_years(policy: MakePolicy) -> Vec<Cut> {
    let (mut drive, backup) = (Drive::steady(), capacitor("0", STEPS, |_| {}));
    let uptimes = [span("18.9d"), span("19d") + span("2s"), span("35d"), span("4h")];
    let cuts = (0..200).map(|cut| {
        let bursts = [(8, uptimes[cut % 4]), (drive.rng.below(CACHE), Span::ZERO)];
        drive.cut(policy, &backup, &bursts)
    });
    let cuts = cuts.collect();
    assert!(drive.now >= Time::ZERO + span("10y"));
    cuts
}

#[test]
fn ten_years_with_temperature_steps_lose_nothing_under_a_budget() {
    for policy in BOUNDED {
        let cuts = ten_years(policy);
        for cut in &cuts {
            assert!(cut.lost == 0 && cut.programs <= cut.charge, "{:?}: {cut:?}", policy());
            assert_eq!(cut.promise, Durability::OnCompletion);
        }
        let collecting = cuts.iter().filter(|cut| cut.programs > cut.saved).count();
        let detections: u64 = cuts.iter().map(|cut| cut.detections).sum();
        let mut budgets: Vec<u64> = cuts.iter().map(|cut| cut.budget).collect();
        budgets.dedup();
        println!("{:?}: {collecting} cuts collected, budgets {budgets:?}", policy());
        assert!(collecting >= 40 && detections >= 90, "{collecting}, {detections}");
    }
}

#[test]
fn ten_years_with_temperature_steps_lose_data_without_one() {
    let lossy = ten_years(|| Box::new(Baseline)).iter().filter(|cut| cut.lost > 0).count();
    println!("cuts on steady flash that lost data: {lossy}");
    assert!(lossy > 80, "{lossy}");
}
