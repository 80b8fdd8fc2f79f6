use std::num::NonZeroU32;

use tierstack_core::{KIB, MIB, Op, Span, Time};
use tierstack_devices::{Ram, RamConfig};
use tierstack_replay::{Completion, Fit, Precondition, Replay, ReplayError, Report, Warmup};
use tierstack_trace::Workload;

use crate::{replay, request};

/// A request of 4 KiB takes 8 us.
fn try_run(
    spec: &str,
    set: impl FnOnce(&mut Replay),
) -> Result<(Report, Vec<Completion>), ReplayError> {
    replay(4 * MIB, &spec.parse::<Workload>()?.on(4 * MIB, 1)?, set)
}

fn run(spec: &str) -> (Report, Vec<Completion>) {
    try_run(spec, |_| {}).unwrap()
}

fn micros(count: u64) -> Span {
    Span::from_micros(count)
}

#[test]
fn jobs_share_the_device_in_order_of_time_and_have_their_own_figures() {
    let (report, log) = run("randread iodepth=3 runtime=8ms; write name=log bs=8k runtime=8ms");
    assert!(log.is_sorted_by_key(|done| done.issued));
    // A round is three reads and one write of twice the size: 40 us.
    let [reader, writer] = &report.jobs[..] else { panic!("{:?}", report.jobs) };
    assert_eq!((&*reader.name, &*writer.name), ("job1", "log"));
    assert!(reader.reads.count.abs_diff(600) <= 3 && writer.writes.count.abs_diff(200) <= 1);
    assert_eq!((reader.writes.count, writer.reads.count), (0, 0));
    assert_eq!([reader, writer].map(|job| job.latency().max()), [micros(40); 2]);
    assert_eq!(report.requests(), reader.requests() + writer.requests());
    assert_eq!(log.iter().filter(|done| done.job == 1).count() as u64, writer.requests());
}

#[test]
fn a_schedule_issues_a_lone_job_just_as_its_stream_is_issued() {
    type Change = fn(&mut Replay);
    let changes: [Change; 4] = [
        |_| {},
        |r| r.speed = 3.0,
        |r| r.queue_depth = NonZeroU32::new(5),
        |r| r.fit = Fit::Compact,
    ];
    for spec in [
        "randrw iodepth=4 fsync=3 end_fsync=1",
        "randtrimwrite bsrange=4k-16k thinktime=7",
        "randrw rate_iops=90000 rate_process=poisson",
        "rw iodepth=2 thinktime=50 thinktime_blocks=4",
    ] {
        for change in changes {
            let [plain, scheduled] = ["", "runtime=1h"]
                .map(|limit| try_run(&format!("{spec} number_ios=200 {limit}"), change).unwrap());
            assert_eq!(plain.1, scheduled.1, "{spec}");
            assert_eq!(
                (plain.0.duration, plain.0.metrics),
                (scheduled.0.duration, scheduled.0.metrics)
            );
        }
    }
}

#[test]
fn a_warm_up_is_served_but_in_no_figure() {
    let mut requests: Vec<_> = (0..10).map(|n| request(n * 20, Op::Write, 0, 5120)).collect();
    requests.insert(1, request(10, Op::Flush, 0, 0));
    for (warmup, start) in [("4", 80), ("70us", 70)] {
        let (report, log) = replay(MIB, &requests, |r| r.warmup = warmup.parse().unwrap()).unwrap();
        assert_eq!((report.requests(), report.flushes.count, log.len()), (6, 0, 6));
        assert_eq!((report.duration, log[0].arrival), (micros(190 - start), micros(80 - start)));
        assert_eq!(
            (report.warmup.unwrap().duration, &*report.jobs[0].name),
            (micros(start), "trace")
        );
    }
    for warmup in [Warmup::Requests(10), Warmup::Time(micros(181))] {
        let error = replay(MIB, &requests, |r| r.warmup = warmup).unwrap_err();
        assert!(error.is_bad_input() && error.to_string().contains("has 10 requests in 190us"));
    }
    assert!("5m".parse::<Warmup>().is_err());
}

