//! Jobs on a device that takes a millisecond for any request, and any number at once.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use tierstack_core::Op::{Flush, Read, Write};
use tierstack_core::{GIB, MIB, Op, Span, Time};
use tierstack_trace::{Issue, Schedule, Source, Workload};

use super::{generate, source};
use crate::support::assert_warns;

const LATENCY: Span = Span::from_millis(1);

pub(super) struct Course {
    pub(super) issues: Vec<Issue>,
    pub(super) warnings: Vec<String>,
}

impl Course {
    pub(super) fn of(source: &dyn Source, latency: Span) -> Self {
        let (mut schedule, mut issues) = (Schedule::new(source.jobs(), Time::ZERO), Vec::new());
        while let Some(issue) = schedule.next_until(Time::MAX) {
            schedule.complete(issue.job, issue.request.time + latency);
            issues.push(issue);
        }
        assert!(issues.is_sorted_by_key(|issue| issue.request.time));
        assert_eq!(schedule.progress(), 1.0);
        Self { issues, warnings: schedule.warnings() }
    }

    pub(super) fn measured(&self, job: usize) -> impl Iterator<Item = &Issue> {
        self.issues.iter().filter(move |issue| issue.job == job && !issue.is_ramp)
    }

    pub(super) fn millis(&self, job: usize) -> Vec<u64> {
        self.measured(job).map(|issue| issue.request.time.as_nanos() / 1_000_000).collect()
    }

    pub(super) fn count(&self, job: usize, op: Op) -> usize {
        self.measured(job).filter(|issue| issue.request.op == op).count()
    }
}

fn run(spec: &str) -> Course {
    Course::of(&source(spec), LATENCY)
}

#[test]
fn time_and_counts_end_a_job_as_in_fio() {
    for (spec, expected) in [
        ("time_based runtime=2 iodepth=4 size=8k number_ios=1", 8000),
        ("time_based runtime=1m thinktime=999ms", 60),
        ("runtime=50msec", 50),
        ("runtime=1 size=40k", 10),
        ("runtime=1 size=40k loops=3", 30),
        ("runtime=1 number_ios=7", 7),
        ("time_based runtime=100ms ramp_time=1", 100),
        ("ramp_time=1 number_ios=7", 7),
        ("time_based runtime=1 ramp_time=1 rate_iops=3000", 3000),
        ("time_based number_ios=3", 3),
    ] {
        assert_eq!(run(spec).count(0, Read), expected, "{spec}");
    }
    assert_warns(&run("time_based number_ios=3").warnings, "time_based needs runtime");
    let ramped = run("ramp_time=5ms number_ios=2");
    assert_eq!((ramped.issues.len(), ramped.millis(0)), (7, vec![5, 6]));
    let cut = run("write runtime=3ms end_fsync=1");
    assert_eq!([Write, Flush].map(|op| cut.count(0, op)), [3, 1]);
}

#[test]
fn a_rate_is_a_cap_for_each_direction() {
    let counts = |spec: &str| {
        let course = run(&format!("time_based runtime=10 {spec}"));
        [Read, Write].map(|op| course.count(0, op))
    };
    assert_eq!(counts("write bs=128k rate=10m"), [0, 800]);
    // The device allows a thousand a second at this depth.
    assert_eq!(counts("write rate=100m"), [0, 10_000]);
    assert_eq!(counts("randrw rwmixread=90 rate=400k iodepth=2"), [1000, 1000]);
    assert_eq!(counts("randrw rate_iops=30,70"), [300, 700]);
    assert_eq!(counts("randrw rate=,400k"), [9000, 1000]);
    let [random, _] = counts("rate=2m rate_process=poisson iodepth=8");
    assert!(random != 5120 && random.abs_diff(5120) < 250, "{random}");
}

