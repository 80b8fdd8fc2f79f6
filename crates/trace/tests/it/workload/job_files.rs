//! Job files mean what they mean to fio.

use std::fs;

use tierstack_core::Op::{Flush, Read, Write};
use tierstack_core::{GIB, MIB, Span};
use tierstack_trace::{Source, TraceError, Workload};

use super::schedule::Course;
use crate::support::assert_warns;

/// Reads the first of `files`, in which `|` ends a line.
fn load(files: &[(&str, &[u8])]) -> Result<Workload, TraceError> {
    let folder = tempfile::tempdir().unwrap();
    for (name, bytes) in files {
        let bytes: Vec<u8> = bytes.iter().map(|&b| if b == b'|' { b'\n' } else { b }).collect();
        fs::write(folder.path().join(name), bytes).unwrap();
    }
    Workload::load(folder.path().join(files[0].0).to_str().unwrap())
}

fn source(text: &str) -> impl Source + use<> {
    load(&[("a.fio", text.as_bytes())]).unwrap().on(GIB, 1).unwrap()
}

fn course(source: &dyn Source) -> Course {
    Course::of(source, Span::from_millis(1))
}

fn run(text: &str) -> Course {
    course(&source(text))
}

fn regions(text: &str) -> Vec<(u64, u64)> {
    let source = source(text);
    let regions = source.jobs().iter().map(|job| job.forecast().region);
    regions.map(|region| (region.start / MIB, region.end / MIB)).collect()
}

#[test]
fn globals_reach_the_later_jobs_and_stonewalls_part_them() {
    let text = "; Two phases.|[global]|ioengine=libaio|name=unused|size=16k # each|filename=f|\
                [First one]|rw=write|iodepth=2|[global]|bs = 8K|\
                [b]|  stonewall ; waits|name=second|[c]|numjobs=2|loops=2";
    let names: Vec<_> = source(text).jobs().iter().map(|job| job.name().to_owned()).collect();
    assert_eq!(names, ["First one", "second", "c.0", "c.1"]);
    let course = run(text);
    let times = [0, 1, 3].map(|job| course.millis(job));
    assert_eq!(times, [vec![0, 0, 1, 1], vec![2, 3], vec![2, 3, 4, 5]]);
    assert_eq!((course.count(0, Write), course.warnings), (4, vec![]));
}

#[test]
fn files_read_alike_however_they_were_saved() {
    let text = "# 4 µs\n[a]\nrw=randrw\nsize=64k\n";
    let utf16 = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin: Vec<u8> = text.chars().map(|c| c as u8).collect();
    let windows = format!("\u{feff}{}\r\n\u{1a}", text.replace('\n', " \t\r\n\r\n")).into();
    for bytes in
        [utf16, latin, windows, text.replace('\n', "\r").into(), text.to_uppercase().into()]
    {
        let source = load(&[("a", &bytes)]).unwrap().on(GIB, 1).unwrap();
        assert_eq!(course(&source).issues, run(text).issues);
    }
}

#[test]
fn units_and_precedence_are_fios() {
    for (settings, len) in [
        ("bs=64KB", 65_536),
        ("bs=64KiB", 64_000),
        ("bs=64k|kb_base=1000", 64_000),
        ("kb_base=1000|bs=64KiB", 65_536),
        ("bs=0x2000", 8192),
        ("bs=2*$pagesize", 8192),
        ("bs=(2^10 * (5 - 2))", 3072),
        ("bsrange=8k-8k|bs=1k", 8192),
        ("rw=write|bs=8k,", 4096),
    ] {
        let course = run(&format!("[a]|number_ios=1|{settings}"));
        assert_eq!(course.issues[0].request.len, len, "{settings}");
    }
    assert_warns(&run("[a]|size=1MiB").warnings, "1,000,000 in a job file");
    let flushed = run("[a]|rw=write|size=20k|fsync=2|fdatasync=0|end_fsync=1|fsync_on_close=0");
    assert_eq!(flushed.count(0, Flush), 3);
}

#[test]
fn a_random_pass_visits_each_block_once() {
    let blocks = |more: &str| {
        let course = run(&format!("[a]|rw=randrw|size=4000k|{more}"));
        course.issues.iter().map(|issue| issue.request.offset / 4096).collect::<Vec<_>>()
    };
    let sorted = |blocks: &[u64]| {
        let mut blocks = blocks.to_vec();
        blocks.sort_unstable();
        blocks
    };
    let (twice, all) = (blocks("loops=2"), Vec::from_iter(0..1000));
    let (first, second) = twice.split_at(1000);
    assert!(sorted(first) == all && sorted(second) == all && first != second);
    let rises = first.windows(2).filter(|pair| pair[1] > pair[0]).count();
    assert!(rises.abs_diff(500) < 60, "{rises}");
    assert_ne!(sorted(&blocks("norandommap")), all);
}