#[test]
fn ramps_and_idle_ends_are_accounted_for() {
    let (rated, _) = run("write rate=4k time_based runtime=10 ramp_time=3");
    assert_eq!((rated.requests(), rated.duration), (10, Span::from_secs(10)));
    assert_eq!((rated.warmup.unwrap().duration, rated.warnings), (Span::from_secs(3), vec![]));

    let stage = "write rate=4k time_based runtime=2 ramp_time=1 stonewall";
    let (staged, _) = run(&format!("{stage}; {stage}"));
    assert_eq!((staged.requests(), staged.duration), (4, Span::from_secs(4)));
    assert_eq!(staged.jobs[1].start, Span::from_secs(3));
    assert!(staged.warnings[0].contains("include 1 requests of jobs that were in their ramp_time"));

    let (faster, _) = try_run("write rate=4k time_based runtime=10", |r| r.speed = 2.0).unwrap();
    assert_eq!((faster.requests(), faster.warnings), (20, vec![]));
}

#[test]
fn a_queue_that_is_carried_over_does_not_lower_the_throughput() {
    for (spec, warmup) in [
        ("write iodepth=100 time_based runtime=4ms ramp_time=2ms", "0"),
        ("write iodepth=100 number_ios=800", "300"),
        ("write rate_iops=1000000 number_ios=800", "300us"),
    ] {
        let (report, _) = try_run(spec, |r| r.warmup = warmup.parse().unwrap()).unwrap();
        assert_eq!((report.requests(), report.duration), (500, micros(4000)), "{spec}");
    }
}

#[test]
fn all_that_a_job_may_read_first_is_written_first() {
    for (spec, bytes) in [
        ("randread time_based runtime=1ms offset=1m size=2m", 2 * MIB),
        ("read rate=40k time_based runtime=1", 40 * KIB),
        ("randwrite time_based runtime=1ms", 0),
        ("write number_ios=4; read number_ios=6", 24 * KIB),
        ("write number_ios=4; stonewall read number_ios=6", 8 * KIB),
        ("write offset=1m size=1m io_size=1m; stonewall randread time_based runtime=1ms", 3 * MIB),
        ("write number_ios=4 runtime=1us; stonewall read number_ios=6", 24 * KIB),
    ] {
        assert_eq!(run(spec).0.precondition.duration, micros(bytes / 512), "{spec}");
    }
    let half = |r: &mut Replay| (r.precondition, r.occupancy) = (Precondition::Fill, 0.5);
    let warnings = |spec| try_run(spec, half).unwrap().0.warnings;
    assert!(warnings("time_based runtime=1ms")[0].contains("beyond --occupancy"));
    assert!(warnings("time_based runtime=1ms size=50%").is_empty());
}

#[test]
fn patterns_that_outgrow_the_memory_stop_a_job_that_time_ends() {
    let limited = |spec| try_run(spec, |r| r.memory_limit = Some(MIB));
    assert!(limited("write time_based runtime=1ms").is_ok());
    assert!(limited("write time_based runtime=10ms size=512k").is_ok());
    assert!(matches!(limited("write time_based runtime=10ms"), Err(ReplayError::TooLarge { .. })));
}

#[test]
fn a_device_that_takes_no_time_ends_a_time_based_job() {
    let mut config = RamConfig::new(MIB);
    (config.latency, config.rate) = (Span::ZERO, None);
    let run = |spec: &str| {
        let source = spec.parse::<Workload>().unwrap().on(MIB, 0).unwrap();
        Replay::default().run(&mut Ram::new(config.clone()).unwrap(), Time::ZERO, &source)
    };
    let report = run("time_based runtime=1h").unwrap();
    assert!(report.duration == Span::ZERO && report.warnings[0].contains("took no virtual time"));
    let error = run("time_based runtime=1h ramp_time=1").unwrap_err().to_string();
    assert!(error.contains("nothing to measure") && error.contains("took no virtual time"));
}
