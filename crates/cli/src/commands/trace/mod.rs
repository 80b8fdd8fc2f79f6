//! `tierstack trace`.

mod convert;
mod mrc;
mod stats;

use std::path::PathBuf;

use clap::{Args, Subcommand};
use tierstack_trace::Trace;

use crate::args::TraceArgs;
use crate::failure::Failure;
use crate::output::Output;

#[derive(Debug, Subcommand)]
pub(crate) enum TraceCommand {
    Stats(stats::Stats),
    Convert(convert::Convert),
    Mrc(mrc::Mrc),
}

impl TraceCommand {
    pub(crate) fn run(self, output: Output) -> Result<(), Failure> {
        match self {
            Self::Stats(command) => command.run(output),
            Self::Convert(command) => command.run(output),
            Self::Mrc(command) => command.run(output),
        }
    }
}

#[derive(Debug, Args)]
struct Input {
    /// The trace, or - for standard input; several are merged by time
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    #[command(flatten)]
    reading: TraceArgs,
}

impl Input {
    fn open(&self) -> Result<Trace, Failure> {
        self.reading.open(&self.files)
    }
}
