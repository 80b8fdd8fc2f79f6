use std::cell::Cell;

use tierstack_core::{GIB, KIB, MIB, SECTOR, Span, WriteFlags};
use tierstack_devices::{Hdd, HddConfig, Nand, NandConfig};
use tierstack_flashtier::{
    Caching, CutoffWhen, ExtendedDisk, ExtendedDiskConfig, Replacement, WriteMode,
};
use tierstack_ftl::{Ftl, FtlConfig};
use tierstack_testkit::{
    Action, Conformance, CrashReport, CrashTest, assert_conforms, check_every_cut, soak_factor,
};

use crate::{Subject, boxed, caching, extents, pool_on, rigged};

const SOON: Option<Span> = Some(Span::from_millis(500));

fn pool(flash: u64, disk: u64) -> Subject {
    caching_pool(flash, disk, Caching::default())
}

fn caching_pool(flash: u64, disk: u64, caching: Caching) -> Subject {
    Box::new(move |rig| Ok((boxed(pool_on(rigged(rig, flash, disk)?, &caching)), rig.now())))
}

fn extended(flash: u64, disk: u64, config: ExtendedDiskConfig) -> Subject {
    Box::new(move |rig| {
        let (fast, slow) = rigged(rig, flash, disk)?;
        let start = if rig.is_formatting() { ExtendedDisk::format } else { ExtendedDisk::open };
        start(fast, slow, config.clone(), rig.now()).map(|(tier, now)| (boxed(tier), now))
    })
}

fn ten_thousand_cuts(subject: Subject, phases: &[&str]) -> CrashReport {
    let mut test = CrashTest::new(10_000 * soak_factor());
    test.working_set = 512 * KIB;
    let report = test.run(subject);
    report.assert_clean();
    for phase in phases {
        assert!(report.phases.get(phase).is_some_and(|&cuts| cuts >= 5), "{phase}: {report:?}");
    }
    report
}

#[test]
fn a_buffer_pool_conforms() {
    assert_conforms(pool(600 * KIB, 2 * GIB + SECTOR));
}

#[test]
fn an_extended_disk_conforms() {
    assert_conforms(extended(600 * KIB, 2 * GIB + SECTOR, extents(32 * KIB, SOON)));
}

#[test]
fn an_extended_disk_conforms_on_an_ssd_and_a_disk() {
    let subject: Subject = Box::new(|rig| {
        let mut nand = NandConfig::preset("mlc").unwrap();
        let g = &mut nand.geometry;
        (g.channels, g.chips_per_channel, g.dies_per_chip, g.planes_per_die) = (2, 1, 1, 1);
        (g.blocks_per_plane, g.pages_per_block, g.page_size) = (16, 8, 4096);
        let mut ftl = FtlConfig::default();
        ftl.spare = 0.4;
        let start = if rig.is_formatting() { Ftl::format } else { Ftl::open };
        let (fast, now) = start(rig.nand("nand", || Nand::new(nand.clone()))?, ftl, rig.now())?;
        let slow = rig.device("disk", || Hdd::new(HddConfig::preset("atlas10k").unwrap()))?;
        let start = if rig.is_formatting() { ExtendedDisk::format } else { ExtendedDisk::open };
        let (tier, now) = start(boxed(fast), boxed(slow), extents(16 * KIB, SOON), now)?;
        Ok((boxed(tier), now))
    });
    assert_conforms(subject);
}

#[test]
fn a_buffer_pool_survives_ten_thousand_cuts() {
    ten_thousand_cuts(pool(128 * KIB, MIB), &["checkpoint", "write-back", "promotion", "drain"]);
}

#[test]
fn an_extended_disk_survives_ten_thousand_cuts() {
    let phases = ["checkpoint", "eviction", "demotion", "promotion", "drain", "recovery", "format"];
    let report = ten_thousand_cuts(extended(300 * KIB, MIB, extents(16 * KIB, SOON)), &phases);
    assert!(report.damage_survived > 0 && report.damage_reported > 0, "{report:?}");
}

