//! The `tierstack` command.

mod args;
mod commands;
mod experiment;
mod failure;
mod html;
mod interrupt;
mod json;
mod memory;
mod output;
mod progress;
mod record;
mod spreadsheet;
mod tables;
mod timeline;

use std::process::ExitCode;

use clap::{ArgAction, Parser};
use tracing_subscriber::EnvFilter;

use crate::commands::Command;
use crate::output::Output;

/// Replay traces on storage stacks, compare them, cut their power and serve them.
///
/// STACK is a TOML file or a built-in stack; `tierstack stacks` lists those. The exit status is 0
/// when done, 1 if the run failed or found a violation, and 2 for bad usage or input.
#[derive(Debug, Parser)]
#[command(version, after_help = "Example:\n  tierstack compare ssd hdd mems")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print the result as one JSON object
    #[arg(long, global = true, display_order = 900)]
    json: bool,
    /// Log what the layers do; twice for more. RUST_LOG overrides it
    #[arg(short, long, global = true, action = ArgAction::Count, display_order = 901)]
    verbose: u8,
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    let level = ["warn", "debug", "trace"][usize::from(cli.verbose).min(2)];
    tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::try_from_default_env().unwrap_or_else(|_| level.into()))
        .with_writer(std::io::stderr)
        .without_time()
        .init();
    match cli.command.run(Output::new(cli.json)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => failure.report(),
    }
}
