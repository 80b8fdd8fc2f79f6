//! The figures of "An Efficient Cache Management Scheme for Capacitor Equipped Solid State Drives"
//! and of "Implementing Persistent File Cache on Android Operating System".

mod ageing;
mod nexus5;
mod policies;
mod sqlite;
mod sync_loop;
mod worn_drives;

use anyhow::{Context as _, Result};
use tierstack_replay::Report;

use super::Context;

pub(super) fn capacitor_cache(context: &Context) -> Result<()> {
    ageing::run(context)?;
    if context.traces.is_some() {
        policies::run(context)?;
        worn_drives::run(context)?;
    }
    Ok(())
}

pub(super) fn persistent_file_cache(context: &Context) -> Result<()> {
    sync_loop::run(context)?;
    if let Some(folder) = &context.traces {
        nexus5::run(context, &folder.join("nexus5"))?;
    }
    if context.is_thorough {
        sqlite::run(context)?;
    }
    Ok(())
}

/// What the cache wrote down, with what was still dirty at the end.
fn pages_written(report: &Report) -> Result<f64> {
    let counts = [&report.metrics, &report.drain.metrics]
        .map(|metrics| metrics.device("cache")?.real("pages_written_back"));
    counts.into_iter().sum::<Option<f64>>().context("the stack has no dirty cache")
}
