//! `validate` and `calibrate`.

use std::fs;
use std::process::Command;

use serde_json::Value;

use crate::{assert_refused, command, json, skip, tierstack};

const HEADER: &str = "state,occupancy,workload,figure,value\n";

#[test]
fn validate_agrees_with_run_and_draws_the_errors() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let mixed = "randread rate_iops=500 rate_process=poisson; randwrite rate_iops=50";
    let rows = format!(
        "{HEADER}empty,1,randwrite bs=64k iodepth=4,mb_s,40\n\
         fill,0.5,{},read_p99_us,900\n",
        mixed.replace("randread", "randread size=50%")
    );
    fs::write(folder.join("<a>.csv"), rows).unwrap();
    let stack = "ssd --set nand.blocks_per_plane=128";
    let result =
        json(folder, &format!("validate {stack} <a>.csv --seed 3 --scale 1/2 --html e.html"));
    let mut errors = Vec::new();
    for (point, figure) in [(0, "/mb_s"), (1, "/latency_us/read/p99")] {
        let point = &result["points"][point];
        let options = point["run"].as_array().unwrap().iter().filter_map(Value::as_str);
        let ran = command(folder, &format!("run {stack} --json")).args(options).output().unwrap();
        let run: Value = serde_json::from_slice(&ran.stdout).unwrap();
        assert_eq!(run.pointer(figure), Some(&point["simulated"]));
        let [measured, simulated] =
            ["measured", "simulated"].map(|key| point[key].as_f64().unwrap());
        errors.push((simulated / measured - 1.0).abs());
    }
    assert!(
        (result["median_error"].as_f64().unwrap() - errors[0].midpoint(errors[1])).abs() < 1e-9
    );
    assert_eq!(result["worst_error"], errors[0].max(errors[1]));
    let page = fs::read_to_string(folder.join("e.html")).unwrap();
    assert!(page.contains("<svg") && page.contains("&lt;a&gt;.csv:3") && !page.contains("<a>"));
}

#[test]
fn validate_names_the_row_that_is_wrong_and_spares_its_input() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let write = |rows: &str| fs::write(folder.join("p.csv"), format!("{HEADER}{rows}")).unwrap();
    write("empty,1,randread number_ios=99,iops,90000\n");
    let ran = tierstack(folder, "validate hdd p.csv");
    assert!(
        ran.stdout.contains("median error 99.9%") && ran.stderr.contains("p.csv:2: iops 90000")
    );
    assert_refused(folder, "validate hdd p.csv --svg p.csv", "is also an input");
    write("empty,1,randwrite,write_amplification,2\n");
    assert_refused(folder, "validate hdd p.csv", "p.csv:2: the stack has no flash");
    write("empty,1,randread size=1t,iops,100\n");
    assert_refused(folder, "validate hdd p.csv", "p.csv:2: workload: size 1TiB");
}

#[test]
fn the_printed_job_runs_in_fio_and_its_output_is_fitted() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    for kind in ["ssd", "disk"] {
        let ran = tierstack(folder, &format!("calibrate --fio-job {kind} --runtime 50ms"));
        assert!(
            ran.stdout.starts_with("; WARNING: THIS JOB DESTROYS")
                && ran.stderr.contains("destroys")
        );
        fs::write(folder.join(kind), ran.stdout).unwrap();
        let workload =
            format!("run ram --set ram.size=32MiB --set ram.latency=1ms --workload ./{kind}");
        assert!(json(folder, &workload)["jobs"].as_array().unwrap().len() >= 10);
    }
    fs::write(folder.join("scratch"), vec![1; 8 << 20]).unwrap();
    let options = "--filename=scratch --output-format=normal,json --output=fio.json ssd \
                   --section=write-latency --section=fill --section=read-latency";
    let fio = Command::new("fio").current_dir(folder).args(options.split_whitespace()).output();
    if !fio.is_ok_and(|fio| fio.status.success()) {
        return skip("a fit of fio's output (there is no fio, or no direct I/O)");
    }
    let line = "calibrate fio.json --like pm9a3 --capacity 256MiB --out mine.toml --no-held-out";
    let result = json(folder, line);
    let listed = |key: &str| -> Vec<_> {
        result["points"].as_array().unwrap().iter().map(|point| point[key].clone()).collect()
    };
    assert_eq!(listed("figure"), ["iops", "iops", "read_p99_us"]);
    assert_eq!(listed("state"), ["empty", "fill", "fill"]);
    assert_eq!(
        json(folder, "run mine.toml --workload write,number_ios=1")["capacity_bytes"],
        256 << 20
    );
    assert_refused(folder, &line.replace("mine.toml", "fio.json"), "is also an input");
    let bare = "calibrate fio.json --like pm9a3 --capacity 960 --out bare.toml";
    assert_refused(folder, bare, "capacity: no drive holds only 960B");
}