#[test]
fn jobs_wait_for_and_stop_each_other() {
    let course = run("name=a number_ios=2; number_ios=4; wait_for=A number_ios=1; \
                      stonewall number_ios=1; number_ios=1 startdelay=9ms");
    let times: Vec<_> = (0..5).map(|job| course.millis(job)).collect();
    assert_eq!(times, [vec![0, 1], vec![0, 1, 2, 3], vec![2], vec![4], vec![9]]);

    let counts = |scope: &str| {
        let course = run(&format!(
            "number_ios=3 exitall exit_what={scope}; rate=4k number_ios=9; new_group number_ios=9; \
             stonewall number_ios=9"
        ));
        [0, 1, 2, 3].map(|job| course.count(job, Read))
    };
    assert_eq!(counts("group"), [3, 1, 9, 9]);
    assert!(matches!(counts("stonewall"), [3, 1, 3 | 4, 9]));
    assert!(matches!(counts("all"), [3, 1, 3 | 4, 0]));
    assert_warns(&run("iodepth=4; read").warnings, "`job1` ended after 25s, and `job2` ran on");
    assert!(run("numjobs=2").warnings.is_empty());
}

#[test]
fn copies_draw_apart_and_the_first_job_keeps_its_requests() {
    let spec = "randread numjobs=3 size=1m offset_increment=1m number_ios=50";
    let names: Vec<_> = source(spec).jobs().iter().map(|job| job.name().to_owned()).collect();
    assert_eq!(names, ["job1.0", "job1.1", "job1.2"]);
    let course = run(spec);
    let offsets =
        |job| course.measured(job).map(|i| i.request.offset - job as u64 * MIB).collect::<Vec<_>>();
    let alone: Vec<_> =
        generate("randread size=1m number_ios=50").iter().map(|r| r.offset).collect();
    assert!(offsets(0) == alone && offsets(1) != alone && offsets(1) != offsets(2));
    assert!(offsets(2).iter().all(|&offset| offset < MIB));
}

#[test]
fn a_job_whose_time_would_never_pass_is_ended() {
    for spec in
        ["time_based runtime=1 iodepth=8", "ramp_time=1", "rw rate=4k,0 time_based runtime=1"]
    {
        let course = Course::of(&source(&format!("{spec} exitall; rate=8k runtime=5")), Span::ZERO);
        assert_warns(&course.warnings, "job `job1` was ended early");
        assert_eq!(course.count(1, Read), 10, "{spec}");
    }
}

#[test]
fn completions_may_be_told_late() {
    let source = source(
        "randread iodepth=3 runtime=40ms; write rate=1m number_ios=20 fsync=4; \
                         stonewall rate_iops=700 number_ios=9",
    );
    let latency = |issue: &Issue| Span::from_micros(701 + issue.request.offset / 4096 % 997);
    let course = |is_late: bool| {
        let mut schedule = Schedule::new(source.jobs(), Time::ZERO);
        let (mut issues, mut queue) = (Vec::new(), BinaryHeap::new());
        loop {
            let limit = queue.peek().map_or(Time::MAX, |&Reverse((done, _))| done);
            if let Some(issue) = schedule.next_until(limit) {
                queue.push(Reverse((issue.request.time + latency(&issue), issue.job)));
                issues.push(issue);
                if is_late {
                    continue;
                }
            }
            let Some(Reverse((done, job))) = queue.pop() else { return issues };
            schedule.complete(job, done);
        }
    };
    assert!(course(true) == course(false) && course(true).len() > 100);
}

#[test]
fn only_open_loops_can_be_read_as_one_stream() {
    let merged = generate("rate_iops=10 runtime=1; write rate_iops=5 runtime=2 startdelay=50ms");
    assert!(merged.len() == 20 && merged.is_sorted_by_key(|request| request.time));
    for spec in ["read; write", "time_based runtime=1"] {
        let error = source(spec).open().map(drop).unwrap_err().to_string();
        assert!(error.contains("depends on the device"), "{error}");
    }
}

#[test]
fn several_jobs_round_trip_as_text() {
    let [a, b] = ["randread time_based runtime=5s", "write bs=4k,8k"]
        .map(|text| text.parse::<Workload>().unwrap());
    let both = a.beside(b);
    assert_eq!(both.to_string(), "rw=randread,time_based,runtime=5s; rw=write,bs=4k,8k");
    assert_eq!(format!("{both};").parse::<Workload>().unwrap(), both);
    assert_eq!(both.on(GIB, 0).unwrap().jobs().len(), 2);
}
