//! `tierstack run`.

use std::path::PathBuf;

use clap::Args;
use tierstack_stack::Registry;

use crate::args::{ReplayArgs, StackArgs};
use crate::experiment::{Experiment, Load};
use crate::failure::Failure;
use crate::output::{self, Output};
use crate::{json, tables};

/// Replay a trace or workload on a stack in virtual time
///
/// Without --trace or --workload, a built-in workload is used. Files that the stack names are never
/// written: scratch files stand in for them.
#[derive(Debug, Args)]
#[command(after_help = "Examples:\n  tierstack run ssd --trace prxy_0.csv --verify\n  \
                        tierstack run phone --workload randwrite,bs=2k --precondition steady")]
pub(crate) struct Run {
    #[command(flatten)]
    stack: StackArgs,
    /// Write each request to a CSV file
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    #[command(flatten)]
    replay: ReplayArgs,
}

impl Run {
    pub(crate) fn run(self, output: Output) -> Result<(), Failure> {
        let registry = Registry::default();
        let experiment =
            Experiment::new(self.stack.name(), &self.stack.load(&registry)?, &registry)?;
        let load = Load::new(&self.replay, experiment.capacity())?;
        let outcome = experiment.run(&self.replay, &load, self.log.as_deref())?;
        output::warn(&outcome.report.warnings);
        output.result(|| json::outcome(&outcome), || tables::outcome(&outcome))
    }
}
