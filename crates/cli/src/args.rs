//! Options that several commands share.

use std::num::NonZeroU32;
use std::path::PathBuf;

use clap::Args;
use tierstack_core::{Size, Span};
use tierstack_replay::{Fit, Precondition, Replay};
use tierstack_stack::{Blueprint, Registry, StackFile};
use tierstack_trace::{Action, Columns, Format, TimeUnit, Trace, TraceOptions, Workload};

use crate::failure::Failure;
use crate::memory;

/// One stack and its overrides.
#[derive(Debug, Args)]
pub(crate) struct StackArgs {
    /// A stack file, or the name of a built-in stack
    pub(crate) stack: PathBuf,
    /// Override a key of the stack, as in ftl.spare=0.2
    #[arg(long, value_name = "NAME.KEY=VALUE")]
    pub(crate) set: Vec<String>,
}

impl StackArgs {
    pub(crate) fn name(&self) -> String {
        self.stack.display().to_string()
    }

    pub(crate) fn load(&self, registry: &Registry) -> Result<StackFile, Failure> {
        let mut file = StackFile::load(&self.stack, registry)?;
        self.set.iter().try_for_each(|assignment| file.set(assignment))?;
        Ok(file)
    }

    pub(crate) fn blueprint(&self) -> Result<Blueprint, Failure> {
        let registry = Registry::default();
        Ok(Blueprint::new(&self.load(&registry)?, &registry)?)
    }
}

/// How to read a trace.
#[derive(Debug, Args)]
#[command(next_help_heading = "Trace options")]
pub(crate) struct TraceArgs {
    /// The trace's format; by default it is recognised from the content
    #[arg(long, value_name = "NAME")]
    format: Option<Format>,
    /// Read any table, as in time=1,op=2,offset=LBA,size=4
    #[arg(long, value_name = "MAP")]
    columns: Option<Columns>,
    /// What 1 means in the time column: s, ms, us, ns or 100ns
    #[arg(long, value_name = "UNIT")]
    time_unit: Option<TimeUnit>,
    /// What 1 means in the address column, as in 512B
    #[arg(long, value_name = "SIZE")]
    address_unit: Option<Size>,
    /// What 1 means in the size column
    #[arg(long, value_name = "SIZE")]
    size_unit: Option<Size>,
    /// The values in the operation column that mean a write
    #[arg(long, value_name = "VALUE,...")]
    write_flag: Option<String>,
    /// The Linux block event to count: D (issued, the default), Q (queued) or C (completed)
    #[arg(long, value_name = "D|Q|C")]
    action: Option<Action>,
    /// Keep only this volume, as `trace stats` names it
    #[arg(long, value_name = "ID")]
    device: Option<String>,
    /// Keep only requests at least this long after the first
    #[arg(long, value_name = "TIME")]
    from: Option<Span>,
    /// Keep only requests less than this long after the first
    #[arg(long, value_name = "TIME")]
    until: Option<Span>,
    /// Play the trace this many times
    #[arg(long, value_name = "N")]
    repeat: Option<NonZeroU32>,
    /// Count malformed records instead of stopping at the first
    #[arg(long)]
    skip_bad: bool,
}

impl TraceArgs {
    pub(crate) fn options(&self) -> TraceOptions {
        let mut options = TraceOptions::default();
        (options.format, options.columns) = (self.format, self.columns.clone());
        (options.address_unit, options.size_unit) = (self.address_unit, self.size_unit);
        (options.time_unit, options.write_flag) = (self.time_unit, self.write_flag.clone());
        (options.action, options.device) = (self.action, self.device.clone());
        (options.from, options.until) = (self.from, self.until);
        (options.repeat, options.skip_bad) = (self.repeat, self.skip_bad);
        options
    }

    pub(crate) fn open(&self, files: &[PathBuf]) -> Result<Trace, Failure> {
        Ok(Trace::open(files, self.options())?)
    }
}

/// The requests of one run.
#[derive(Debug, Clone, Args)]
pub(crate) struct LoadArgs {
    /// A block trace, or - for standard input; several are merged by time
    #[arg(long, value_name = "FILE", conflicts_with = "workload")]
    pub(crate) trace: Vec<PathBuf>,
    /// A synthetic workload in fio's words, as in rw=randwrite,bs=4k,iodepth=32
    #[arg(long, value_name = "SPEC")]
    pub(crate) workload: Option<Workload>,
    /// Seeds the workload and the preconditioning
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub(crate) seed: u64,
}

/// How to replay.
#[derive(Debug, Args)]
pub(crate) struct ReplayArgs {
    /// Replay this many times as fast as recorded
    #[arg(long, value_name = "X", default_value_t = 1.0, allow_negative_numbers = true)]
    speed: f64,
    /// Ignore times, and keep this many requests outstanding
    #[arg(long, value_name = "N")]
    queue_depth: Option<NonZeroU32>,
    /// How addresses are fitted to the device
    #[arg(long, value_name = "auto|exact|compact|wrap", default_value_t)]
    fit: Fit,
    /// What is written before the measurement
    #[arg(long, value_name = "none|reads|fill|steady", default_value_t)]
    precondition: Precondition,
    /// The share of the device that fill and steady write
    #[arg(long, value_name = "SHARE", default_value_t = 1.0, allow_negative_numbers = true)]
    occupancy: f64,
    /// Write real patterns and check every read
    #[arg(long)]
    verify: bool,
    #[command(flatten)]
    pub(crate) reading: TraceArgs,
}

impl ReplayArgs {
    pub(crate) fn replay(&self, seed: u64) -> Replay {
        let mut replay = Replay::default();
        (replay.speed, replay.queue_depth, replay.fit) = (self.speed, self.queue_depth, self.fit);
        (replay.precondition, replay.occupancy) = (self.precondition, self.occupancy);
        (replay.verify, replay.seed) = (self.verify, seed);
        replay.memory_limit = memory::available();
        replay
    }
}
