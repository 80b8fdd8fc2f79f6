//! The loop of write and sync from the persistent file cache paper, standard against deferred.

use anyhow::{Result, ensure};
use tierstack_replay::{Replay, Report};

use super::Context;
use crate::chart::Chart;
use crate::figures::{Table, row};
use crate::lab;

/// The best that the paper measured on its phone.
const PAPER: f64 = 1.55;
const LOOPS: [(&str, &str); 4] = [
    ("Append 4 KiB", "bs=4k,number_ios=1000"),
    ("Append 64 KiB", "bs=64k,number_ios=250"),
    ("Append 256 KiB", "bs=256k,number_ios=100"),
    ("Overwrite 4 KiB", "bs=4k,size=1m,number_ios=1000"),
];
/// `phone-ext4` without its journal.
const NO_JOURNAL: &str = "version = 1
    device.emmc.use = 'emmc'
    [device.cache]
    kind = 'dirty-cache'
    on = 'emmc'
    capacity = '256MiB'
    policy = 'at-budget'
    backup = 'battery'";
const MODES: [&str; 2] = ["cache.defer_sync=false", "cache.defer_sync=true"];

/// With the write-back that follows the loop.
fn seconds(report: &Report) -> f64 {
    (report.duration + report.drain.duration).as_secs_f64()
}

fn joules(report: &Report) -> f64 {
    (report.metrics.total_energy() + report.drain.metrics.total_energy()).as_joules()
}

pub(super) fn run(context: &Context) -> Result<()> {
    let header = row!["Each step", "Standard", "Deferred", "With write-back", "Energy saved"];
    let (mut table, mut gains, mut bare_gains) = (Table::new(header), Vec::new(), Vec::new());
    for (name, spec) in LOOPS {
        let spec = format!("write,{spec},fsync=1");
        let run = |stack: Result<_>| lab::run_workload(&stack?, &spec, &Replay::default());
        let [standard, deferred] = MODES.map(|mode| run(lab::stack("phone-ext4", &[mode])));
        let [bare, bare_deferred] = MODES.map(|mode| run(lab::parse(NO_JOURNAL, &[mode])));
        let (standard, deferred) = (standard?, deferred?);
        gains.push(seconds(&standard) / seconds(&deferred));
        bare_gains.push(seconds(&bare?) / seconds(&bare_deferred?));
        let times = [seconds(&standard), deferred.duration.as_secs_f64(), seconds(&deferred)];
        let times =
            times.map(|time| format!("{:.3} ms", time * 1e3 / standard.writes.count as f64));
        let saved = format!("{:.0}%", 100.0 * (1.0 - joules(&deferred) / joules(&standard)));
        table.push([row![name], times.into(), row![saved]].concat());
    }
    let (gain, bare) = (gains[0], bare_gains[0]);
    ensure!(gain > 2.0 * bare, "appends gain {gain:.2} with a journal, and {bare:.2} without");
    context.docs.publish("sync-loop", &table)?;
    let chart =
        Chart::bars("Speed-up by deferring sync, write-back included", "", LOOPS.map(|l| l.0))
            .with_paper("Paper: its best, size not given", LOOPS.map(|_| PAPER))
            .with("eMMC with ext4's journal", gains)
            .with("eMMC alone", bare_gains);
    context.docs.draw("sync-loop", &chart)
}
