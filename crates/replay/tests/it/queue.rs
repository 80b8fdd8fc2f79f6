//! Replay through a queue, on a device that takes one request at a time and 10 us for it.

use std::num::NonZeroU32;

use tierstack_core::{MIB, Op, QueueOrder, Queueing, Span, Time};
use tierstack_devices::Ram;
use tierstack_replay::queue::{Candidate, Fifo, QueuePolicy, Queued};
use tierstack_replay::{Completion, Fit, Precondition, Replay, Report, Warmup};
use tierstack_support::Rng;
use tierstack_trace::{Request, Source, Workload};

use crate::{Recorder, ram, replay, request};

const LEN: u64 = 5120;

fn queued(order: QueueOrder, max_wait: Span) -> Queued<Ram> {
    let mut queueing = Queueing::new(NonZeroU32::new(8).unwrap(), order);
    queueing.max_wait = max_wait;
    Queued::new(ram(MIB), queueing, Some(NonZeroU32::MIN)).unwrap()
}

fn through(
    order: QueueOrder,
    source: &dyn Source,
    set: impl FnOnce(&mut Replay),
) -> (Report, Vec<Completion>) {
    let (mut replay, mut recorder) = (Replay::default(), Recorder::default());
    replay.verify = true;
    set(&mut replay);
    let report =
        replay.run_observed(&mut queued(order, Span::MAX), Time::ZERO, source, &mut recorder);
    (report.unwrap(), recorder.0)
}

fn times(log: &[Completion]) -> Vec<(f64, f64)> {
    log.iter().map(|done| (done.arrival.as_micros_f64(), done.latency.as_micros_f64())).collect()
}

/// Reads that come 1 us apart.
fn reads() -> Vec<Request> {
    [1, 9, 5, 3]
        .into_iter()
        .zip(0..)
        .map(|(place, n)| request(n, Op::Read, place * LEN, LEN))
        .collect()
}

#[test]
fn an_open_loop_counts_the_wait_and_tells_in_order_of_arrival() {
    let (report, log) = through(QueueOrder::Elevator, &reads(), |_| {});
    assert_eq!(times(&log), [(0., 10.), (1., 39.), (2., 28.), (3., 17.)]);
    assert_eq!(report.duration, Span::from_micros(40));
}

#[test]
fn a_closed_loop_follows_the_completions() {
    let (_, log) = through(QueueOrder::Elevator, &reads(), |r| r.queue_depth = NonZeroU32::new(2));
    assert_eq!(times(&log), [(0., 10.), (0., 30.), (10., 10.), (20., 20.)]);
}

#[test]
fn in_order_of_arrival_a_queue_changes_no_figure() {
    for (text, warmup) in [
        ("randrw number_ios=1500 iodepth=5", 0),
        ("randrw number_ios=1500 iodepth=700", 0),
        ("randrw number_ios=1500 iodepth=5", 100),
        ("randrw number_ios=300 thinktime=30us", 0),
        ("randwrite number_ios=1500 rate_iops=400000", 0),
        ("randread iodepth=3 time_based runtime=4ms ramp_time=1ms; write rate=90m runtime=2ms", 0),
        ("randread iodepth=600 number_ios=900; randwrite number_ios=50 stonewall", 0),
    ] {
        let source = text.parse::<Workload>().unwrap().on(MIB, 1).unwrap();
        let set = |replay: &mut Replay| replay.warmup = Warmup::Requests(warmup);
        let (plain, expected) = replay(MIB, &source, set).unwrap();
        let (report, found) = through(QueueOrder::Fifo, &source, set);
        assert!(found == expected && found.len() >= 300, "{text}");
        assert_eq!(report.duration, plain.duration, "{text}");
    }
}

#[test]
fn an_overloaded_trace_that_wraps_is_served_whole() {
    let mut rng = Rng::new(1);
    let ops = [Op::Read, Op::Read, Op::Read, Op::Write, Op::Write, Op::Trim, Op::Flush];
    let mut next = |n| request(n, ops[rng.below(7) as usize], rng.below(16_384) * 512, 20 * LEN);
    let requests: Vec<_> = (0..2000).map(&mut next).collect();
    let (report, log) = through(QueueOrder::Elevator, &requests, |replay| replay.fit = Fit::Wrap);
    assert!(log.iter().map(|done| done.arrival).eq((0..2000).map(Span::from_micros)));
    assert!(!log.is_sorted_by_key(|done| done.arrival + done.latency));
    assert!(report.verified_bytes >= Some(report.reads.bytes));
}

#[derive(Debug)]
struct Youngest;

impl QueuePolicy for Youngest {
    fn choose(&mut self, ready: &[Candidate]) -> usize {
        ready.len() - 1
    }
}

#[test]
fn a_policy_of_ones_own_needs_a_queue_and_is_overruled_aloud() {
    let mut replay = Replay::default();
    replay.precondition = Precondition::None;
    let run = |max_wait| {
        let (mut device, mut log) = (queued(QueueOrder::Fifo, max_wait), Recorder::default());
        let report = replay.run_with_policy(&mut device, Time::ZERO, &reads(), &mut log, Youngest);
        (times(&log.0), report.unwrap().warnings)
    };
    assert_eq!(run(Span::MAX), (vec![(0., 10.), (1., 39.), (2., 28.), (3., 17.)], vec![]));
    let (found, warnings) = run(Span::from_micros(5));
    assert_eq!(found, [(0., 10.), (1., 19.), (2., 28.), (3., 37.)]);
    assert!(warnings[0].starts_with("3 of 4 requests reached the queue's longest wait (5us)"));

    let refused =
        replay.run_with_policy(&mut ram(MIB), Time::ZERO, &reads(), (), Fifo).unwrap_err();
    assert!(refused.is_bad_input() && refused.to_string().contains("needs a queue"));
}
