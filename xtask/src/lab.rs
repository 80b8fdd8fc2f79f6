//! What every experiment needs: stacks, requests and a replay.

use anyhow::Result;
use tierstack_replay::{Replay, Report};
use tierstack_stack::{Blueprint, Registry, Scale, StackFile};
use tierstack_trace::{Source, Workload};

/// A built-in stack with overrides of the form `NAME.KEY=VALUE`.
pub(crate) fn stack(name: &str, overrides: &[&str]) -> Result<Blueprint> {
    scaled(name, overrides, Scale::FULL)
}

/// The same at a `scale`.
pub(crate) fn scaled(name: &str, overrides: &[&str], scale: Scale) -> Result<Blueprint> {
    build(StackFile::load(name, &Registry::default())?, overrides, scale)
}

/// The stack file `text` with overrides.
pub(crate) fn parse(text: &str, overrides: &[&str]) -> Result<Blueprint> {
    parse_scaled(text, overrides, Scale::FULL)
}

/// The same at a `scale`.
pub(crate) fn parse_scaled(text: &str, overrides: &[&str], scale: Scale) -> Result<Blueprint> {
    build(StackFile::parse(text, "experiment", crate::root())?, overrides, scale)
}

fn build(mut file: StackFile, overrides: &[&str], scale: Scale) -> Result<Blueprint> {
    overrides.iter().try_for_each(|assignment| file.set(assignment))?;
    Ok(Blueprint::scaled(&file, &Registry::default(), scale)?)
}

/// Replays `source` on a new instance of `stack`.
pub(crate) fn run(stack: &Blueprint, source: &dyn Source, replay: &Replay) -> Result<Report> {
    let (mut device, ready) = stack.simulate()?;
    Ok(replay.run(&mut device, ready, source)?)
}

/// The same for a workload, which is sized to the device.
pub(crate) fn run_workload(stack: &Blueprint, spec: &str, replay: &Replay) -> Result<Report> {
    let (mut device, ready) = stack.simulate()?;
    let requests = spec.parse::<Workload>()?.on(device.info().capacity, replay.seed)?;
    Ok(replay.run(&mut device, ready, &requests)?)
}
