//! Write amplification with and without separation of hot and cold data.

use anyhow::{Context as _, Result};
use tierstack_replay::{Precondition, Replay, Report};
use tierstack_stack::Blueprint;

use super::Context;
use crate::figures::{Table, row};
use crate::lab;

const DRIVE: [&str; 5] = [
    "nand.blocks_per_plane=256",
    "nand.pages_per_block=128",
    "nand.chips_per_channel=1",
    "ftl.mapping_unit=4KiB",
    "ftl.idle_after=off",
];
const SEPARATIONS: [&str; 3] = ["ftl.separate=none", "ftl.separate=gc", "ftl.separate=age"];
const SKEWS: [&str; 6] =
    ["random", "zoned:80/20:20/80", "zoned:90/10:10/90", "zoned:95/5:5/95", "zipf:0.9", "zipf:1.1"];

fn compare(name: &str, run: impl Fn(&Blueprint) -> Result<Report>) -> Result<Vec<String>> {
    let mut figures = Vec::new();
    for separation in SEPARATIONS {
        let report = run(&lab::stack("ssd", &[&DRIVE[..], &[separation]].concat())?)?;
        figures
            .push(report.metrics.real("write_amplification").context("the top device is no FTL")?);
    }
    let cells = figures.iter().map(|figure| format!("{figure:.2}"));
    let ratio = format!("{:.2}", figures[2] / figures[0]);
    Ok([name.to_owned()].into_iter().chain(cells).chain([ratio]).collect())
}

/// Settling takes minutes, so like the traces this is left to a full run.
pub(super) fn run(context: &Context) -> Result<()> {
    let traces = context.traces(&["msr", "disksim"])?;
    if traces.is_empty() {
        return Ok(());
    }
    let mut settled = Replay::default();
    settled.precondition = Precondition::Settled;
    let mut table = Table::new(row!["Writes", "`none`", "`gc`", "`age`", "`age` / `none`"]);
    for skew in SKEWS {
        let spec = format!("randwrite,bs=4k,number_ios=130000,random_distribution={skew}");
        table.push(compare(&format!("`{skew}`"), |stack| {
            lab::run_workload(stack, &spec, &settled)
        })?);
    }
    for (name, trace) in &traces {
        table.push(compare(name, |stack| lab::run(stack, trace, &settled))?);
    }
    context.docs.publish("separation", &table)
}
