use std::fs;

use crate::{assert_refused, json};

/// An append to the second zone, its reset, and a write at its start.
const TRACE: &str = "a-7 [000] d... 1.000: block_rq_issue: 8,0 ZA 4096 () 4194304 + 8 [a]
a-7 [000] d... 1.001: block_rq_issue: 8,0 ZRS 0 () 4194304 + 0 [a]
a-7 [000] d... 1.100: block_rq_issue: 8,0 WS 4096 () 4194304 + 8 [a]
";

#[test]
fn only_a_zoned_stack_is_given_the_zone_commands_of_a_trace() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("zones.txt"), TRACE).unwrap();
    let zoned = json(folder.path(), "run zn540 --scale 1/32 --trace zones.txt --verify");
    let zones = &zoned["devices"]["zones"];
    assert_eq!([&zones["zone_appends"], &zones["zone_resets"], &zones["writes"]], [1, 1, 2]);
    let plain = json(folder.path(), "run ram --trace zones.txt");
    assert!(plain["warnings"].to_string().contains("zone operations"), "{plain}");
}

#[test]
fn a_zoned_stack_runs_the_built_in_workload_is_crash_tested_and_refuses_random_writes() {
    let folder = tempfile::tempdir().unwrap();
    let run = json(folder.path(), "run zn540 --scale 1/32");
    assert_eq!(run["devices"]["zones"]["active_zones"], 14);
    let crash = json(folder.path(), "crash zn540 --cuts 100 --set controller.protected=false");
    assert_eq!([&crash["cuts"], &crash["violations"]], [100, 0]);
    assert_refused(folder.path(), "run zn540 --scale 1/32 --workload randwrite", "zonemode=zbd");
    assert_refused(folder.path(), "sqlite zn540 --app icons", "the device has zones");
}
