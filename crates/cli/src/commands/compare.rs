//! `tierstack compare`.

use std::path::{Path, PathBuf};

use clap::Args;
use serde_json::json;
use tierstack_core::DeviceInfo;
use tierstack_stack::{Registry, StackFile};

use crate::args::{LoadArgs, MediaArgs, ReplayArgs};
use crate::experiment::{Experiment, Load, Outcome};
use crate::failure::Failure;
use crate::html::HtmlPage;
use crate::output::{self, Output};
use crate::output_file::OutputFile;
use crate::record::Record;
use crate::timeline::IntervalLog;
use crate::{fairness, tables};

/// Replay the same requests on several stacks, side by side
///
/// A workload is sized to the smallest of the stacks. --save uses the subfolders 1, 2, ... of its
/// folder, and --load takes such a folder or one image for all. A warning says where a buffer never
/// filled or garbage collection never began.
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  tierstack compare ssd hdd mems --trace prxy_0.csv --speed 4")]
pub(crate) struct Compare {
    /// Stack files, or names of built-in stacks
    #[arg(value_name = "STACK", required = true)]
    stacks: Vec<PathBuf>,
    /// Override a key in every stack that has a device NAME
    #[arg(long, value_name = "NAME.KEY=VALUE")]
    set: Vec<String>,
    #[command(flatten)]
    load: LoadArgs,
    /// Write a report with charts, as one page that needs no network
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Write each request to a CSV file for each stack: run.csv gives run.1.csv, run.2.csv, ...
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    #[command(flatten)]
    media: MediaArgs,
    #[command(flatten)]
    replay: ReplayArgs,
}

/// Applies an override to the stacks that have its device. If none has, the first says why.
pub(crate) fn set_where_present(files: &mut [StackFile], assignment: &str) -> Result<(), Failure> {
    let is_anywhere = files.iter().any(|file| is_target(file, assignment));
    let mut targets = files.iter_mut().filter(|file| !is_anywhere || is_target(file, assignment));
    Ok(targets.try_for_each(|file| file.set(assignment))?)
}

/// Whether `file` has the device of `NAME.KEY` or `NAME.KEY=VALUE`.
pub(crate) fn is_target(file: &StackFile, assignment: &str) -> bool {
    let target = assignment.split('=').next().and_then(|target| target.trim().rsplit_once('.'));
    target.is_some_and(|(name, _)| file.has_device(name))
}

fn numbered(path: &Path, number: usize) -> PathBuf {
    let extension = path.extension().map(|text| format!(".{}", text.to_string_lossy()));
    path.with_extension(format!("{number}{}", extension.unwrap_or_default()))
}

impl Compare {
    pub(crate) fn run(self, output: Output) -> Result<(), Failure> {
        let registry = Registry::default();
        let files = self.stacks.iter().map(|stack| StackFile::load(stack, &registry));
        let mut files = files.collect::<Result<Vec<_>, _>>()?;
        self.set.iter().try_for_each(|assignment| set_where_present(&mut files, assignment))?;
        let names = || self.stacks.iter().map(|stack| stack.display().to_string());
        let mut replay = self.replay.replay(self.load.seed, &self.media);
        replay.is_compared = true;
        let experiments = names().zip(&files).zip(1..).map(|((name, file), number)| {
            let media = self.media.numbered(number).plan()?;
            let about = media.image.is_some().then(|| name.clone());
            Experiment::new(name, file, &registry, media)
                .map_err(|failure| about.iter().fold(failure, |f, name| f.about(name)))
        });
        let experiments = experiments.collect::<Result<Vec<_>, _>>()?;
        let devices = || experiments.iter().map(Experiment::device);
        let smallest = devices().map(|device| device.capacity).min().unwrap_or(0);
        let mut common = DeviceInfo::new("stack", smallest);
        common.zoning = devices().find_map(|device| device.zoning);
        let load = Load::new(&self.load, &self.replay.reading, &common)?;
        let inputs = experiments.iter().flat_map(Experiment::inputs).map(Path::to_owned);
        let inputs: Vec<PathBuf> = inputs.chain(self.load.files()).collect();
        let create = |path: PathBuf| OutputFile::create(&path, inputs.iter().map(PathBuf::as_path));
        let html = self.html.clone().map(create).transpose()?;
        if self.log.as_ref().is_some_and(|log| log.as_os_str() == "-") {
            return Err(Failure::input("--log needs a file name, to number for each stack"));
        }

        let mut outcomes = Vec::new();
        for (experiment, name) in experiments.into_iter().zip(names()) {
            let log = self
                .log
                .as_deref()
                .map(|path| create(numbered(path, outcomes.len() + 1)))
                .transpose()?;
            let timeline = html.is_some().then(IntervalLog::default);
            let outcome = experiment
                .run_watched((&replay, &load), timeline, log)
                .map_err(|f| f.about(&name))?;
            outcomes.push(outcome);
        }
        fairness::review(&mut outcomes);
        for Outcome { stack, report, .. } in &outcomes {
            output::warn(report.warnings.iter().map(|warning| format!("{stack}: {warning}")));
        }
        if let Some(file) = html {
            let title = names().collect::<Vec<_>>().join(" against ");
            file.finish(
                HtmlPage::new(&title, outcomes.iter().map(Record::with_detail).collect()).render(),
            )?;
        }
        let runs = || json!({ "runs": outcomes.iter().map(Record::new).collect::<Vec<_>>() });
        output.result(runs, || tables::comparison(&outcomes))?;
        outcomes.into_iter().find_map(|outcome| outcome.unsaved).map_or(Ok(()), Err)
    }
}
