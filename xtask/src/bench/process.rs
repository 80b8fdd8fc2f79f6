//! Timing whole processes.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use crate::measuring::median;

/// A quicker program is run again and again for so long, and its mean counts. The speed of a shared
/// machine changes within seconds, which a slow peer's time averages out and one short run does not.
const LEAST_SECONDS: f64 = 3.0;

/// A program with its arguments.
#[derive(Debug, Clone)]
pub(super) struct Contender {
    pub(super) name: &'static str,
    pub(super) program: PathBuf,
    /// Its runs are made one after the other, and timed as one.
    pub(super) runs: Vec<String>,
    pub(super) stdin: &'static str,
    pub(super) proof: Proof,
    pub(super) cores: u8,
}

/// Where a program says how much work it did. A run that did not do it all has no time.
#[derive(Debug, Clone)]
pub(super) struct Proof {
    /// A file that it writes, or `stdout`.
    file: &'static str,
    /// What stands before the count.
    label: String,
    expected: u64,
}

impl Proof {
    pub(super) fn new(file: &'static str, label: &str, expected: u64) -> Self {
        Self { file, label: label.to_owned(), expected }
    }

    /// MQSim leaves the last requests unserved, so a thousandth may be missing.
    fn check(&self, output: &str) -> Result<()> {
        let (_, rest) =
            output.split_once(&self.label).with_context(|| format!("no `{}`", self.label))?;
        let count: u64 =
            rest.trim_start().split(|c: char| !c.is_ascii_digit()).next().unwrap_or("").parse()?;
        ensure!(
            count.abs_diff(self.expected) <= self.expected / 1000,
            "it did {count} of {}",
            self.expected
        );
        Ok(())
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Cost {
    pub(super) seconds: f64,
    pub(super) peak_bytes: f64,
}

/// The scratch folder in which all programs run.
#[derive(Debug)]
pub(super) struct Arena {
    folder: TempDir,
    tierstack: PathBuf,
    rounds: u32,
}

impl Arena {
    pub(super) fn new(tierstack: PathBuf, rounds: u32) -> Result<Self> {
        Ok(Self { folder: tempfile::tempdir()?, tierstack, rounds })
    }

    pub(super) fn file(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    /// `tierstack LINE --json`, whose result must have `value` under `key`.
    pub(super) fn tierstack(&self, line: &str, key: &str, value: u64) -> Contender {
        let (program, runs) = (self.tierstack.clone(), vec![format!("{line} --json")]);
        Contender {
            name: "tierstack",
            program,
            runs,
            stdin: "",
            cores: 1,
            proof: Proof::new("stdout", &format!("\"{key}\":"), value),
        }
    }

    /// The median costs of the contenders, which take turns.
    pub(super) fn race(&self, contenders: &[Contender]) -> Result<Vec<Cost>> {
        let mut costs = vec![Vec::new(); contenders.len()];
        for _ in 0..self.rounds {
            for (contender, costs) in contenders.iter().zip(&mut costs) {
                costs.push(self.mean_cost(contender).context(contender.name)?);
            }
        }
        let middle = |costs: Vec<Cost>| Cost {
            seconds: median(costs.iter().map(|cost| cost.seconds).collect()),
            peak_bytes: median(costs.iter().map(|cost| cost.peak_bytes).collect()),
        };
        Ok(costs.into_iter().map(middle).collect())
    }

    fn mean_cost(&self, contender: &Contender) -> Result<Cost> {
        let (mut seconds, mut peak_bytes, mut repeats) = (0.0, 0.0_f64, 0.0);
        while seconds < LEAST_SECONDS {
            for line in &contender.runs {
                let cost = self.time(contender, line)?;
                (seconds, peak_bytes) = (seconds + cost.seconds, peak_bytes.max(cost.peak_bytes));
            }
            repeats += 1.0;
        }
        Ok(Cost { seconds: seconds / repeats, peak_bytes })
    }

    fn time(&self, contender: &Contender, line: &str) -> Result<Cost> {
        let witness = self.file(contender.proof.file);
        let _ = fs::remove_file(&witness);
        fs::write(self.file("stdin"), contender.stdin)?;
        let mut command = Command::new("taskset");
        command
            .args([
                "--cpu-list",
                &format!("0-{}", contender.cores - 1),
                "time",
                "--quiet",
                "--format=%M",
                "--output=peak",
            ])
            .arg(contender.program.canonicalize()?)
            .args(line.split_whitespace())
            .current_dir(&self.folder)
            .stdin(File::open(self.file("stdin"))?)
            .stdout(File::create(self.file("stdout"))?)
            .stderr(File::create(self.file("stderr"))?);
        let started = Instant::now();
        // SSDsim's exit status is 1 on success, so only the proof counts.
        command.status().context("cannot run taskset")?;
        let seconds = started.elapsed().as_secs_f64();
        let written = fs::read(witness).unwrap_or_default();
        let complaints = fs::read_to_string(self.file("stderr"))?;
        contender.proof.check(&String::from_utf8_lossy(&written)).context(complaints)?;
        Ok(Cost {
            seconds,
            peak_bytes: fs::read_to_string(self.file("peak"))?.trim().parse::<f64>()? * 1024.0,
        })
    }
}
