//! The paper's argument: checkpoints force a buffer pool's flash to the disk.

use anyhow::{Context as _, Result, ensure};
use tierstack_core::{MIB, Metrics, Op, Size, Span, Time};
use tierstack_replay::Replay;
use tierstack_trace::{Request, Source, Trace, Workload};

use super::Context;
use crate::chart::Chart;
use crate::figures::{Table, row};
use crate::lab;

/// An hour of skewed traffic on data that is sixteen times the flash.
const WORKLOAD: &str = "randrw,rwmixread=50,bs=4k,random_distribution=zipf:1.1,\
                        rate_iops=30,rate_process=poisson,number_ios=108000";
const DATA: u64 = 1024 * MIB;
const SIZES: [&str; 2] = ["cache.capacity=4MiB", "tier.capacity=64MiB"];
/// The pool has no agent, so the agent is off where flash contents are to be alike.
const DESIGNS: [(&str, &[&str]); 3] = [
    ("flash-pool", &[]),
    ("flash-disk", &["tier.fetch_extents=false", "tier.demote_after=off"]),
    ("flash-disk", &[]),
];

/// `source` with a flush every `interval` in place of its own, or with none.
pub(super) fn checkpointed(source: &dyn Source, interval: Option<Span>) -> Result<Vec<Request>> {
    let (mut requests, mut last) = (Vec::new(), Time::ZERO);
    for request in source.requests()? {
        let request = request?.with_fua(false);
        if interval.is_some_and(|interval| request.time >= last + interval) {
            last = request.time;
            requests.push(Request::new(last, Op::Flush, 0, 0));
        }
        requests.extend((request.op != Op::Flush).then_some(request));
    }
    Ok(requests)
}

fn new_table() -> Table {
    Table::new(row![
        "Checkpoints",
        "Buffer pool",
        "Extended disk by page",
        "Pool / by page",
        "Extended disk as built in",
        "Checkpoint: pool",
        "Checkpoint: by page"
    ])
}

/// Adds a row to `table`, and gives the MiB that each design has written to the disk.
fn measure(
    table: &mut Table,
    label: String,
    source: &dyn Source,
    interval: Option<Span>,
) -> Result<Vec<f64>> {
    let requests = checkpointed(source, interval)?;
    let (mut written, mut flushes) = (Vec::new(), Vec::new());
    for (stack, overrides) in DESIGNS {
        let stack = lab::stack(stack, &[&SIZES, overrides].concat())?;
        let report = lab::run(&stack, &requests, &Replay::default())?;
        let bytes = |metrics: &Metrics| metrics.device("disk")?.count("bytes_written");
        let both = bytes(&report.metrics).zip(bytes(&report.drain.metrics));
        written.push(both.map(|(run, drain)| Size(run + drain)).context("there is no disk")?);
        flushes.push(interval.map_or("-".into(), |_| report.flushes.latency.mean().to_string()));
    }
    let ratio = format!("{:.2}", written[0].0 as f64 / written[1].0 as f64);
    table.push(row![label, written[0], written[1], ratio, written[2], flushes[0], flushes[1]]);
    Ok(written.iter().map(|size| size.0 as f64 / MIB as f64).collect())
}

pub(super) fn run(context: &Context, traces: &[(String, Trace)]) -> Result<()> {
    let how_often =
        |interval: Option<Span>| interval.map_or("none".into(), |s| format!("every {s}"));
    let (workload, mut table) = (WORKLOAD.parse::<Workload>()?.on(DATA, 1)?, new_table());
    let intervals = [Some(1), Some(10), Some(60), Some(300), None].map(|s| s.map(Span::from_secs));
    let rows = intervals.iter().map(|&s| measure(&mut table, how_often(s), &workload, s));
    let rows = rows.collect::<Result<Vec<_>>>()?;
    let (often, never) = (&rows[0], &rows[rows.len() - 1]);
    ensure!(often[0] > 2.0 * never[0], "checkpoints do not force the pool to the disk");
    ensure!(often[1] < 1.02 * never[1], "checkpoints force the extended disk to the disk");
    let of = |design: usize| rows.iter().map(move |row| row[design]);
    let chart =
        Chart::lines("MiB written to the disk in an hour", "checkpoints", intervals.map(how_often))
            .with("buffer pool", of(0))
            .with("extended disk by page", of(1));
    context.docs.draw("checkpoints", &chart)?;
    context.docs.publish("checkpoints", &table)?;

    let mut table = new_table();
    for (name, trace) in traces {
        for interval in [Some(Span::from_secs(1)), None] {
            measure(&mut table, format!("{name}, {}", how_often(interval)), trace, interval)?;
        }
    }
    if traces.is_empty() { Ok(()) } else { context.docs.publish("checkpoints-on-traces", &table) }
}
