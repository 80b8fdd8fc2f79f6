//! One replay on one stack, as `run` and `compare` make it.

use std::path::{Path, PathBuf};

use tierstack_core::{MIB, Span, Time};
use tierstack_replay::{CsvLog, Report};
use tierstack_stack::{Blueprint, DynDevice, Registry, StackFile};
use tierstack_trace::{Source, TraceOptions, Workload};

use crate::args::ReplayArgs;
use crate::failure::Failure;
use crate::output;
use crate::progress::Progress;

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
    /// The trace, or a workload for a device of `capacity` bytes.
    pub(crate) fn new(args: &ReplayArgs, capacity: u64) -> Result<Self, Failure> {
        if !args.trace.is_empty() {
            let trace = args.reading.open(&args.trace)?;
            let files: Vec<_> = args.trace.iter().map(|file| file.to_string_lossy()).collect();
            let description = format!("{} ({})", files.join(" + "), trace.format());
            return Ok(Self { source: Box::new(trace), description });
        } else if args.reading.options() != TraceOptions::default() {
            return Err(Failure::input("the trace options need --trace FILE"));
        }
        let workload: Workload = match &args.workload {
            Some(workload) => workload.clone(),
            None => format!("{BUILT_IN_WORKLOAD},size={}", capacity.min(BUILT_IN_SPAN)).parse()?,
        };
        Ok(Self {
            source: Box::new(workload.on(capacity, args.seed)?),
            description: workload.to_string(),
        })
    }
}

/// A formatted stack that is waiting for its requests.
pub(crate) struct Experiment {
    name: String,
    device: DynDevice,
    ready: Time,
    /// The stack file and the files that it names.
    inputs: Vec<PathBuf>,
    warnings: Vec<String>,
}

/// What an experiment gave.
#[derive(Debug)]
pub(crate) struct Outcome {
    pub(crate) stack: String,
    pub(crate) capacity: u64,
    pub(crate) workload: String,
    pub(crate) seed: u64,
    pub(crate) format_time: Span,
    pub(crate) report: Report,
}

impl Experiment {
    pub(crate) fn new(
        name: String,
        file: &StackFile,
        registry: &Registry,
    ) -> Result<Self, Failure> {
        let blueprint = Blueprint::new(file, registry)?;
        let (device, ready) = blueprint.simulate()?;
        let scratch = |(name, path): (&str, &Path)| {
            format!(
                "{name}: a scratch file stands in for {}; it takes no time unless `measure_time` is set",
                path.display()
            )
        };
        let files = blueprint.files().map(|(_, path)| path.to_owned());
        Ok(Self {
            inputs: files.chain([PathBuf::from(&name)]).collect(),
            warnings: blueprint.files().map(scratch).collect(),
            name,
            device,
            ready,
        })
    }

    pub(crate) fn capacity(&self) -> u64 {
        self.device.info().capacity
    }

    pub(crate) fn run(
        mut self,
        args: &ReplayArgs,
        load: &Load,
        log: Option<&Path>,
    ) -> Result<Outcome, Failure> {
        let inputs = || self.inputs.iter().chain(&args.trace).map(PathBuf::as_path);
        let log_failure = |error| Failure::writing("the log", &error);
        let file = log.map(|path| output::create(path, inputs())).transpose()?;
        let mut log = file.map(CsvLog::new).transpose().map_err(log_failure)?;
        let observers = (Progress::new(&self.name), &mut log);
        let mut report =
            args.replay().run_observed(&mut self.device, self.ready, &*load.source, observers)?;
        log.map(CsvLog::finish).transpose().map_err(log_failure)?;
        report.warnings.append(&mut self.warnings);
        Ok(Outcome {
            capacity: self.capacity(),
            stack: self.name,
            workload: load.description.clone(),
            seed: args.seed,
            format_time: self.ready - Time::ZERO,
            report,
        })
    }
}

impl Outcome {
    /// `amount` over the measured time, unless no time passed.
    pub(crate) fn per_second(&self, amount: u64) -> Option<f64> {
        let seconds = self.report.duration.as_secs_f64();
        (seconds > 0.0).then(|| amount as f64 / seconds)
    }
}
