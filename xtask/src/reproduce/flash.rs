//! The emulated SSD against theory, and on real traces.

use anyhow::{Context as _, Result};
use tierstack_replay::{Precondition, Replay, Report};

use super::Context;
use crate::figures::{Table, row};
use crate::lab;

const ONE_PLANE: [&str; 4] = [
    "nand.channels=1",
    "nand.chips_per_channel=1",
    "nand.blocks_per_plane=4096",
    "nand.pages_per_block=64",
];

/// Spare, and the write amplification of an independent, idealised FTL: greedy and FIFO.
const THEORY: [(f64, [f64; 2]); 4] =
    [(0.07, [6.61, 7.31]), (0.10, [4.83, 5.18]), (0.20, [2.60, 2.69]), (0.28, [1.94, 1.99])];

fn amplification(report: &Report) -> Result<f64> {
    report.metrics.real("write_amplification").context("the top device is no FTL")
}

pub(super) fn run(context: &Context) -> Result<()> {
    let mut steady = Replay::default();
    steady.precondition = Precondition::Steady;

    let mut table =
        Table::new(row!["Spare", "Greedy", "Theory", "Difference", "FIFO", "Theory", "Difference"]);
    for (spare, theory) in THEORY {
        let mut cells = row![format!("{spare:.2}")];
        for (policy, theory) in ["ftl.gc=greedy", "ftl.gc=fifo"].into_iter().zip(theory) {
            let stack = lab::stack(
                "ssd",
                &[&ONE_PLANE[..], &[policy, &format!("ftl.spare={spare}")]].concat(),
            )?;
            let measured = amplification(&lab::run_workload(
                &stack,
                "randwrite,bs=4k,number_ios=500000",
                &steady,
            )?)?;
            let difference = format!("{:+.1}%", (measured / theory - 1.0) * 100.0);
            cells.extend([format!("{measured:.2}"), format!("{theory:.2}"), difference]);
        }
        table.push(cells);
    }
    context.docs.publish("write-amplification", &table)?;

    let traces = context.traces(&["msr", "disksim"])?;
    let mut table = Table::new(row![
        "Trace",
        "Fresh: write p99",
        "Steady: write p99",
        "Fresh: amplification",
        "Steady: amplification"
    ]);
    let stack = lab::stack("ssd", &["nand.blocks_per_plane=256"])?;
    for (name, trace) in &traces {
        let run = |replay: &Replay| lab::run(&stack, trace, replay);
        let (fresh, aged) = (run(&Replay::default())?, run(&steady)?);
        let [fresh_p99, aged_p99] =
            [&fresh, &aged].map(|report| report.writes.latency.percentile(99.0));
        let (fresh, aged) = (amplification(&fresh)?, amplification(&aged)?);
        table.push(row![name, fresh_p99, aged_p99, format!("{fresh:.2}"), format!("{aged:.2}")]);
    }
    if traces.is_empty() { Ok(()) } else { context.docs.publish("fresh-and-steady", &table) }
}
