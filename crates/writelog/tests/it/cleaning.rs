use tierstack_core::{BlockDevice, Event, KIB, MIB, Payload, Span, Time, WriteFlags};
use tierstack_devices::{Ram, RamConfig};
use tierstack_support::Stamp;
use tierstack_testkit::Rig;
use tierstack_writelog::{
    Candidate, Candidates, Cleaner, LeastLive, Oldest, VictimPolicy, WriteLog,
};

use crate::{BLOCK, Host, config, paper, ram};

/// Blocks in a segment, and the watermarks of a log of 8 MiB in segments.
const PER_SEGMENT: u64 = 15;
const HIGH: u64 = 56;
const LOW: u64 = 47;

#[test]
fn a_segment_goes_home_by_one_read_and_merged_writes_of_its_live_data() {
    let mut host = Host::of_log(ram(MIB), ram(MIB), config(|_| {}));
    for (block, stamp) in [(7, 1), (2, 1), (5, 1), (6, 1), (1, 1), (6, 2)] {
        host.write(block * BLOCK, Stamp(stamp).payload(block * BLOCK, BLOCK));
    }
    assert_eq!(host.count("slow", "writes"), 0);
    host.notify(Event::Drain);
    assert_eq!(host.count("fast", "reads"), 1);
    assert_eq!(host.count("slow", "writes"), 2);
    assert_eq!(host.count("slow", "bytes_written"), 5 * BLOCK);
    assert_eq!(host.read(6 * BLOCK, BLOCK), Stamp(2).payload(6 * BLOCK, BLOCK));
}

#[test]
fn the_blocking_cleaner_holds_one_write_from_watermark_to_watermark() {
    let mut host = paper(|c| c.cleaner = Cleaner::Blocking);
    let slowest = (0..HIGH * PER_SEGMENT).map(|_| host.write_anywhere()).max().unwrap();
    assert_eq!((host.count("slow", "writes"), host.figure("segments_used")), (0, HIGH));
    let blocked = host.write_anywhere();
    assert_eq!((host.figure("stalls"), host.figure("segments_used")), (1, LOW + 1));
    assert!(blocked > slowest * 100, "{blocked} against {slowest}");
}

#[test]
fn the_background_cleaner_holds_up_no_write_and_a_read_for_one_step() {
    let mut host = paper(|c| c.idle_after = None);
    for _ in 0..3000 {
        let (write, offset) = (host.write_anywhere(), host.random_block());
        let read = host.issue(|log, now| log.read(now, offset, BLOCK).unwrap().1);
        assert!(write < Span::from_millis(10) && read < Span::from_millis(50), "{write} {read}");
        host.idle(Span::from_millis(20));
    }
    assert!(host.figure("segments_cleaned") > 100);
    assert_eq!(host.figure("stalls"), 0);
}

#[test]
fn idle_time_brings_the_log_down_to_the_low_watermark() {
    let mut host = paper(|_| {});
    (0..(HIGH - 1) * PER_SEGMENT).for_each(|_| _ = host.write_anywhere());
    host.idle(Span::from_millis(99));
    assert_eq!(host.count("fast", "reads"), 0);
    // A request stops the cleaner, and it waits for idle time again.
    host.idle(Span::from_millis(100));
    host.read(0, BLOCK);
    let written = host.count("slow", "writes");
    host.idle(Span::from_millis(99));
    assert!(written > 0 && written == host.count("slow", "writes"), "{written}");
    host.idle(Span::from_secs(3600));
    assert_eq!(host.figure("segments_used"), LOW);
}

/// The bytes that go home when nine writes in ten are to a few blocks, in phases.
fn cleaned_by(victim: Box<dyn VictimPolicy>) -> u64 {
    let mut host = Host::of_log(ram(4 * MIB), ram(64 * MIB), config(|c| c.victim = victim));
    for index in 0..20_000 {
        let block = if index % 1000 < 100 { 100 + index % 1000 } else { host.rng.below(20) };
        host.write(block * BLOCK, Payload::zeroes(BLOCK));
    }
    host.notify(Event::Drain);
    host.figure("bytes_cleaned")
}

#[test]
fn least_live_leaves_cold_data_in_the_log() {
    let (oldest, least_live) = (cleaned_by(Box::new(Oldest)), cleaned_by(Box::new(LeastLive)));
    assert_eq!(least_live, 120 * BLOCK);
    assert!(oldest >= 2000 * BLOCK, "{oldest}");
}

#[test]
fn a_policy_that_repeats_old_answers_does_no_harm() {
    #[derive(Debug, Default)]
    struct Stuck(Vec<Candidate>);

    impl VictimPolicy for Stuck {
        fn choose(&mut self, candidates: &Candidates<'_>, _: usize) -> Vec<Candidate> {
            self.0.extend(candidates.iter().take(usize::from(self.0.is_empty())));
            self.0.repeat(100)
        }
    }

    assert_eq!(cleaned_by(Box::new(Stuck::default())), cleaned_by(Box::new(Oldest)));
}

#[test]
fn a_trim_during_a_batch_is_not_undone_by_the_clean_buffer() {
    let mut host = paper(|c| c.low_watermark = 0.0);
    let blocks = || (0..10).map(|block| block * MIB);
    blocks().for_each(|offset| _ = host.write(offset, Stamp(1).payload(offset, BLOCK)));
    host.idle(Span::from_millis(115));
    assert!((1..9).contains(&host.count("slow", "writes")));
    host.issue(|log, now| log.trim(now, 9 * MIB + KIB, KIB).unwrap());
    host.notify(Event::Drain);
    let expected = Stamp(1).payload(9 * MIB, BLOCK).patched(KIB, Payload::zeroes(KIB));
    assert_eq!(host.read(9 * MIB, BLOCK), expected);
}

#[test]
fn logged_data_outlasts_a_failed_trim_at_any_step_of_its_cleaning() {
    let data = Stamp(1).payload(0, 64 * KIB);
    let mut failures = 0;
    for (pause, attempt) in (0..80).flat_map(|pause| (0..4).map(move |attempt| (pause, attempt))) {
        let mut rig = Rig::new();
        let [fast, mut slow] = ["fast", "slow"].map(|name| {
            let mut config = RamConfig::new(MIB);
            config.latency = Span::from_micros(100);
            rig.device(name, || Ram::new(config)).unwrap()
        });
        // The number of operations so far decides whether a failed one has its effect.
        (0..attempt).for_each(|_| drop(slow.read(Time::ZERO, 0, 512)));
        let config = config(|c| (c.low_watermark, c.idle_after) = (0.0, Some(Span::ZERO)));
        let (mut log, now) = WriteLog::format(fast, slow, config, Time::ZERO).unwrap();
        let now = log.write(now, 0, data.clone(), WriteFlags::FUA).unwrap();
        let now = now + Span::from_micros(10 * pause);
        log.advance(now).unwrap();
        rig.fail_after(0);
        failures += u32::from(log.trim(now, 0, 64 * KIB).is_err());
        let shown = log.read(now, 0, 64 * KIB).unwrap().0;
        let drained = log.notify(now, Event::Drain).unwrap();
        assert!(log.read(drained, 0, 64 * KIB).unwrap().0 == shown, "after {pause}0 us");
    }
    assert_eq!(failures, 320);
}
