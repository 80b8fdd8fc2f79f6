//! `tierstack completions`.

use clap::{Args, CommandFactory};
use clap_complete::Shell;
use serde_json::json;

use crate::failure::Failure;
use crate::output::Output;

/// Print a script that completes tierstack's commands and options in a shell
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  source <(tierstack completions bash)")]
pub(crate) struct Completions {
    shell: Shell,
}

impl Completions {
    pub(crate) fn run(self, output: Output) -> Result<(), Failure> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut crate::Cli::command(), "tierstack", &mut script);
        let script = String::from_utf8_lossy(&script);
        output.result(|| json!({ "script": script }), || script.to_string())
    }
}
