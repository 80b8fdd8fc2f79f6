//! The commands.

mod compare;
mod completions;
mod cost;
mod crash;
mod run;
mod sqlite;
mod stacks;
mod sweep;
mod trace;

use clap::Subcommand;

use crate::failure::Failure;
use crate::output::Output;

#[derive(Debug, Subcommand)]
pub(crate) enum Command {
    Run(run::Run),
    Compare(compare::Compare),
    Sweep(sweep::Sweep),
    Crash(crash::Crash),
    /// Inspect and convert block traces
    #[command(subcommand)]
    Trace(trace::TraceCommand),
    #[command(flatten)]
    Sqlite(sqlite::SqliteCommand),
    #[command(flatten)]
    Cost(cost::CostCommand),
    Stacks(stacks::Stacks),
    Completions(completions::Completions),
}

impl Command {
    pub(crate) fn run(self, output: Output) -> Result<(), Failure> {
        match self {
            Self::Run(command) => command.run(output),
            Self::Compare(command) => command.run(output),
            Self::Sweep(command) => command.run(output),
            Self::Completions(command) => command.run(output),
            Self::Crash(command) => command.run(output),
            Self::Trace(command) => command.run(output),
            Self::Sqlite(command) => command.run(output),
            Self::Cost(command) => command.run(output),
            Self::Stacks(command) => command.run(output),
        }
    }
}
