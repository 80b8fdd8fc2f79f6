//! One replay on one stack.

use std::path::{Path, PathBuf};

use tierstack_core::{DeviceInfo, MIB, Size, Span};
use tierstack_replay::{CsvLog, Observer, Replay, Report, Totals};
use tierstack_stack::{Blueprint, Registry, SavedImage, Scale, StackFile};
use tierstack_trace::{Source, Trace, TraceOptions, Workload};

use crate::args::{LoadArgs, TraceArgs};
use crate::failure::Failure;
use crate::media::{MediaPlan, Running};
use crate::output_file::OutputFile;
use crate::progress::Progress;
use crate::throughput::{Rates, ThroughputLog};
use crate::timeline::{IntervalLog, Sample};

/// A light, skewed mix that every built-in stack keeps up with.
const BUILT_IN_WORKLOAD: &str = "rw=randrw,rwmixread=40,bs=4k,random_distribution=zipf:1.1,\
                                 number_ios=50000,rate_iops=100,rate_process=poisson,fsync=32";
const BUILT_IN_SPAN: u64 = 128 * MIB;

/// The requests to replay, and their description.
pub(crate) struct Load {
    pub(crate) source: Box<dyn Source>,
    pub(crate) description: String,
}

impl Load {
    /// The trace, or a workload for such a `device`.
    pub(crate) fn new(
        args: &LoadArgs,
        reading: &TraceArgs,
        device: &DeviceInfo,
    ) -> Result<Self, Failure> {
        if !args.trace.is_empty() {
            return Self::of_zoned_trace(&args.trace, reading, device.zoning.is_some());
        } else if reading.options() != TraceOptions::default() {
            return Err(Failure::input("the trace options need --trace FILE"));
        }
        Self::synthetic(args, device)
    }

    pub(crate) fn of_trace(files: &[PathBuf], reading: &TraceArgs) -> Result<Self, Failure> {
        Self::of_zoned_trace(files, reading, false)
    }

    /// The trace, with its zone commands if they are for a device with `zones`.
    pub(crate) fn of_zoned_trace(
        files: &[PathBuf],
        reading: &TraceArgs,
        zones: bool,
    ) -> Result<Self, Failure> {
        let mut options = reading.options();
        options.zones = zones;
        options.is_for_replay = true;
        let trace = Trace::open(files, options)?;
        let names: Vec<_> = files.iter().map(|file| file.to_string_lossy()).collect();
        let description = format!("{} ({})", names.join(" + "), trace.format());
        Ok(Self { source: Box::new(trace), description })
    }

    /// The workload, or else the built-in one, for such a `device`.
    pub(crate) fn synthetic(args: &LoadArgs, device: &DeviceInfo) -> Result<Self, Failure> {
        let workload: Workload = match args.workload() {
            Some(workload) => workload,
            None if device.zoning.is_some() => {
                format!("{BUILT_IN_WORKLOAD},zonemode=zbd").parse()?
            }
            None => format!("{BUILT_IN_WORKLOAD},size={}", device.capacity.min(BUILT_IN_SPAN))
                .parse()?,
        };
        Ok(Self {
            source: Box::new(workload.on_device(device, args.seed)?),
            description: workload.to_string(),
        })
    }
}

/// The stack file with its overrides, and as comments the stacks that it uses.
pub(crate) fn configuration(file: &StackFile) -> String {
    let mut text = file.to_toml();
    for (name, used) in file.used() {
        text += &format!("\n# `{name}` is then:\n");
        text.extend(used.to_toml().lines().skip(2).map(|line| format!("# {line}\n")));
    }
    text
}

/// The stack files that `file` uses.
pub(crate) fn used_files(file: &StackFile) -> impl Iterator<Item = PathBuf> {
    file.used().into_iter().filter_map(|(_, used)| used.path().map(Path::to_owned))
}

/// A formatted or loaded stack that is waiting for its requests.
pub(crate) struct Experiment {
    name: String,
    configuration: String,
    media: MediaPlan,
    stack: Running,
    /// The stack files and the files that they name, and the images.
    inputs: Vec<PathBuf>,
    warnings: Vec<String>,
}

/// What an experiment gave.
#[derive(Debug)]
pub(crate) struct Outcome {
    pub(crate) stack: String,
    /// The stack file with its overrides.
    pub(crate) configuration: String,
    pub(crate) media: MediaPlan,
    /// Why the media could not be saved, which leaves the figures good.
    pub(crate) unsaved: Option<Failure>,
    pub(crate) capacity: u64,
    pub(crate) workload: String,
    pub(crate) seed: u64,
    /// Or that of recovery, after a load.
    pub(crate) format_time: Span,
    pub(crate) report: Report,
    /// Empty unless it was asked for.
    pub(crate) timeline: Vec<Sample>,
    /// Comes with the timeline.
    pub(crate) rates: Vec<Rates>,
}

