use std::path::Path;

use crate::{assert_refused, json, tierstack};

#[test]
fn the_ssd_is_scaled_down_and_cut_in_every_phase() {
    let report = json(Path::new("."), "crash ssd --cuts 300");
    assert_eq!((&report["cuts"], &report["violations"]), (&300.into(), &0.into()));
    assert!(
        ["gc", "recovery", "host request"]
            .iter()
            .all(|phase| report["phases"][phase].as_u64() > Some(0))
    );
    assert!(report["recovery_us"]["max"].as_f64() > Some(0.0));
    let text = tierstack(Path::new("."), "crash ssd --cuts 5");
    assert!(
        text.stderr.contains("nand.blocks_per_plane 8192 -> 16")
            && text.stdout.contains("every completed write")
    );
}

#[test]
fn a_violation_exits_with_1_and_gives_a_command_that_repeats_it() {
    // Flash that fails this often soon refuses writes, for which the test knows no excuse.
    let ran =
        tierstack(Path::new("."), "crash ssd --set nand.program_failure=0.001 --cuts 200 --seed 3");
    assert_eq!(ran.status, Some(1));
    let mut lines = ran.stdout.lines().skip_while(|line| !line.starts_with("violation:"));
    let (violation, repeat) = (lines.next().unwrap(), lines.next().unwrap());
    let again = tierstack(Path::new("."), repeat.strip_prefix("  repeat: tierstack").unwrap());
    assert!(again.status == Some(1) && again.stdout.contains(violation), "{again:?}");
}

#[test]
fn scaling_hides_no_mistake_in_the_stack() {
    assert_refused(Path::new("."), "crash ssd --set ftl.spare=0", "the minimum here is");
}
