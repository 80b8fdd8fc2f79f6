//! The sync policies of the capacitor paper, and deferred against standard sync.

use anyhow::{Context as _, Result};
use tierstack_core::Span;
use tierstack_replay::{Replay, Report};
use tierstack_stack::{Blueprint, Registry, StackFile};
use tierstack_trace::Source;

use super::Context;
use crate::figures::{Docs, Table, row};
use crate::lab;

const POLICIES: [&str; 3] = ["at-budget", "idle", "smart"];
/// Skewed writes with idle time between them, on twice the small cache.
const WORKLOAD: &str = "randrw,rwmixread=30,bs=4k,size=8m,random_distribution=zipf:0.9,\
                        rate_iops=500,rate_process=poisson,number_ios=50000";

/// 16 GiB of the phone's flash, which holds any of the phone traces.
const ROOMY: &str = "nand.blocks_per_plane=131072";

fn replay(stack: &Blueprint, source: &dyn Source) -> Result<Report> {
    let (mut device, ready) = stack.simulate()?;
    Ok(Replay::default().run(&mut device, ready, source)?)
}

/// What the cache wrote down, with what was still dirty at the end.
fn pages_written(report: &Report) -> Result<u64> {
    let counts = [&report.metrics, &report.drain.metrics].map(|m| m.count("pages_written_back"));
    counts.into_iter().sum::<Option<u64>>().context("the top device is no dirty cache")
}

/// Read latency, write latency and pages written.
fn costs(report: &Report) -> Result<[f64; 3]> {
    let [read, write] = [&report.reads, &report.writes].map(|ops| ops.latency.mean().as_secs_f64());
    Ok([read, write, pages_written(report)? as f64])
}

fn ratio(value: f64, base: f64) -> String {
    match value / base {
        _ if base == 0.0 => "-".into(),
        large if large >= 100.0 => format!("{large:.0}"),
        ratio => format!("{ratio:.2}"),
    }
}

fn policy_table() -> Table {
    let costs = ["Read", "Write", "Pages"].into_iter();
    let columns = costs.flat_map(|cost| POLICIES.map(|policy| format!("{cost}: {policy}")));
    Table::new(row!["Trace", "Budget"].into_iter().chain(columns).collect())
}

/// Adds a row for each budget, relative to `baseline`.
fn compare_policies(
    table: &mut Table,
    (name, capacity): (&str, &str),
    run: impl Fn(&Blueprint) -> Result<Report>,
) -> Result<()> {
    let measure = |policy: &str, budget: &str| {
        let settings = [("capacity", capacity), ("policy", policy), ("budget", budget)];
        let settings = settings.map(|(key, value)| format!("cache.{key}={value}"));
        costs(&run(&lab::stack("capacitor-ssd", &settings.each_ref().map(String::as_str))?)?)
    };
    let baseline = measure("baseline", "1")?;
    for budget in ["90%", "80%", "70%"] {
        let policies = POLICIES.iter().map(|policy| measure(policy, budget));
        let policies = policies.collect::<Result<Vec<_>>>()?;
        let mut cells = row![name, budget];
        for (cost, base) in baseline.into_iter().enumerate() {
            cells.extend(policies.iter().map(|costs| ratio(costs[cost], base)));
        }
        table.push(cells);
    }
    Ok(())
}

