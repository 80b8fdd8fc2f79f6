//! The experiments of "Using MEMS Device as Disk Write Buffer".

mod full_log;
mod paper;
mod today;

use anyhow::Result;
use tierstack_core::GIB;
use tierstack_replay::{Replay, Report};
use tierstack_trace::{Request, Source, Workload};

use super::Context;
use crate::lab;

/// The read share and rate of the paper's cello trace. It says nothing of the locality.
const WORKLOAD: &str = "randrw,bs=8k,rate_process=poisson,number_ios=80000,rwmixread=30,\
                        rate_iops=19,random_distribution=zipf:0.9";

/// A trace's short name, and its requests. Each is replayed many times, and parsed once.
type Named = (String, Vec<Request>);

fn replay(source: &dyn Source, stack: &str, overrides: &[&str], speed: u32) -> Result<Report> {
    let mut replay = Replay::default();
    replay.speed = speed.into();
    lab::run(&lab::stack(stack, overrides)?, source, &replay)
}

fn mean_millis(report: &Report) -> f64 {
    report.latency().mean().as_secs_f64() * 1e3
}

pub(super) fn run(context: &Context) -> Result<()> {
    full_log::run(context)?;
    let workload = WORKLOAD.parse::<Workload>()?.on(GIB, 0)?;
    context.docs.publish("write-log-workload", &paper::summary([("Zipf 0.9", &workload as _)])?)?;

    let mut traces: Vec<Named> = Vec::new();
    for (file, trace) in context.traces(&["hp-srt", "vscsi", "disksim", "msr"])? {
        let name = file.split(['.', '-']).next().unwrap_or_default().to_owned();
        traces.push((name, trace.requests()?.collect::<Result<_, _>>()?));
    }
    if traces.is_empty() {
        return Ok(());
    }
    paper::run(context, &traces)?;
    today::run(context, &traces)
}
