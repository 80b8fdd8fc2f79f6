//! How arrays of disks scale, what their writes cost, and how a rebuild shares them with the host.

use anyhow::{Context as _, Result};
use tierstack_replay::{Replay, Report};
use tierstack_stack::Blueprint;

use super::Context;
use crate::figures::{Table, row};
use crate::lab;

const DISK: &str = "hdd-22tb";

/// An array of disks `d0`, `d1` and so on, with more `keys`.
fn array(kind: &str, disks: u64, keys: &str) -> Result<Blueprint> {
    let members: Vec<String> = (0..disks).map(|disk| format!("d{disk}")).collect();
    let mut text = String::from("version = 1\n");
    text += &format!("device.array = {{ kind = '{kind}', members = {members:?}{keys} }}\n");
    text.extend(members.iter().map(|name| format!("device.{name}.use = '{DISK}'\n")));
    lab::parse(&text, &[])
}

fn replay(stack: &Blueprint, workload: &str) -> Result<Report> {
    lab::run_workload(stack, workload, &Replay::default())
}

fn per_second(report: &Report) -> f64 {
    report.requests() as f64 / report.duration.as_secs_f64()
}

fn reads(stack: &Blueprint, disks: u64) -> Result<f64> {
    let (depth, count) = (32 * disks, 4000 * disks);
    Ok(per_second(&replay(stack, &format!("randread,bs=128k,iodepth={depth},number_ios={count}"))?))
}

pub(super) fn run(context: &Context) -> Result<()> {
    let lone = reads(&lab::stack(DISK, &[])?, 1)?;
    let mut table = Table::new(row!["Array", "Reads a second", "Times one disk"]);
    table.push(row!["One disk", format!("{lone:.0}"), "1.00"]);
    for (name, kind, disks, keys) in [
        ("Stripe of 4", "stripe", 4, ""),
        ("Mirror of 2", "mirror", 2, ""),
        ("Mirror of 4", "mirror", 4, ""),
        ("Parity of 4", "parity", 4, ""),
        ("Parity of 4, degraded", "parity", 4, ", fail = 'd1'"),
    ] {
        let rate = reads(&array(kind, disks, keys)?, disks)?;
        table.push(row![name, format!("{rate:.0}"), format!("{:.2}", rate / lone)]);
    }
    context.docs.publish("array-reads", &table)?;

    let mut table =
        Table::new(row!["Write", "Writes a second", "Member reads each", "Member writes each"]);
    for (name, size, keys) in [
        ("4 KiB", "4k", ""),
        ("4 KiB, `journal = \"always\"`", "4k", ", journal = 'always'"),
        ("4 KiB, degraded", "4k", ", fail = 'd1'"),
        ("A whole stripe", "768k", ""),
    ] {
        let workload = format!("randwrite,bs={size},iodepth=32,number_ios=4000");
        let report = replay(&array("parity", 4, keys)?, &workload)?;
        let [reads, writes] = ["reads", "writes"].map(|key| {
            let total: u64 = report.metrics.below().iter().filter_map(|disk| disk.count(key)).sum();
            format!("{:.2}", total as f64 / 4000.0)
        });
        table.push(row![name, format!("{:.0}", per_second(&report)), reads, writes]);
    }
    context.docs.publish("array-writes", &table)?;

    let mut table = Table::new(row!["`rebuild_share`", "Reads a second", "Rebuilt, MB/s"]);
    for share in ["10%", "25%", "50%", "100%"] {
        let keys = format!(", fail = 'd1', replace_after = '0s', rebuild_share = '{share}'");
        let report =
            replay(&array("parity", 4, &keys)?, "randread,bs=128k,iodepth=32,number_ios=4000")?;
        let rebuilt = report.metrics.real("rebuilt_bytes").context("the top device is no array")?;
        let rate = rebuilt / 1e6 / report.duration.as_secs_f64();
        table.push(row![share, format!("{:.0}", per_second(&report)), format!("{rate:.1}")]);
    }
    context.docs.publish("array-rebuild", &table)
}
