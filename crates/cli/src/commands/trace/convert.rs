//! `tierstack trace convert`.

use std::path::PathBuf;

use clap::Args;
use serde_json::json;
use tierstack_trace::{Format, Trace, convert};

use super::Input;
use crate::failure::Failure;
use crate::output::{self, Output};
use crate::output_file::OutputFile;

/// Write a trace in a format that another tool reads
///
/// What the format cannot carry, such as trims or fine times, is counted in a warning.
#[derive(Debug, Args)]
#[command(
    after_help = "Example:\n  tierstack trace convert prxy_0.csv --to mqsim --out prxy_0.trace"
)]
pub(crate) struct Convert {
    /// The format to write
    #[arg(long, value_name = "msr|disksim|ssdsim|mqsim|fio")]
    to: Format,
    /// The file to write; by default the trace goes to standard output
    #[arg(long, short, visible_alias = "output", value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    input: Input,
}

impl Convert {
    pub(super) fn run(self, output: Output) -> Result<(), Failure> {
        let Some(path) = self.out.as_ref().filter(|out| out.as_os_str() != "-") else {
            if output.is_json() {
                return Err(Failure::input(
                    "--json needs --out FILE, or the trace would be in its way",
                ));
            }
            output::warn(convert(&self.input.open()?, self.to, std::io::stdout().lock())?.warnings);
            return Ok(());
        };
        let inputs = Trace::files(&self.input.files);
        let mut file = OutputFile::create(path, inputs.iter().map(PathBuf::as_path))?;
        let done = convert(&self.input.open()?, self.to, file.writer())?;
        file.finish("")?;
        output::warn(&done.warnings);
        output.result(
            || json!({ "format": self.to.name(), "records": done.requests, "warnings": done.warnings }),
            || format!("wrote {} records to {} as {}", done.requests, path.display(), self.to),
        )
    }
}
