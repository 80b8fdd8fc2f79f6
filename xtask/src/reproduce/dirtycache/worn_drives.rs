//! A capacitor cache inside present-day drives, as the capacitor wears out.

use anyhow::{Context as _, Result, ensure};
use tierstack_core::MIB;
use tierstack_replay::{Precondition, Replay};
use tierstack_stack::{Blueprint, Registry};

use super::Context;
use crate::figures::{Table, row};
use crate::lab;

const TRACES: [&str; 2] = ["prxy_0.head.csv", "cloudPhysicsIO.vscsi"];
const SHRINK: u64 = 64;
/// That of `pm9a3`'s own buffer.
const CACHE: u64 = 32 * MIB;
/// At 60 °C these ages give budgets of 100%, 70% and 0.
const STATES: [(&str, &str); 4] =
    [("0y", "smart"), ("4y", "at-budget"), ("4y", "smart"), ("8y", "smart")];

/// The built-in `drive` with the cache in place of its own write buffer. The cache and its room
/// are given so that they have their full size after scaling.
fn cached(drive: &str, (age, policy): (&str, &str)) -> Result<Blueprint> {
    let built_in = Registry::default().stacks().find(|stack| stack.name == drive);
    let room = format!("ftl.emergency_room={}", 5 * CACHE * SHRINK);
    let overrides =
        ["controller.on=cache", "controller.buffer=0", "controller.protected=false", &room];
    let text = format!(
        "{}
        [device.cache]
        kind = 'dirty-cache'
        on = 'ftl'
        capacity = {}
        idle_batch = 64
        policy = '{policy}'
        backup = 'capacitor'
        temperature = 60
        age = '{age}'",
        built_in.context("no such drive")?.text,
        CACHE * SHRINK,
    );
    lab::parse_scaled(&text, &overrides, format!("1/{SHRINK}").parse()?)
}

pub(super) fn run(context: &Context) -> Result<()> {
    let mut traces = context.traces(&["msr", "vscsi"])?;
    traces.retain(|(name, _)| TRACES.contains(&name.as_str()));
    let header =
        row!["Drive", "Trace", "New", "Aged, `at-budget`", "Aged, `smart`", "Written through"];
    let (mut table, mut steady) = (Table::new(header), Replay::default());
    (steady.precondition, steady.occupancy) = (Precondition::Steady, 0.8);
    for drive in ["pm9a3", "client-ssd"] {
        for (name, trace) in &traces {
            let mean =
                |state| Ok(lab::run(&cached(drive, state)?, trace, &steady)?.writes.latency.mean());
            let means = STATES.into_iter().map(mean).collect::<Result<Vec<_>>>()?;
            ensure!(means[2] * 2 < means[3], "on {drive} an aged capacitor does not help {name}");
            let cells = means.iter().map(ToString::to_string).collect();
            table.push([row![format!("`{drive}`"), name], cells].concat());
        }
    }
    context.docs.publish("capacitor-today", &table)
}
