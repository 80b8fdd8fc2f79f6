//! What every experiment needs: stacks, requests and a replay.

use anyhow::Result;
use tierstack_replay::{Replay, Report};
use tierstack_stack::{Blueprint, Registry, StackFile};
use tierstack_trace::Workload;

/// A built-in stack with overrides of the form `NAME.KEY=VALUE`.
pub(crate) fn stack(name: &str, overrides: &[&str]) -> Result<Blueprint> {
    let registry = Registry::default();
    let mut file = StackFile::load(name, &registry)?;
    overrides.iter().try_for_each(|assignment| file.set(assignment))?;
    Ok(Blueprint::new(&file, &registry)?)
}

/// Replays a workload, sized to the device, on a new instance of `stack`.
pub(crate) fn run_workload(stack: &Blueprint, spec: &str, replay: &Replay) -> Result<Report> {
    let (mut device, ready) = stack.simulate()?;
    let requests = spec.parse::<Workload>()?.on(device.info().capacity, replay.seed)?;
    Ok(replay.run(&mut device, ready, &requests)?)
}
