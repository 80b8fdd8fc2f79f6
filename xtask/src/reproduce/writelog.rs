//! The experiments of "Using MEMS Device as Disk Write Buffer".

use anyhow::{Context as _, Result};
use tierstack_core::{GIB, MIB, Metrics, Span};
use tierstack_replay::{Replay, Report};
use tierstack_trace::{Source, Workload};

use super::Context;
use crate::figures::{Table, row};
use crate::lab;

/// The log's sizes in MiB, and the one for which the paper gives most figures.
const SIZES: [u64; 6] = [16, 32, 64, 128, 256, 512];
const MAIN_SIZE: u64 = 256;
const SPEEDS: [u32; 5] = [1, 2, 4, 8, 16];

/// The paper's cleaner: it blocks, and takes one segment at a time.
const PAPER: [&str; 4] =
    ["log.cleaner=blocking", "log.batch=1", "log.low_watermark=0.9", "log.idle_after=off"];

/// A bus that does not hold the disk back, in place of the one it was measured on.
const FAST_BUS: &str = "disk.bus_rate=160MB/s";

const VARIANTS: [(&str, &[&str]); 5] = [
    ("Paper's cleaner", &PAPER),
    ("Defaults", &[]),
    ("With `least-live`", &["log.victim=least-live"]),
    ("With `cluster`", &["log.cluster=true"]),
    ("With `bypass` 64 KiB", &["log.bypass=64KiB"]),
];

/// The read shares and rates of the paper's two traces. It says nothing of their locality.
const WORKLOADS: [(&str, &str); 3] = [
    ("43% reads, 1/s, Zipf 0.9", "rwmixread=43,rate_iops=1,random_distribution=zipf:0.9"),
    ("30% reads, 19/s, Zipf 0.9", "rwmixread=30,rate_iops=19,random_distribution=zipf:0.9"),
    ("30% reads, 19/s, uniform", "rwmixread=30,rate_iops=19"),
];
const EVERY_WORKLOAD: &str = "randrw,bs=8k,rate_process=poisson,number_ios=80000";

fn replay(source: &dyn Source, stack: &str, overrides: &[&str], speed: u32) -> Result<Report> {
    let (mut device, ready) = lab::stack(stack, overrides)?.simulate()?;
    let mut replay = Replay::default();
    replay.speed = speed.into();
    Ok(replay.run(&mut device, ready, source)?)
}

fn buffered(source: &dyn Source, size: u64, settings: &[&str], speed: u32) -> Result<Report> {
    let capacity = format!("log.capacity={size}MiB");
    replay(source, "mems-buffer", &[settings, &[&capacity]].concat(), speed)
}

/// The reports at each of `SPEEDS`.
fn at_each_speed(run: impl FnMut(u32) -> Result<Report>) -> Result<Vec<Report>> {
    SPEEDS.into_iter().map(run).collect()
}

fn figure(metrics: &Metrics, device: &str, key: &str) -> Result<f64> {
    let found = metrics.device(device).and_then(|device| device.real(key));
    found.with_context(|| format!("`{device}` reports no `{key}`"))
}

/// A figure of the disk, with the final drain included.
fn drained(report: &Report, key: &str) -> Result<f64> {
    Ok(figure(&report.metrics, "disk", key)? + figure(&report.drain.metrics, "disk", key)?)
}

fn millis(span: Span) -> String {
    let millis = span.as_secs_f64() * 1e3;
    let decimals = if millis < 100.0 { 1 + usize::from(millis < 10.0) } else { 0 };
    format!("{millis:.decimals$}")
}

fn percent(part: f64, whole: f64) -> String {
    if whole == 0.0 { "-".into() } else { format!("{:.1}%", part / whole * 100.0) }
}

fn read_hits(report: &Report) -> Result<String> {
    Ok(percent(figure(&report.metrics, "log", "read_hits")?, report.reads.count as f64))
}

struct Tables {
    summary: Table,
    sweep: Table,
    variants: Table,
}

impl Tables {
    fn new() -> Self {
        let mut summary = Table::new(row![
            "Requests",
            "Reads",
            "Fewer disk writes",
            "Same, drained",
            "Fewer bytes, drained",
            "Left in the log",
            "Reads from the log",
            "Response time in reads",
            "Mean response better by",
            "Same, fast bus"
        ]);
        summary.push(row![
            "**Paper**",
            "43%, 30%",
            "over 96%",
            "",
            "",
            "",
            "about 30%",
            "most",
            "6 to 10",
            ""
        ]);
        let mut sweep = row!["Requests", "Device", "Disk requests", "Reads from the log"];
        sweep.extend(SPEEDS.map(|speed| format!("{speed}x")));
        let mut variants = row!["Requests"];
        variants.extend(VARIANTS.map(|(name, _)| name.to_owned()));
        Self { summary, sweep: Table::new(sweep), variants: Table::new(variants) }
    }

