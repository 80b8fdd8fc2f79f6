//! `tierstack validate`, and what `calibrate` shares with it.

pub(super) mod results;

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use clap::Args;
use tierstack_calibrate::{Bench, Points};
use tierstack_replay::Precondition;
use tierstack_stack::Scale;

use self::results::{ChartArgs, Results};
use crate::args::StackArgs;
use crate::failure::Failure;
use crate::memory;
use crate::output::{self, Output};
use crate::progress::Progress;

/// Compare a stack with measurements of a drive, point by point
///
/// Each workload of the points is simulated once. With --json, each point has the options with which
/// `tierstack run` gives the same figure.
#[derive(Debug, Args)]
#[command(after_help = "Examples:\n  tierstack validate pm9a3 pm9a3.csv\n  \
                        tierstack validate mine.toml fio.json --html errors.html")]
pub(crate) struct Validate {
    #[command(flatten)]
    stack: StackArgs,
    /// CSV files with the columns state,occupancy,workload,figure,value, or fio's JSON output
    #[arg(required = true)]
    points: Vec<PathBuf>,
    #[command(flatten)]
    bench: BenchArgs,
    #[command(flatten)]
    charts: ChartArgs,
}

/// How points are read and simulated.
#[derive(Debug, Args)]
pub(super) struct BenchArgs {
    /// The drive's state in those of fio's jobs that do not say; fill by default
    #[arg(long, value_name = "empty|fill|steady|settled", value_parser = state)]
    state: Option<Precondition>,
    /// Simulate at this scale, as in 1/32 or 1; by default flash is shrunk to a few GiB
    #[arg(long, value_name = "F", allow_negative_numbers = true)]
    scale: Option<Scale>,
    /// Seeds the workloads and the preconditioning
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Simulations to run at once; by default one for each core
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZeroUsize>,
}

fn state(text: &str) -> Result<Precondition, String> {
    let name = if text.eq_ignore_ascii_case("empty") { "none" } else { text };
    name.parse().map_err(|error| format!("{error}, or empty"))
}

impl BenchArgs {
    pub(super) fn bench(&self) -> Bench {
        let mut bench = Bench::default();
        (bench.scale, bench.seed, bench.memory_limit) =
            (self.scale, self.seed, memory::available());
        bench.threads = self.jobs.unwrap_or(bench.threads);
        bench
    }

    /// Reads the points, and prints their warnings.
    pub(super) fn points(&self, files: &[PathBuf]) -> Result<Points, Failure> {
        let points = Points::read(files, self.state)?;
        output::warn(points.warnings());
        Ok(points)
    }
}

impl Validate {
    pub(crate) fn run(self, output: Output) -> Result<(), Failure> {
        let (bench, name) = (self.bench.bench(), self.stack.name());
        let file = self.stack.load(&bench.registry)?;
        let points = self.bench.points(&self.points)?;
        let read = self.stack.files()?;
        let inputs: Vec<&Path> = self.points.iter().chain(&read).map(PathBuf::as_path).collect();
        let charts = self.charts.create(&inputs)?;
        let mut progress = Progress::new(&name);
        let validation = bench
            .validate(&file, &points, move |at| progress.update("simulating", at.done, at.total))?;
        output::warn(&validation.warnings);
        let warnings = [points.warnings(), &validation.warnings].concat();
        let results = Results { stack: &name, validation: &validation, warnings };
        charts.finish(&results)?;
        output.result(|| results.json(), || results.text())
    }
}
