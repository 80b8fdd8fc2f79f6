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
    assert_eq!(curve["miss_ratios"], serde_json::json!([0.5, 0.75]));
}