#[test]
fn depth_rates_and_pauses_are_fios() {
    let times = |more: &str| run(&format!("[a]|number_ios=6|iodepth=2|{more}")).millis(0);
    assert_eq!(times("ioengine=psync"), [0, 1, 2, 3, 4, 5]);
    assert_eq!(times("rate_iops=1000000"), [0, 0, 1, 1, 2, 2]);
    assert_eq!(times("thinktime=5000|thinktime_blocks=3"), [0, 0, 1, 7, 7, 8]);
    let both = run("[a]|rw=randrw|rwmixread=90|rate_iops=100|runtime=2");
    assert_eq!([Read, Write].map(|op| both.count(0, op)), [200, 200]);
}

#[test]
fn files_become_regions_of_the_device() {
    assert_eq!(
        regions("[a]|size=2m|numjobs=2|[b]|filesize=1m|nrfiles=3"),
        [(0, 2), (2, 4), (4, 7)]
    );
    assert_eq!(regions("[global]|filename=f|size=2m|[a]|[b]|offset=8m"), [(0, 2), (8, 10)]);
    assert_eq!(regions("[a]|size=2m|[b]|offset=50%"), [(0, 2), (512, 1024)]);
    assert_eq!(
        regions("[global]|filename_format=f.$jobnum|size=1m|numjobs=2|[a]|[b]"),
        [(0, 1), (1, 2), (0, 1), (1, 2)]
    );
    assert_eq!(
        regions("[a]|filename=x|[b]|filename=y|size=24m|[c]|filename=z"),
        [(0, 500), (500, 524), (524, 1024)]
    );
    let crowded = "[a]|size=400m|numjobs=3|number_ios=1";
    assert_eq!(regions(crowded), [(0, 400), (400, 800), (0, 400)]);
    assert_warns(&run(crowded).warnings, "need 1.17GiB and the device has 1GiB, so they overlap");
}

#[test]
fn what_would_change_the_load_is_named_once() {
    for (setting, expected) in [
        ("flow=2", "`flow` is not modelled"),
        ("direct=0", "`direct=0` is not modelled"),
        ("verify=md5", "`verify` is not modelled"),
        ("exec_prerun=sync", "no command is ever run"),
        ("ioengine=sync|iodepth=4", "`iodepth` is 1"),
        ("bsrange=4k-8k", "`norandommap`"),
        ("randseed=$ncpus", "$ncpus is"),
        ("[burn]|ioengine=cpuio|cpuload=9", "job `burn` is left out"),
    ] {
        let text = format!("[a]|rw=randwrite|filename=f|size=8k|numjobs=2|{setting}");
        let warnings = run(&text).warnings;
        assert!(warnings.len() == 1 && warnings[0].contains(expected), "{warnings:?}");
    }
    let quiet = "[global]|buffered=1|verify=md5|flow=2|[a]|rw=write|size=4k|direct=1|do_verify=0|\
                 flow=0|zonemode=none|group_reporting|cpus_allowed=0-3|filename=${NO_SUCH_NAME}";
    assert_eq!(run(quiet).warnings, [""; 0]);
}

#[test]
fn includes_are_found_beside_their_file_and_bounded() {
    let nested = [("a.fio", &b"[a]|include b.inc|size=16k"[..]), ("b.inc", b"bs=8k|include c.inc")];
    let workload = load(&[nested[0], nested[1], ("c.inc", b"rw=write")]).unwrap();
    assert_eq!(
        (workload.files().count(), course(&workload.on(GIB, 0).unwrap()).count(0, Write)),
        (3, 2)
    );
    let wide = "include d.inc|".repeat(2000);
    for (last, expected) in [
        ("include b.inc", "includes nest deeper than 8"),
        ("[b]", "c.inc: line 1: an included file cannot start a section"),
        ("include /dev/null", "no regular file"),
        (&wide, "it passes 1MiB"),
    ] {
        let files = [nested[0], nested[1], ("c.inc", last.as_bytes()), ("d.inc", &[b'#'; 1000])];
        let error = load(&files).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn mistakes_are_named_with_their_line() {
    for (text, expected) in [
        ("", "there is no job"),
        ("[global]|bs=4k", "there is no job"),
        ("[a]|ioengine=net", "no job does block I/O"),
        ("|rw=read", "line 2: `rw=read` is outside a section"),
        ("[a", "line 1: `[a` is not a section's name"),
        ("[a]||iodept=4", "line 3: unknown workload key `iodept`; did you mean `iodepth`"),
        ("[a]|bs=4KiB", "line 2: `bs=4KiB`: 4000 bytes is not a multiple of 512"),
        ("[a]|bs=${NO_SUCH_NAME}", "variable `NO_SUCH_NAME`, which is not set"),
        ("[a]|bs=${X", "has no `}`"),
        ("[a]|verify_only", "not modelled"),
        (&format!("[a]|name={}", "x".repeat(9000)), "line 2: it is longer than 8KiB"),
        (&"[a]|".repeat(2000), "line 1025: there are more than 1024 jobs"),
        (&"#".repeat(2 << 20), "longer than the limit of 1MiB"),
    ] {
        let error = load(&[("a.fio", text.as_bytes())]).unwrap_err().to_string();
        assert!(error.contains("a.fio: ") && error.contains(expected), "{error}");
    }
    assert!(Workload::load("missing.fio").unwrap_err().to_string().starts_with("missing.fio: "));
}
