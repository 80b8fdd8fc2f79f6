use clap::Subcommand;

use crate::failure::Failure;
use crate::output::Output;

#[derive(Debug, Subcommand)]
pub(crate) enum ServeCommand {}

impl ServeCommand {
    pub(crate) fn run(self, _: Output) -> Result<(), Failure> {
        match self {}
    }
}
