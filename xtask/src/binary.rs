//! The `tierstack` program that a task runs.

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use clap::Args;

#[derive(Debug, Args)]
pub(crate) struct Binary {
    /// The tierstack program to use; by default a release build of this workspace
    #[arg(long, value_name = "PATH")]
    tierstack: Option<PathBuf>,
}

impl Binary {
    pub(crate) fn path(&self) -> Result<PathBuf> {
        if let Some(path) = &self.tierstack {
            return path.canonicalize().with_context(|| path.display().to_string());
        }
        let mut build = Command::new(env!("CARGO"));
        build.current_dir(crate::root()).args([
            "build",
            "--release",
            "--quiet",
            "--package",
            "tierstack",
        ]);
        ensure!(build.status()?.success(), "the build failed");
        let target =
            std::env::current_exe()?.ancestors().nth(2).context("no target folder")?.to_owned();
        Ok(target.join("release/tierstack"))
    }
}

/// Runs `command` to its end, and gives what it printed if it succeeded.
pub(crate) fn output_of(command: &mut Command) -> Result<String> {
    let output = command.output().with_context(|| format!("cannot run {command:?}"))?;
    ensure!(
        output.status.success(),
        "{command:?} failed: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}
