//! The README's first command: its chart, and that a longer past would not change its result.

use anyhow::{Context as _, Result, ensure};
use tierstack_replay::{Precondition, Replay, Report};
use tierstack_trace::Workload;

use super::Context;
use crate::chart::Chart;
use crate::lab;

/// How far a rate may move when the workload itself has settled the drives.
const TOLERANCE: f64 = 0.1;

fn rate(report: &Report) -> f64 {
    report.requests() as f64 / report.duration.as_secs_f64()
}

pub(super) fn run(context: &Context) -> Result<()> {
    if !context.is_thorough {
        return Ok(());
    }
    let readme = std::fs::read_to_string(crate::root().join("README.md"))?.replace("\\\n", "");
    let line = readme.lines().find_map(|line| line.strip_prefix("cargo run --release -- compare"));
    let words: Vec<&str> =
        line.context("the README has no such command")?.split_whitespace().collect();
    let option = |name: &str| {
        let place = words.iter().position(|word| *word == name).with_context(|| name.to_owned())?;
        anyhow::Ok(words[place + 1])
    };
    let names: Vec<&str> =
        words.iter().copied().take_while(|word| !word.starts_with('-')).collect();
    let scale = option("--scale")?.parse()?;
    let stacks =
        names.iter().map(|name| lab::scaled(name, &[], scale)).collect::<Result<Vec<_>>>()?;
    let mut smallest = u64::MAX;
    for stack in &stacks {
        smallest = smallest.min(stack.simulate()?.0.info().capacity);
    }
    let requests = option("--workload")?.parse::<Workload>()?.on(smallest, 0)?;
    let compare = |precondition| {
        let mut replay = Replay::default();
        replay.precondition = precondition;
        stacks
            .iter()
            .map(|stack| lab::run(stack, &requests, &replay))
            .collect::<Result<Vec<Report>>>()
    };

    let reports = compare(option("--precondition")?.parse()?)?;
    let millis = |span: tierstack_core::Span| span.as_secs_f64() * 1e3;
    let chart = Chart::bars("Mean latency in ms", "", &names)
        .logarithmic()
        .with("Read", reports.iter().map(|report| millis(report.reads.latency.mean())))
        .with("Write", reports.iter().map(|report| millis(report.writes.latency.mean())))
        .with("Flush", reports.iter().map(|report| millis(report.flushes.latency.mean())));
    context.docs.draw("first-command", &chart)?;
    for ((name, quick), settled) in names.iter().zip(&reports).zip(compare(Precondition::Settled)?)
    {
        let change = rate(&settled) / rate(quick) - 1.0;
        println!("{name}: {:+.1}% once settled", change * 100.0);
        ensure!(change.abs() < TOLERANCE, "`{name}` is not in its steady state");
    }
    Ok(())
}
