use std::path::Path;

use serde_json::json;

use crate::{assert_refused, data, json};

#[test]
fn stats_count_what_is_recorded_and_a_bad_line_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let text =
        "128166391024154329,web,0,Write,4096,1024,1\n128166391039154329,web,1,Read,0,512,1\n";
    std::fs::write(folder.path().join("t.csv"), text).unwrap();
    let stats = json(folder.path(), "trace stats t.csv");
    assert_eq!((&stats["format"], &stats["duration_s"]), (&"msr".into(), &1.5.into()));
    assert_eq!((&stats["bytes_written"], &stats["volumes"][1]["end"]), (&1024.into(), &512.into()));
    std::fs::write(folder.path().join("t.csv"), text.replace(",512,", ",lots,")).unwrap();
    assert_refused(folder.path(), "trace stats t.csv --format msr", "t.csv: line 2");
}

#[test]
fn every_public_trace_has_its_expected_totals() {
    let Some(data) = data("totals of the public traces") else { return };
    let table = std::fs::read_to_string(data.join("traces/expected.tsv")).unwrap();
    let mut rows = table.lines().map(|line| line.split('\t').collect::<Vec<_>>());
    let header = rows.next().unwrap();
    for row in rows {
        let stats = json(&data.join("traces"), &format!("trace stats {} {}", row[0], row[1]));
        for (key, expected) in header.iter().zip(&row).skip(2).take(6) {
            let error = stats[key].as_f64().unwrap() - expected.parse::<f64>().unwrap();
            assert!(error.abs() < 2e-6, "{}: {key} is {}, not {expected}", row[0], stats[key]);
        }
    }
}

#[test]
fn a_converted_trace_replays_alike_and_never_replaces_its_source() {
    let folder = tempfile::tempdir().unwrap();
    let lines = (0..300)
        .map(|n| format!("0,{},4096,{},{}\n", n * n % 997, ["r", "w"][n % 2], n as f64 / 2000.0));
    std::fs::write(folder.path().join("t.spc"), lines.collect::<String>()).unwrap();
    let latency = |options: &str| {
        json(folder.path(), &format!("run hdd --trace {options}"))["latency_us"].take()
    };
    for format in ["msr", "disksim", "ssdsim", "mqsim", "fio"] {
        assert_eq!(
            json(folder.path(), &format!("trace convert t.spc --to {format} --out out"))["records"],
            300
        );
        assert_eq!(latency(&format!("out --format {format}")), latency("t.spc"), "{format}");
    }
    assert_refused(folder.path(), "trace convert t.spc --to msr --out t.spc", "also an input");
}

#[test]
fn miss_ratios_come_one_for_each_size() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("t.spc"), "0,0,8192,w,0\n0,8,4096,r,1\n0,0,4096,r,2\n")
        .unwrap();
    let curve = json(folder.path(), "trace mrc t.spc --page-size 4KiB --sizes 8KiB,4KiB");
    assert_eq!(curve["miss_ratios"], json!([0.5, 0.75]));
    for warmup in ["1", "500ms", "33%"] {
        let line = format!("trace mrc t.spc --sizes 100%,0.5,4KiB --warmup {warmup}");
        let curve = json(folder.path(), &line);
        assert_eq!(curve["sizes"], json!([8192, 4096, 4096]));
        assert_eq!(curve["miss_ratios"], json!([0.0, 0.5, 0.5]));
        assert_eq!((&curve["warmup_accesses"], &curve["accesses"]), (&2.into(), &2.into()));
    }
    for (options, cause) in [
        ("--sizes 0%", "above zero"),
        ("--sizes half", "or a share"),
        ("--warmup soon", "a number of requests"),
        ("--warmup 100%", "nothing to measure"),
    ] {
        assert_refused(folder.path(), &format!("trace mrc t.spc {options}"), cause);
    }
}

/// Small inputs in the shapes of users' files.
fn cases() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/traces"))
}

#[test]
fn users_files_give_their_right_totals() {
    const RWBS: &str = "write-flag-rwbs.csv --columns time=1,op=2,offset=3,size=4 --time-unit s \
        --address-unit 512 --size-unit 512";
    const WORDS: &str = "write-flag-two-words.csv --time-unit s \
        --columns time=when,op=call,offset=start,size=length --write-flag";
    const HASH: &str =
        "hash-header.csv --columns time=WHEN,op=KIND,offset=BLOCK,size=COUNT --time-unit s";
    let keys = ["reads", "bytes_read", "writes", "bytes_written", "trims", "bytes_trimmed"];
    for (line, totals, warning) in [
        (RWBS, [1, 8192, 4, 16384, 1, 1 << 20], ""),
        (&format!("{RWBS} --write-flag WS"), [1, 8192, 4, 16384, 1, 1 << 20], ""),
        (&format!("{WORDS} store.Cold"), [3, 200_704, 1, 131_072, 0, 0], "`store.Warm`"),
        (&format!("{WORDS} store.Cold,store.Warm"), [2, 69_632, 2, 262_144, 0, 0], "`fetch.Warm`"),
        ("requeue-and-q-only.txt", [0, 0, 1, 4096, 0, 0], "253,0 is left out: it has only Q"),
        ("completions-only.txt --action C", [1, 8192, 1, 4096, 0, 0], ""),
        ("v2.blktrace.0", [0, 0, 8, 32768, 0, 0], ""),
        ("zone.txt", [0, 0, 2, 8192, 0, 0], "zone operations"),
        ("zeroes.txt", [0, 0, 1, 4096, 0, 0], "write-zeroes"),
        ("systor-blank-type.csv", [1, 4096, 1, 8192, 0, 0], "blank IOType"),
        (HASH, [1, 8, 1, 16, 0, 0], ""),
        ("mac.tar", [50, 204_800, 0, 0, 0, 0], ""),
        ("ftrace-block.txt", [1, 16384, 1, 4096, 0, 0], ""),
        ("fio-lat-with-trim.log", [1, 4096, 2, 8192, 1, 65536], ""),
    ] {
        let stats = json(cases(), &format!("trace stats {line}"));
        assert_eq!(keys.map(|key| stats[key].as_u64().unwrap()), totals, "{line}");
        let warnings = stats["warnings"].to_string();
        assert!(
            warnings.contains(warning) && warning.is_empty() == (warnings == "[]"),
            "{warnings}"
        );
    }
    for (line, cause) in [
        (&format!("{WORDS} store.Hot")[..], "`store.Hot` matches nothing"),
        ("header-as-tencent.csv", "--columns"),
        ("header-as-spc.csv", "--columns"),
        ("completions-only.txt", "it has only C events"),
    ] {
        assert_refused(cases(), &format!("trace stats {line}"), cause);
    }
}
