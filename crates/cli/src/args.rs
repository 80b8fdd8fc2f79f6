//! Options that several commands share.

mod media;
mod replay;

use std::num::NonZeroU32;
use std::path::PathBuf;

use clap::Args;
use tierstack_core::{Size, Span};
use tierstack_stack::{Blueprint, Registry, StackFile};
use tierstack_trace::{Action, Columns, Format, TimeUnit, Trace, TraceOptions};

pub(crate) use self::media::MediaArgs;
pub(crate) use self::replay::{LoadArgs, ReplayArgs};
use crate::experiment::used_files;
use crate::failure::Failure;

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

    /// The stack files and the files that they name, which no output may overwrite.
    pub(crate) fn files(&self) -> Result<Vec<PathBuf>, Failure> {
        let registry = Registry::default();
        let file = self.load(&registry)?;
        let blueprint = Blueprint::new(&file, &registry)?;
        let named = blueprint.files().map(|(_, path)| path.to_owned());
        Ok(named.chain(used_files(&file)).chain([self.stack.clone()]).collect())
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
