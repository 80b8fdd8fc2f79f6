use tierstack_core::{KIB, Span, WriteFlags};
use tierstack_devices::{Ram, RamConfig};
use tierstack_testkit::{
    Action, Conformance, CrashTest, PropertyTest, Rig, Subject, Violation, assert_conforms,
    check_actions, check_every_cut, medium,
};

use crate::journal::{Bug, Journal};

fn ram() -> tierstack_core::Result<Ram> {
    let mut config = RamConfig::new(256 * KIB);
    config.latency = Span::from_micros(10);
    Ram::new(config)
}

fn journal(bug: Bug) -> impl Subject {
    move |rig: &mut Rig| {
        Journal::start(rig.device("ram", ram)?, bug, rig.is_formatting(), rig.now())
    }
}

const CRASH_BUGS: [Bug; 9] = [
    Bug::SkipsFlush,
    Bug::MetadataBeforeData,
    Bug::DoesNotAwaitFlush,
    Bug::ErasesBeforeCopying,
    Bug::ReusesSlotsEarly,
    Bug::ForgetsTrim,
    Bug::RevivesAfterCut,
    Bug::RevivesAtOnce,
    Bug::IgnoresFua,
];

#[test]
fn a_bare_medium_and_a_correct_layer_conform() {
    assert_conforms(medium(ram));
    assert_conforms(journal(Bug::None));
}

#[test]
fn the_report_shows_where_cuts_landed() {
    let report = CrashTest::new(500).run(journal(Bug::None));
    report.assert_clean();
    assert_eq!((report.cuts, report.phases.values().sum::<u64>()), (500, 500));
    assert!(report.phases["checkpoint"] > 50, "{report:?}");
    assert!(report.io_errors > 0 && report.damage_reported > 0 && report.recovery_max > Span::ZERO);
}

#[test]
fn a_run_of_cuts_catches_each_mistake_and_says_how_to_repeat_it() {
    for bug in CRASH_BUGS.into_iter().chain([Bug::IgnoresDamage, Bug::SwallowsErrors]) {
        let report = Conformance::default().crashes.run(journal(bug));
        let (cuts, violation) =
            report.violations.first().unwrap_or_else(|| panic!("missed {bug:?}"));
        assert!(matches!(violation, Violation::WrongData { .. }), "{bug:?}: {violation}");
        let mut shorter = Conformance::default().crashes;
        shorter.cuts = *cuts;
        assert_eq!(&shorter.run(journal(bug)).violations[0].1, violation, "{bug:?}");
    }
}

#[test]
fn random_sequences_catch_mistakes_and_shrink_them() {
    for bug in [Bug::SkipsFlush, Bug::ForgetsTrim, Bug::RevivesAtOnce, Bug::IgnoresFua] {
        let test = PropertyTest::default();
        let example = test.run(journal(bug)).expect_err("the mistake was missed");
        assert!(example.actions.len() <= 6, "{bug:?}: {example}");
        assert!(example.to_string().contains(&format!("TIERSTACK_SEED={}", test.seed)));
        let again = check_actions(journal(bug), test.working_set, &example.actions);
        assert_eq!(again, Err(example.violation));
    }
}

#[test]
fn the_suite_names_the_sentence_that_is_broken() {
    for (bug, check) in [
        (Bug::NoBoundsCheck, "bounds and alignment"),
        (Bug::Clairvoyant, "no clairvoyance"),
        (Bug::KeepsEvents, "events"),
        (Bug::Spins, "overlap: panicked: one call made"),
    ] {
        let failure = Conformance::default().run(journal(bug)).unwrap_err().to_string();
        assert!(failure.starts_with(check), "{bug:?}: {failure}");
    }
}

#[test]
fn enumeration_covers_every_subset_and_finds_the_one_that_fails() {
    let write = |count| Action::Write { sector: 0, count, flags: WriteFlags::NONE };
    // One cut before the write, and 2^3 outcomes each for a cut inside it and a cut after it.
    assert_eq!(check_every_cut(medium(ram), 4 * KIB, &[], &[write(3)]), Ok(17));

    let (before, actions) = (
        [write(4), Action::Drain],
        [
            Action::Write { sector: 1, count: 2, flags: WriteFlags::NONE },
            Action::Flush,
            Action::Drain,
        ],
    );
    assert!(check_every_cut(journal(Bug::None), 4 * KIB, &before, &actions).unwrap() > 30);
    for bug in [Bug::MetadataBeforeData, Bug::ErasesBeforeCopying] {
        let found = check_every_cut(journal(bug), 4 * KIB, &before, &actions);
        assert!(matches!(found, Err(Violation::WrongData { .. })), "{bug:?}: {found:?}");
    }
    let too_many = check_every_cut(medium(ram), 64 * KIB, &[], &[write(40)]).unwrap_err();
    assert!(too_many.to_string().contains("too many to enumerate"));
}

#[test]
fn a_restart_and_a_cut_catch_recovery_that_builds_on_unflushed_metadata() {
    let found = CrashTest::new(2000).run(journal(Bug::TrustsWhatItReads)).violations;
    println!("{:?}", Vec::from_iter(found.iter().map(|(cuts, _)| cuts)));
    assert!(matches!(found.first(), Some((_, Violation::WrongData { .. }))), "{found:?}");
}