impl Experiment {
    pub(crate) fn new(
        name: String,
        file: &StackFile,
        registry: &Registry,
        media: MediaPlan,
    ) -> Result<Self, Failure> {
        let blueprint = Blueprint::scaled(file, registry, media.scale)?;
        let stack = media.start(&blueprint)?;
        let scratch = |(name, path): (&str, &Path)| {
            format!(
                "{name}: a scratch file stands in for {}; it takes no time unless `measure_time` is set",
                path.display()
            )
        };
        let files = blueprint.files().map(|(_, path)| path.to_owned());
        let loaded = media.image.as_ref().and_then(SavedImage::path).map(Path::to_owned);
        let files = files.chain(loaded).chain(stack.saved_file());
        Ok(Self {
            inputs: files.chain([PathBuf::from(&name)]).chain(used_files(file)).collect(),
            warnings: blueprint.files().map(scratch).collect(),
            configuration: configuration(file),
            media,
            name,
            stack,
        })
    }

    pub(crate) fn device(&self) -> &DeviceInfo {
        self.stack.device().info()
    }

    /// The files that no output may overwrite.
    pub(crate) fn inputs(&self) -> impl Iterator<Item = &Path> {
        self.inputs.iter().map(PathBuf::as_path)
    }

    /// Runs with a progress bar, and writes each request to `log` if there is one.
    pub(crate) fn run_watched(
        self,
        (replay, load): (&Replay, &Load),
        timeline: Option<IntervalLog>,
        mut log: Option<OutputFile>,
    ) -> Result<Outcome, Failure> {
        let start = if load.source.jobs().len() > 1 { CsvLog::with_jobs } else { CsvLog::new };
        let rows = log.as_mut().map(|file| start(file.writer())).transpose();
        let observers =
            (Progress::new(&self.name), rows.map_err(|error| Failure::writing("the log", &error))?);
        let outcome = self.run((replay, load), timeline, observers)?;
        log.map_or(Ok(()), |file| file.finish(""))?;
        Ok(outcome)
    }

    pub(crate) fn run(
        mut self,
        (replay, load): (&Replay, &Load),
        mut timeline: Option<IntervalLog>,
        observer: impl Observer,
    ) -> Result<Outcome, Failure> {
        let mut rates = timeline.is_some().then(ThroughputLog::default);
        let observers = (observer, (&mut timeline, &mut rates));
        let (ready, format_time) = self.stack.ready();
        let mut report =
            replay.run_observed(self.stack.device_mut(), ready, &*load.source, observers)?;
        report.warnings.append(&mut self.warnings);
        let stages = [&report.precondition, &report.drain].into_iter().chain(&report.warmup);
        let end = ready + report.duration + stages.map(|stage| stage.duration).sum::<Span>();
        Ok(Outcome {
            capacity: self.device().capacity,
            unsaved: self.stack.finish(end).err(),
            stack: self.name,
            configuration: self.configuration,
            media: self.media,
            workload: load.description.clone(),
            seed: replay.seed,
            format_time,
            report,
            timeline: timeline.map(IntervalLog::into_samples).unwrap_or_default(),
            rates: rates.map(ThroughputLog::into_rates).unwrap_or_default(),
        })
    }
}

/// How fast reads and writes went. Neither is known if no time passed.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Throughput {
    pub(crate) iops: Option<f64>,
    /// In 10^6 bytes a second.
    pub(crate) mb_s: Option<f64>,
}

impl Throughput {
    pub(crate) fn of(reads: &Totals, writes: &Totals, duration: Span) -> Self {
        let seconds = duration.as_secs_f64();
        let rate = |amount: f64| (seconds > 0.0).then(|| amount / seconds);
        Self {
            iops: rate((reads.count + writes.count) as f64),
            mb_s: rate((reads.bytes as f64 + writes.bytes as f64) / 1e6),
        }
    }
}

impl Outcome {
    /// The folder that the media were saved in.
    pub(crate) fn saved(&self) -> Option<&Path> {
        self.media.save.as_deref().filter(|_| self.unsaved.is_none())
    }

    pub(crate) fn throughput(&self) -> Throughput {
        Throughput::of(&self.report.reads, &self.report.writes, self.report.duration)
    }
}

/// A stack's size in words, as in `4GiB at a scale of 1/32`.
pub(crate) fn size_at(capacity: u64, scale: Option<Scale>) -> String {
    let scaled = scale.filter(|&scale| scale < Scale::FULL).map(|s| format!(" at a scale of {s}"));
    format!("{}{}", Size(capacity), scaled.unwrap_or_default())
}
