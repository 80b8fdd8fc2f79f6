use tierstack_array::{Array, ArrayConfig, Failure, Journaling, Level};
use tierstack_core::{BlockDevice, Durability, ErrorKind, KIB, Result, Span};
use tierstack_support::Rng;
use tierstack_testkit::{Conformance, CrashReport, CrashTest, FaultyDevice, Rig, Subject};

use crate::{Ailment, Frail, ram, small};

const WORKING_SET: u64 = 256 * KIB;

fn media(rig: &mut Rig, count: usize) -> Result<Vec<FaultyDevice>> {
    (0..count).map(|member| rig.device(&member.to_string(), || ram(512 * KIB))).collect()
}

/// About as large as the working set, so that a rebuild is mostly inside that.
fn config(level: Level, members: usize) -> ArrayConfig {
    let mut config = small(level);
    config.member_size = Some(320 * KIB / level.data_members(members) as u64);
    (config.journal_size, config.rebuild_step) = (Some(64 * KIB), 6 * KIB);
    config
}

fn subject(members: usize, config: ArrayConfig) -> impl Subject {
    move |rig: &mut Rig| {
        let start = if rig.is_formatting() { Array::format } else { Array::open };
        start(media(rig, members)?, config.clone(), rig.now())
    }
}

fn failing(mut config: ArrayConfig, member: usize, is_replaced: bool) -> ArrayConfig {
    let mut failure = Failure::new(member, Span::from_millis(30));
    failure.replace_after = is_replaced.then_some(Span::from_millis(20));
    config.failure = Some(failure);
    config
}

fn journaling(mut config: ArrayConfig, journal: Journaling) -> ArrayConfig {
    config.journal = journal;
    config
}

fn cuts() -> CrashTest {
    let mut test = Conformance::default().crashes;
    test.working_set = WORKING_SET;
    test
}

fn conforms(subject: impl Subject) {
    let mut suite = Conformance::default();
    (suite.crashes, suite.properties.cases) = (cuts(), suite.properties.cases / 4);
    suite.run(subject).unwrap_or_else(|failure| panic!("{failure}"));
}

#[track_caller]
fn assert_cut_in(report: &CrashReport, phases: &[&str]) {
    report.assert_clean();
    assert_eq!(report.lost_sectors, 0);
    for phase in phases {
        assert!(report.phases.contains_key(phase), "no cut in `{phase}`: {:?}", report.phases);
    }
}

#[test]
fn a_stripe_conforms() {
    conforms(subject(3, config(Level::Stripe, 3)));
}

#[test]
fn a_mirror_conforms() {
    conforms(subject(2, config(Level::Mirror, 2)));
}

#[test]
fn parity_conforms() {
    conforms(subject(5, config(Level::Parity, 5)));
}

#[test]
fn a_mirror_conforms_while_it_fails_and_is_rebuilt() {
    conforms(subject(3, failing(config(Level::Mirror, 3), 0, true)));
}

#[test]
fn parity_conforms_while_it_fails_and_is_rebuilt() {
    conforms(subject(4, failing(config(Level::Parity, 4), 1, true)));
}

#[test]
fn cuts_reach_every_phase() {
    let report = cuts().run(subject(2, failing(config(Level::Mirror, 2), 0, true)));
    assert_cut_in(&report, &["write intent", "resync", "rebuild", "array commit"]);
    let report = cuts().run(subject(3, failing(config(Level::Parity, 3), 2, true)));
    assert_cut_in(&report, &["journal", "rebuild", "array commit"]);
}

#[test]
fn the_journal_closes_the_write_hole_that_parity_has_without_it() {
    let degraded = failing(config(Level::Parity, 4), 0, false);
    assert_cut_in(&cuts().run(subject(4, degraded.clone())), &["journal"]);

    let holed = subject(4, journaling(degraded, Journaling::Off));
    assert_eq!(holed(&mut Rig::new()).unwrap().0.info().durability, Durability::Unprotected);
    let mut test = CrashTest::new(40);
    (test.working_set, test.io_errors, test.damage) = (WORKING_SET, false, false);
    let report = test.run(holed);
    assert!(report.violations.is_empty() && report.lossy_cuts > 0, "{report:?}");
}

/// Each start finds one member dead, unless the array refuses to do without it.
#[test]
fn any_member_may_be_lost_together_with_the_power() {
    for journal in [Journaling::Always, Journaling::Degraded] {
        let config = journaling(config(Level::Parity, 4), journal);
        let losses = std::cell::Cell::new(0);
        let report = cuts().run(|rig: &mut Rig| {
            let now = rig.now();
            let mut frail = || media(rig, 4).map(|m| m.into_iter().map(Frail::new).collect());
            let (lame, whole): (Vec<_>, _) = (frail()?, frail()?);
            if rig.is_formatting() {
                return Array::format(whole, config.clone(), now);
            }
            lame[Rng::new(now.as_nanos()).below(4) as usize].suffer(Ailment::Dead);
            match Array::open(lame, config.clone(), now) {
                Err(error) if error.kind() == ErrorKind::Mismatch => {
                    Array::open(whole, config.clone(), now)
                }
                opened => opened.inspect(|_| losses.set(losses.get() + 1)),
            }
        });
        assert_cut_in(&report, &["journal"]);
        assert!(losses.get() > report.cuts / 10, "{journal:?}: {} losses", losses.get());
    }
}
