//! Running points as a Slurm job array. Each task is this same command with `--slurm-task`.

use std::collections::BTreeSet;
use std::io::Write;
use std::num::NonZeroUsize;
use std::process::{Command, Stdio};

use super::plan::Point;
use super::store::ResultFolder;
use crate::failure::Failure;
use crate::output::{self, quoted};

/// Slurm's default `MaxArraySize` is 1,001, so larger sweeps give each task several points.
const MAX_TASKS: usize = 1000;

pub(super) fn task_of(point: &Point) -> usize {
    point.index % MAX_TASKS
}

fn script() -> Result<String, Failure> {
    let program = std::env::current_exe()
        .map_err(|error| Failure::Run(format!("cannot find this program: {error}")))?;
    let words = [program.into_os_string()].into_iter().chain(std::env::args_os().skip(1));
    let words: Option<Vec<String>> = words.map(|word| word.to_str().map(quoted)).collect();
    let mut words =
        words.ok_or_else(|| Failure::input("--slurm needs paths that are valid UTF-8"))?;
    // What follows `--` would be taken for a stack.
    let end_of_options = words.iter().position(|word| word == "--").unwrap_or(words.len());
    words.insert(end_of_options, "--slurm-task \"$SLURM_ARRAY_TASK_ID\"".into());
    Ok(format!("#!/bin/sh\nexec {}\n", words.join(" ")))
}

pub(super) fn submit_and_wait(
    points: &[Point],
    store: &ResultFolder,
    jobs: Option<NonZeroUsize>,
) -> Result<(), Failure> {
    let tasks: BTreeSet<usize> = points.iter().map(task_of).collect();
    if tasks.is_empty() {
        return Ok(());
    }
    let (script, logs) = (script()?, store.folder.join("slurm"));
    std::fs::create_dir_all(&logs).map_err(|error| Failure::writing(logs.display(), &error))?;
    let array = tasks.iter().map(usize::to_string).collect::<Vec<_>>().join(",");
    let throttle = jobs.map(|jobs| format!("%{jobs}")).unwrap_or_default();
    // The tasks start in this folder, as sbatch has it by default, so relative paths hold.
    let submit = || {
        let mut sbatch = Command::new("sbatch")
            .args([
                "--wait",
                "--parsable",
                "--job-name=tierstack",
                &format!("--array={array}{throttle}"),
            ])
            .arg(format!("--output={}/%A_%a.log", logs.display().to_string().replace('%', "%%")))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        output::remark(
            "note",
            format!("waiting for {} Slurm tasks; their logs go to {}", tasks.len(), logs.display()),
        );
        // If sbatch refuses before it reads the script, its own message says why.
        let _ = sbatch.stdin.take().map(|mut stdin| stdin.write_all(script.as_bytes()));
        sbatch.wait_with_output()
    };
    let ended = submit().map_err(|error| Failure::input(format!("cannot run sbatch: {error}")))?;
    // With a job id the array ran, and the result files tell how each point fared.
    if ended.stdout.is_empty() {
        Err(Failure::Run("sbatch did not accept the job".into()))
    } else {
        Ok(())
    }
}