    fn measure(&mut self, name: &str, source: &dyn Source) -> Result<()> {
        let disk = at_each_speed(|speed| replay(source, "hdd", &[], speed))?;
        self.add_speeds(row![name, "disk", "100%", ""], &disk);
        for size in SIZES {
            let reports = at_each_speed(|speed| buffered(source, size, &PAPER, speed))?;
            let report = &reports[0];
            // A log that never fills is used from its start, as a larger one would be.
            let roomy = figure(&report.metrics, "log", "segments_cleaned")? == 0.0;
            let device = format!("{size} MiB{}", if roomy { " and up" } else { "" });
            let requests = drained(report, "reads")? + drained(report, "writes")?;
            let requests = percent(requests, report.requests() as f64);
            self.add_speeds(row!["", device, requests, read_hits(report)?], &reports);
            if roomy {
                break;
            }
        }
        let mems = at_each_speed(|speed| replay(source, "mems", &[], speed))?;
        self.add_speeds(row!["", "MEMS", "", ""], &mems);
        self.add_summary(name, source, &disk[0])?;

        let mut cells = row![name];
        for (_, settings) in VARIANTS {
            let latency = buffered(source, SIZES[0], settings, 1)?.latency();
            cells.push(format!(
                "{} / {}",
                millis(latency.mean()),
                millis(latency.percentile(99.0))
            ));
        }
        self.variants.push(cells);
        Ok(())
    }

    fn add_speeds(&mut self, mut cells: Vec<String>, reports: &[Report]) {
        cells.extend(reports.iter().map(|report| millis(report.latency().mean())));
        self.sweep.push(cells);
    }

    fn add_summary(&mut self, name: &str, source: &dyn Source, bare: &Report) -> Result<()> {
        let log = &buffered(source, MAIN_SIZE, &PAPER, 1)?;
        let quick_bare = &replay(source, "hdd", &[FAST_BUS], 1)?;
        let quick_log = &buffered(source, MAIN_SIZE, &[&PAPER[..], &[FAST_BUS]].concat(), 1)?;
        let fewer = |key, left: f64| -> Result<String> {
            let before = drained(bare, key)?;
            Ok(percent(before - left, before))
        };
        let mean = |report: &Report| report.latency().mean().as_secs_f64();
        let in_reads = log.reads.latency.mean().as_secs_f64() * log.reads.count as f64;
        self.summary.push(row![
            name,
            percent(bare.reads.count as f64, bare.requests() as f64),
            fewer("writes", figure(&log.metrics, "disk", "writes")?)?,
            fewer("writes", drained(log, "writes")?)?,
            fewer("bytes_written", drained(log, "bytes_written")?)?,
            format!("{:.0} MiB", figure(&log.metrics, "log", "live_bytes")? / MIB as f64),
            read_hits(log)?,
            percent(in_reads, mean(log) * log.requests() as f64),
            format!("{:.1}", mean(bare) / mean(log)),
            format!("{:.1}", mean(quick_bare) / mean(quick_log))
        ]);
        Ok(())
    }

    fn publish(&self, context: &Context, on: &str) -> Result<()> {
        [("summary", &self.summary), ("sweep", &self.sweep), ("variants", &self.variants)]
            .into_iter()
            .try_for_each(|(name, table)| {
                context.docs.publish(&format!("write-log-{on}-{name}"), table)
            })
    }
}

pub(super) fn run(context: &Context) -> Result<()> {
    let mut tables = Tables::new();
    for (name, spec) in WORKLOADS {
        let workload: Workload = format!("{EVERY_WORKLOAD},{spec}").parse()?;
        tables.measure(name, &workload.on(GIB, 0)?)?;
    }
    tables.publish(context, "workloads")?;

    let (traces, mut tables) =
        (context.traces(&["hp-srt", "vscsi", "disksim", "msr"])?, Tables::new());
    for (name, trace) in &traces {
        // Each is replayed some fifty times, and parsed once.
        tables.measure(name, &trace.requests()?.collect::<Result<Vec<_>, _>>()?)?;
    }
    if traces.is_empty() { Ok(()) } else { tables.publish(context, "traces") }
}
