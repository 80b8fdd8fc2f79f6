use std::num::NonZeroU32;

use tierstack_core::{MIB, Op, Span, Time};
use tierstack_replay::{CsvLog, Replay};
use tierstack_trace::Request;

use crate::{ram, replay, request};

/// Four writes of 10 us each, 20 us apart.
fn writes() -> Vec<Request> {
    (0..4).map(|n| request(n * 20, Op::Write, 0, 5120)).collect()
}

fn arrivals_and_latencies(set: impl FnOnce(&mut Replay)) -> Vec<(f64, f64)> {
    let (_, log) = replay(MIB, &writes(), set).unwrap();
    log.iter().map(|done| (done.arrival.as_micros_f64(), done.latency.as_micros_f64())).collect()
}

#[test]
fn open_loop_follows_the_times_and_counts_queueing() {
    assert_eq!(arrivals_and_latencies(|_| {}), [(0., 10.), (20., 10.), (40., 10.), (60., 10.)]);
    assert_eq!(
        arrivals_and_latencies(|r| r.speed = 4.0),
        [(0., 10.), (5., 15.), (10., 20.), (15., 25.)]
    );
}

#[test]
fn closed_loop_keeps_its_depth() {
    let found = arrivals_and_latencies(|r| r.queue_depth = NonZeroU32::new(2));
    assert_eq!(found, [(0., 10.), (0., 20.), (10., 20.), (20., 20.)]);
}

#[test]
fn the_log_has_every_kind_of_request_and_the_figures_only_the_measured_ones() {
    let requests = vec![
        request(0, Op::Read, 1024, 1024),
        request(10, Op::Write, 100, 500),
        request(20, Op::Trim, 0, 512),
        request(30, Op::Flush, 0, 0),
    ];
    let mut log = CsvLog::new(Vec::new()).unwrap();
    let report =
        Replay::default().run_observed(&mut ram(MIB), Time::ZERO, &requests, &mut log).unwrap();
    let expected = "arrival_ns,op,offset,size,latency_ns\n0,read,1024,1024,2000\n\
                    10000,write,0,1024,2000\n20000,trim,0,512,0\n30000,flush,0,0,0\n";
    assert_eq!(String::from_utf8(log.finish().unwrap()).unwrap(), expected);
    assert_eq!((report.requests(), report.writes.bytes, report.flushes.count), (2, 500, 1));
    assert_eq!(
        (report.precondition.duration, report.duration),
        (Span::from_micros(2), Span::from_micros(30))
    );
    assert_eq!(report.warnings, ["1 requests were rounded to whole sectors"]);
}

#[test]
fn impossible_settings_are_refused() {
    type Change = fn(&mut Replay);
    let cases: [(Change, &str); _] = [
        (|r| r.speed = 0.0, "--speed must be"),
        (|r| r.speed = f64::NAN, "--speed must be"),
        (|r| r.speed = 1e-300, "outlasts virtual time"),
        (|r| r.occupancy = 2.0, "--occupancy must be"),
        (|r| r.occupancy = 0.5, "needs --precondition"),
        (|r| r.queue_depth = NonZeroU32::new(u32::MAX), "queue depth must be"),
        (|r| r.memory_limit = Some(100), "needs about 5KiB of memory"),
    ];
    for (change, expected) in cases {
        let error = replay(MIB, &writes(), change).unwrap_err();
        assert!(error.is_bad_input() && error.to_string().contains(expected), "{error}");
    }
}
