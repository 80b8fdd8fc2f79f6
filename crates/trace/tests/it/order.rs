//! Time order, merging, selection and repeats.

use std::path::Path;

use tierstack_core::Op::{Read, Write};
use tierstack_core::Span;
use tierstack_support::Rng;
use tierstack_trace::{Source, Trace};

use crate::formats::TEXTS;
use crate::support::{all, assert_refused, assert_warns, open, options, request};

const MICROS: &str = "--format mqsim --time-unit us";

fn times(trace: &Trace) -> Vec<u64> {
    all(trace).iter().map(|request| request.time.as_nanos() / 1000).collect()
}

#[test]
fn any_disorder_is_sorted_stably() {
    // Enough for the sort to merge in two levels.
    let mut rng = Rng::new(1);
    let recorded: Vec<u64> = (0..200_000).map(|_| rng.below(50_000)).collect();
    let text: String = recorded.iter().zip(0..).map(|(t, n)| format!("{t} 0 {n} 1 0\n")).collect();
    let first = recorded.iter().min().unwrap();
    let requests = recorded.iter().zip(0..).map(|(t, n)| request(t - first, Write, n * 512, 512));
    let mut expected: Vec<_> = requests.collect();
    expected.sort_by_key(|request| request.time);
    let trace = open(text, MICROS);
    assert!(all(&trace) == expected);
    assert_warns(&trace.stats().warnings, "all are put in time order");
}

#[test]
fn volumes_are_numbered_in_replay_order() {
    let trace = open("9 7 0 1 0\n5 3 2 1 1\n", MICROS);
    assert_eq!(all(&trace), [request(0, Read, 1024, 512), request(4, Write, 0, 512).on_volume(1)]);
    let names: Vec<_> = trace.stats().volumes.iter().map(|volume| &volume.name).collect();
    assert_eq!(names, ["3", "7"]);
}

#[test]
fn jumps_of_decades_are_closed_but_stay_in_the_totals() {
    let text = "1500000000000000 0 0 1 0\n0 0 0 1 0\n1500000000000007 0 0 1 0\n";
    let trace = open(text, MICROS);
    assert_eq!(times(&trace), [0, 0, 7]);
    assert_eq!(trace.stats().duration, Span::from_micros(1_500_000_000_000_007));
    assert_warns(&trace.stats().warnings, "more than a year in the clock: 1");
}

#[test]
fn devices_windows_and_repeats() {
    let text: String = (0..5000).map(|n| format!("{} {} {n} 1 0\n", 70 + n * 10, n % 2)).collect();
    let with = |flags: &str| open(&text, &format!("{MICROS} {flags}"));
    let trace = with("--device 1 --from 40ms --until 40060us --repeat 2");
    assert_eq!(times(&trace), [0, 20, 40, 60, 80, 100]);
    assert_eq!(all(&trace)[3], request(60, Write, 4001 * 512, 512));
    let stats = trace.stats();
    assert_eq!(
        (stats.writes, stats.duration, trace.len_hint()),
        (6, Span::from_micros(100), Some(6))
    );
    assert_eq!(times(&with("--repeat 3")), (0..15_000).map(|n| n * 10).collect::<Vec<_>>());
    assert_refused(&text, "--format mqsim --device 2", "no device is called `2`; there are: 0 1");
    assert_refused(&text, "--format mqsim --from 1s", "no request lies between");
    assert_refused(&text, "--format mqsim --from 1s --until 1s", "--until must be later");
    for device in ["1", "WEB_1"] {
        let msr = open(TEXTS[0].2, &format!("--device {device}"));
        assert_eq!(all(&msr), [request(0, Read, 512, 1024)]);
    }
}

#[test]
fn reading_stops_after_the_window_of_a_trace_in_order() {
    let lines = |times: std::ops::Range<u64>| -> String {
        times.map(|time| format!("{time} {} 0 1 0\n", time % 2)).collect()
    };
    let until = format!("{MICROS} --until 3us");
    // Under --skip-bad, only a line that is never reached gives no warning of its own.
    let long = open(lines(0..80_000) + "junk\n", &format!("{until} --skip-bad"));
    assert_eq!((times(&long), long.stats().warnings.len()), (vec![0, 1, 2], 1));
    assert_warns(&long.stats().warnings, "the rest is not read");

    let cut_short = lines(0..9) + "9 0";
    assert_eq!(times(&open(&cut_short, &format!("{until} --repeat 2"))), [0, 1, 2, 3, 4, 5]);
    assert_eq!(times(&open(&cut_short, &format!("{until} --device 1"))), [0, 2]);
    assert_refused(&cut_short, &format!("{MICROS} --until 9us"), "line 10");
    let events = "8,0 0 1 0.0 1 D W 0 + 1 [a]\n8,0 0 2 2.0 1 D W 0 + 1 [a]\n8,0 0 3 2.5";
    assert_eq!(open(events, "--until 1s").stats().writes, 1);

    let straggler = lines(0..50_000) + &lines(1..2);
    assert_eq!(times(&open(straggler, &until)), [0, 1, 1, 2]);
    let disordered = [lines(1..2), lines(0..80_000), lines(2..3)].concat();
    assert_eq!(times(&open(disordered, &until)), [0, 1, 1, 2, 2]);
}

#[test]
fn files_merge_by_time() {
    let folder = tempfile::tempdir().unwrap();
    let file = |name: &str, text: &str| {
        std::fs::write(folder.path().join(name), text).unwrap();
        folder.path().join(name)
    };
    let a = file("a", "0,0,512,w,1.000001\n0,0,512,w,1.000004\n");
    let b = file("b", "1;0;512;r;1,000002\n1;0;512;r;1,000009\n");
    let merged = Trace::open([&a, &file("empty", ""), &b], options("")).unwrap();
    assert_eq!((times(&merged), merged.stats().warnings.len()), (vec![0, 1, 3, 8], 0));

    let refusal = |paths: &[&Path]| Trace::open(paths, options("")).unwrap_err().to_string();
    assert!(refusal(&[&a, &file("c", TEXTS[0].2)]).contains("shares no clock"));
    assert!(refusal(&[&folder.path().join("missing")]).contains("missing: "));
    assert!(refusal(&[folder.path()]).contains("directory"));
    #[cfg(unix)]
    assert!(refusal(&[Path::new("/dev/null")]).contains("a device, not a trace"));
    assert!(refusal(&[]).contains("no trace file"));
}