/// The write-then-sync loop, standard against deferred. `stack` makes either.
fn sync_loop(stack: impl Fn(&str) -> Result<Blueprint>, has_energy: bool) -> Result<Table> {
    let mut header = row!["Loop", "Standard", "Deferred", "With write-back", "Speed-up"];
    header.extend(has_energy.then(|| "Energy: standard / deferred".to_owned()));
    let mut table = Table::new(header);
    for (name, spec) in [
        ("append 4 KiB", "bs=4k"),
        ("append 64 KiB", "bs=64k"),
        ("overwrite 4 KiB in 1 MiB", "bs=4k,size=1m"),
    ] {
        let spec = format!("write,{spec},fsync=1,number_ios=1000");
        let run = |mode| lab::run_workload(&stack(mode)?, &spec, &Replay::default());
        let (standard, deferred) = (run("cache.defer_sync=false")?, run("cache.defer_sync=true")?);
        let total = |report: &Report| -> Span { report.duration + report.drain.duration };
        let speed_up = ratio(total(&standard).as_secs_f64(), total(&deferred).as_secs_f64());
        let mut cells = row![name, total(&standard), deferred.duration, total(&deferred), speed_up];
        cells.extend(has_energy.then(|| {
            format!("{:.1} / {:.1} mJ", joules(&standard) * 1e3, joules(&deferred) * 1e3)
        }));
        table.push(cells);
    }
    Ok(table)
}

fn joules(report: &Report) -> f64 {
    (report.metrics.total_energy() + report.drain.metrics.total_energy()).as_joules()
}

fn on_a_file(mode: &str) -> Result<Blueprint> {
    let text = "version = 1
        device.file = { kind = 'file', path = 'sync-loop', size = '256MiB', measure_time = true }
        [device.cache]
        kind = 'dirty-cache'
        on = 'file'
        capacity = '32MiB'
        policy = 'at-budget'
        backup = 'battery'";
    // The temporary folder may be in memory, where a sync costs nothing.
    let mut file = StackFile::parse(text, "sync loop", crate::root())?;
    file.set(mode)?;
    Ok(Blueprint::new(&file, &Registry::default())?)
}

fn phone_traces(context: &Context) -> Result<()> {
    let traces = context.traces(&["nexus5"])?;
    let mut table = Table::new(row![
        "Trace",
        "Mode",
        "Mean write",
        "Pages written",
        "Energy",
        "Oldest unsaved write"
    ]);
    for (name, trace) in &traces {
        for (mode, settings) in [
            ("synchronous", &["cache.defer_sync=false", "cache.budget=0"][..]),
            ("standard", &["cache.defer_sync=false"]),
            ("deferred", &[]),
        ] {
            let report =
                replay(&lab::stack("phone-deferred", &[settings, &[ROOMY]].concat())?, trace)?;
            let exposure = report.metrics.real("max_exposure_s").filter(|_| settings.is_empty());
            let exposure = exposure.map_or("-".into(), |age| format!("{age:.0} s"));
            let (latency, energy) =
                (report.writes.latency.mean(), format!("{:.2} J", joules(&report)));
            table.push(row![name, mode, latency, pages_written(&report)?, energy, exposure]);
        }
    }
    if traces.is_empty() { Ok(()) } else { context.docs.publish("deferred-nexus5", &table) }
}

pub(super) fn run(context: &Context) -> Result<()> {
    let mut table = policy_table();
    let generated = |stack: &Blueprint| lab::run_workload(stack, WORKLOAD, &Replay::default());
    compare_policies(&mut table, ("Zipf 0.9", "4MiB"), generated)?;
    context.docs.publish("sync-policies-workload", &table)?;

    let traces = context.traces(&["msr", "ssdsim", "disksim", "hp-srt", "vscsi"])?;
    for capacity in ["128MiB", "2MiB"].into_iter().filter(|_| !traces.is_empty()) {
        let mut table = policy_table();
        for (name, trace) in &traces {
            compare_policies(&mut table, (name, capacity), |stack| replay(stack, trace))?;
        }
        context.docs.publish(&format!("sync-policies-{capacity}"), &table)?;
    }

    let phone = sync_loop(|mode| lab::stack("phone-deferred", &[mode]), true)?;
    context.docs.publish("sync-loop-phone", &phone)?;
    // Real time differs from run to run, so there is nothing to check.
    if context.docs != Docs::Check {
        context.docs.publish("sync-loop-file", &sync_loop(on_a_file, false)?)?;
    }
    phone_traces(context)
}
