//! Table 1 of the capacitor paper: the sync policies at a budget of 70%.

use anyhow::{Result, ensure};
use tierstack_replay::Replay;
use tierstack_trace::Trace;

use super::{Context, pages_written};
use crate::chart::Chart;
use crate::lab;

const POLICIES: [&str; 3] = ["at-budget", "idle", "smart"];
/// Each cost's name, title and figures in the paper, which has none for `smart`.
const COSTS: [(&str, &str, [f64; 2]); 3] = [
    ("write", "Mean write latency", [1.9927, 0.1386]),
    ("read", "Mean read latency", [0.8531, 0.7607]),
    ("pages", "Pages written", [1.6136, 15.093]),
];

/// By policy and then by cost, relative to `baseline`.
type Ratios = [[f64; 3]; 3];

fn ratios(trace: &Trace, capacity: &str) -> Result<Ratios> {
    let costs = |policy: &str| -> Result<[f64; 3]> {
        let [capacity, policy] = [("capacity", capacity), ("policy", policy)]
            .map(|(key, value)| format!("cache.{key}={value}"));
        let stack = lab::stack("capacitor-ssd", &[&capacity, &policy, "cache.budget=70%"])?;
        let report = lab::run(&stack, trace, &Replay::default())?;
        let [write, read] = [&report.writes, &report.reads].map(|ops| ops.latency.mean());
        Ok([write.as_secs_f64(), read.as_secs_f64(), pages_written(&report)?])
    };
    let (baseline, mut ratios) = (costs("baseline")?, Ratios::default());
    for (ratios, policy) in ratios.iter_mut().zip(POLICIES) {
        let costs = costs(policy)?;
        *ratios = std::array::from_fn(|cost| costs[cost] / baseline[cost]);
    }
    Ok(ratios)
}

/// The geometric mean for each policy, over the traces that have that cost.
fn means(traces: &[Ratios], cost: usize) -> [f64; 3] {
    std::array::from_fn(|policy| {
        let logs =
            traces.iter().map(|ratios| ratios[policy][cost].ln()).filter(|log| log.is_finite());
        (logs.clone().sum::<f64>() / logs.count() as f64).exp()
    })
}

pub(super) fn run(context: &Context) -> Result<()> {
    let traces = context.traces(&["msr", "ssdsim", "disksim", "hp-srt", "vscsi"])?;
    let all =
        |capacity| traces.iter().map(|(_, t)| ratios(t, capacity)).collect::<Result<Vec<_>>>();
    let (small, large) = (all("2MiB")?, all("128MiB")?);
    let [[slow, _, smart], _, [few, many, written]] = [0, 1, 2].map(|cost| means(&small, cost));
    ensure!(smart < slow / 2.0 && written < few * 1.1 && written < many, "`smart` gains nothing");
    for (cost, (name, title, paper)) in COSTS.into_iter().enumerate() {
        let chart = Chart::bars(&format!("{title}, relative to no budget"), "", POLICIES)
            .with_paper("Paper: stg_0, 128 MiB", paper.into_iter().chain([f64::NAN]))
            .with(&format!("{} traces, 128 MiB", traces.len()), means(&large, cost))
            .with(&format!("{} traces, 2 MiB", traces.len()), means(&small, cost));
        context.docs.draw(&format!("capacitor-{name}"), &chart)?;
    }
    Ok(())
}