#[test]
fn extreme_layouts_survive_cuts() {
    for (flash, page_size, extent_size) in
        [(12 * KIB, 4 * KIB, 4 * KIB), (136 * KIB, 512, 1536), (80 * KIB, 16 * KIB, 64 * KIB)]
    {
        let mut config = extents(extent_size, Some(Span::ZERO));
        (config.page_size, config.idle_after) = (page_size, Some(Span::ZERO));
        CrashTest::new(150 * soak_factor()).run(extended(flash, MIB - 512, config)).assert_clean();
    }
    CrashTest::new(150 * soak_factor()).run(pool(4 * KIB, MIB)).assert_clean();
}

#[test]
fn a_page_that_changes_frames_survives_every_cut() {
    let write = |sector, count| Action::Write { sector, count, flags: WriteFlags::NONE };
    let mut config = extents(SECTOR, None);
    config.page_size = SECTOR;
    // The old and the new frame of sector 0 are described by different map sectors.
    let before = [write(0, 47), Action::Flush];
    let trim = Action::Trim { sector: 0, count: 1 };
    let actions = [trim, write(0, 1), Action::Flush, write(50, 2), write(0, 1), Action::Flush];
    let cases = check_every_cut(extended(33 * KIB, MIB, config), 32 * KIB, &before, &actions);
    assert!(cases.as_ref().is_ok_and(|&cases| cases > 30), "{cases:?}");
}

/// Every mode with every policy. Cut-offs and sweeps are spread over them.
fn variants() -> impl Iterator<Item = Caching> {
    (0..9).map(|n| {
        caching(|c| {
            c.mode = [WriteMode::Back, WriteMode::Through, WriteMode::Around][n % 3];
            c.policy = [Replacement::Lru, Replacement::S3Fifo, Replacement::Arc][n / 3];
            c.sequential_cutoff = [0, 1, 5, 6].contains(&n).then_some(12 * KIB);
            c.cutoff_when = if n == 6 { CutoffWhen::Full } else { CutoffWhen::Always };
            c.writeback_batch = [0, 2, 4, 6].contains(&n).then_some(MIB);
        })
    })
}

fn extents_with(extent_size: u64, caching: Caching) -> ExtendedDiskConfig {
    let mut config = extents(extent_size, SOON);
    config.caching = caching;
    config
}

/// A quarter of the suite's sequences and cuts, for one of many variants.
fn conforms_briefly(subject: Subject) {
    let mut suite = Conformance::default();
    (suite.properties.cases, suite.crashes.cuts) =
        (suite.properties.cases / 4, suite.crashes.cuts / 4);
    suite.run(subject).unwrap_or_else(|failure| panic!("{failure}"));
}

#[test]
fn a_buffer_pool_conforms_in_every_mode_with_every_policy() {
    for caching in variants() {
        println!("{caching:?}");
        conforms_briefly(caching_pool(300 * KIB, GIB + SECTOR, caching));
    }
}

#[test]
fn an_extended_disk_conforms_in_every_mode_with_every_policy() {
    for caching in variants() {
        println!("{caching:?}");
        conforms_briefly(extended(300 * KIB, GIB + SECTOR, extents_with(16 * KIB, caching)));
    }
}

#[test]
fn an_extended_disk_may_change_its_mode_at_every_start() {
    let starts = Cell::new(0);
    let mut test = CrashTest::new(600 * soak_factor());
    test.working_set = 512 * KIB;
    let subject: Subject = Box::new(move |rig| {
        let caching = variants().nth(starts.replace(starts.get() + 1) % 9).unwrap();
        extended(300 * KIB, MIB, extents_with(16 * KIB, caching))(rig)
    });
    test.run(subject).assert_clean();
}

#[test]
fn a_direct_write_over_flushed_dirty_pages_survives_every_cut() {
    let write = |sector, count, flags| Action::Write { sector, count, flags };
    let mut config = extents(SECTOR, None);
    (config.page_size, config.caching.sequential_cutoff) = (SECTOR, Some(3 * SECTOR));
    // The direct write cleans sectors 0 and 1, and the short ones then push them out.
    let before = [write(0, 2, WriteFlags::NONE), Action::Flush];
    let short = |sector| write(sector, 2, WriteFlags::NONE);
    for flags in [WriteFlags::NONE, WriteFlags::FUA] {
        let actions = [write(0, 3, flags), short(10), short(20), Action::Flush];
        let subject = extended(10 * KIB, MIB, config.clone());
        let cases = check_every_cut(subject, 16 * KIB, &before, &actions);
        assert!(cases.as_ref().is_ok_and(|&cases| cases > 30), "{cases:?}");
    }
}
