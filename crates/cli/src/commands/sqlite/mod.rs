//! `tierstack sqlite`.

mod export;
mod report;

use std::path::{Path, PathBuf};

use clap::{ArgGroup, Args, Subcommand};
use tierstack_core::{ErrorKind, Event, MIB, Op, Size, Time};
use tierstack_replay::{Precondition, Replay};
use tierstack_sqlite::rusqlite::vtab::series;
use tierstack_sqlite::rusqlite::{Connection, ErrorCode};
use tierstack_sqlite::{App, SqliteError, Volume, VolumeConfig, run_script};
use tierstack_stack::{Blueprint, DynDevice, FromSetting};
use tierstack_support::read_text;
use tierstack_trace::Request;

use self::report::Report;
use crate::args::StackArgs;
use crate::failure::Failure;
use crate::memory;
use crate::output::{self, Output};
use crate::progress::Progress;

/// The database's name on the volume.
const DATABASE: &str = "main.db";
/// SQLite itself takes no more than a billion bytes of SQL.
const LONGEST_SCRIPT: u64 = 512 * MIB;

#[derive(Debug, Subcommand)]
pub(crate) enum SqliteCommand {
    Sqlite(Sqlite),
}

impl SqliteCommand {
    pub(crate) fn run(self, output: Output) -> Result<(), Failure> {
        let Self::Sqlite(command) = self;
        command.run(output)
    }
}

/// Run SQLite on a stack in virtual time
///
/// The database starts empty, or as a copy of --import. Files that the stack names are never
/// written: scratch files stand in for them.
#[derive(Debug, Args)]
#[command(group(ArgGroup::new("work").required(true).args(["script", "app"])))]
#[command(after_help = "Examples:\n  tierstack sqlite phone-pram --app contacts\n  \
                        tierstack sqlite ssd --script load.sql --export result.db")]
pub(crate) struct Sqlite {
    #[command(flatten)]
    stack: StackArgs,
    /// Run the SQL statements in this file
    #[arg(long, value_name = "FILE.sql")]
    script: Option<PathBuf>,
    /// Run an application: browser, icons, web-cache, contacts, messages or alarms
    #[arg(long, value_name = "NAME")]
    app: Option<App>,
    /// How many transactions the application makes
    #[arg(long, value_name = "N", default_value_t = 1000, conflicts_with = "script")]
    transactions: u64,
    /// Start the script on a copy of this database
    #[arg(long, value_name = "FILE.db", conflicts_with = "app")]
    import: Option<PathBuf>,
    /// Write the resulting database as an ordinary file
    #[arg(long, value_name = "FILE.db")]
    export: Option<PathBuf>,
    /// Also give the rows that the script's queries return
    #[arg(long, conflicts_with = "app")]
    rows: bool,
    /// The journal mode to start in [default: delete]
    #[arg(long, value_name = "MODE", ignore_case = true,
          value_parser = ["delete", "truncate", "persist", "wal", "memory", "off"])]
    journal_mode: Option<String>,
    /// The page size [default: 2KiB for an application, 4KiB for a script]
    #[arg(long, value_name = "SIZE", value_parser = page_size, conflicts_with = "import")]
    page_size: Option<u64>,
    /// Do not ask for the journal or WAL to be on the fast tier
    #[arg(long)]
    no_fast_journal: bool,
    /// Do not ask for the file table to be on the fast tier
    #[arg(long)]
    no_fast_metadata: bool,
    /// What is written to the stack beforehand; steady ages flash
    #[arg(long, value_name = "none|fill|steady", default_value_t = Precondition::None)]
    precondition: Precondition,
    /// The share of the device that fill and steady write
    #[arg(long, value_name = "SHARE", default_value_t = 1.0, allow_negative_numbers = true)]
    #[arg(value_parser = f64::from_setting)]
    occupancy: f64,
    /// Seeds the application and the preconditioning
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
}

fn page_size(text: &str) -> Result<u64, String> {
    match text.parse().map(Size).or_else(|_| text.parse::<Size>()).map_err(|e| e.to_string())? {
        Size(size @ 512..=65536) if size.is_power_of_two() => Ok(size),
        _ => Err("SQLite's pages are a power of two from 512B to 64KiB".into()),
    }
}

impl Sqlite {
    fn run(self, output: Output) -> Result<(), Failure> {
        let blueprint = self.stack.blueprint()?;
        let read = |path: &PathBuf| {
            read_text(path, LONGEST_SCRIPT)
                .map_err(|error| Failure::input(format!("cannot read {}: {error}", path.display())))
        };
        let sql = self.script.as_ref().map(read).transpose()?;
        let files = self.stack.files()?;
        let inputs = files.iter().chain(&self.script).map(PathBuf::as_path);
        let create = |path: &Path| export::create(path, inputs, self.import.as_deref());
        let export = self.export.as_deref().map(create).transpose()?;

        let volume = self.format(&blueprint)?;
        let mut report = Report::new(self.stack.name(), &blueprint, self.rows);
        if sql.as_ref().is_some_and(|sql| sql.trim().is_empty()) {
            report.warnings.push("the script is empty".into());
        }
        if let Some(path) = &self.import {
            let subject = format!("cannot import {}", path.display());
            volume.import(DATABASE, path).map_err(|e| failure(&volume, e).about(&subject))?;
        }
        self.measure(&volume, sql.as_deref(), &mut report).map_err(|error| {
            let subject = self.script.as_ref().map(|path| path.display().to_string());
            failure(&volume, error).about(&subject.unwrap_or_else(|| self.stack.name()))
        })?;
        // SQLite says nothing when a checkpoint or the closing of a database fails.
        let unreported = volume.take_failure();
        report.warnings.extend(unreported.map(|cause| format!("no statement failed, but {cause}")));
        let report = report.finish(&volume);
        if let (Some(mut file), Some(path)) = (export, &self.export) {
            volume.export(DATABASE, file.writer()).map_err(|error| match error {
                SqliteError::Io(error) => Failure::writing(path.display(), &error),
                error => failure(&volume, error).about("cannot export"),
            })?;
            file.finish("")?;
        }
        output::warn(&report.warnings);
        output.result(|| report.json(), || report.text())
    }

    /// An empty volume on the preconditioned stack.
    fn format(&self, blueprint: &Blueprint) -> Result<Volume<DynDevice>, Failure> {
        let (mut device, ready) = blueprint.simulate()?;
        let mut replay = Replay::default();
        (replay.precondition, replay.occupancy) = (self.precondition, self.occupancy);
        (replay.seed, replay.memory_limit) = (self.seed, memory::available());
        let flush = vec![Request::new(Time::ZERO, Op::Flush, 0, 0)];
        let aged = replay.run(&mut device, ready, &flush)?;
        let now = ready + aged.precondition.duration + aged.duration + aged.drain.duration;
        let mut config = VolumeConfig::default();
        (config.fast_journal, config.fast_metadata) =
            (!self.no_fast_journal, !self.no_fast_metadata);
        Volume::format(device, config, now).map_err(|error| match error.kind() {
            ErrorKind::Config => Failure::input(error),
            _ => error.into(),
        })
    }

    fn connect(&self, volume: &Volume<DynDevice>) -> Result<Connection, SqliteError> {
        let db = volume.connect(DATABASE)?;
        // As in the `sqlite3` program, for which scripts are written.
        db.pragma_update(None, "foreign_keys", false)?;
        series::load_module(&db)?;
        if let Some(size) = self.page_size.or(self.app.map(|_| App::PAGE_SIZE.into())) {
            db.pragma_update(None, "page_size", size as i64)?;
        }
        if let Some(mode) = &self.journal_mode {
            db.pragma_update(None, "journal_mode", mode)?;
        }
        Ok(db)
    }

    /// Does the work, up to the closing of the database, with the metrics reset at its start.
    fn measure(
        &self,
        volume: &Volume<DynDevice>,
        sql: Option<&str>,
        report: &mut Report,
    ) -> Result<(), SqliteError> {
        let db = self.connect(volume)?;
        let activity = self.app.map(|app| app.install(&db, self.seed)).transpose()?;
        volume.notify(Event::ResetMetrics)?;
        if let Some(mut activity) = activity {
            let mut progress = Progress::new(&self.stack.name());
            for done in 0..self.transactions {
                activity.transact(&db)?;
                progress.update("transactions", done, self.transactions);
            }
        }
        run_script(&db, sql.unwrap_or_default(), |row| report.add_row(row))?;
        if !db.is_autocommit() {
            report
                .warnings
                .push("the script ends inside a transaction, which is rolled back".into());
        }
        Ok(db.close().map_err(|(_, error)| error)?)
    }
}

/// Adds the device's own cause to SQLite's words, and tells a failed run from bad input.
fn failure(volume: &Volume<DynDevice>, error: SqliteError) -> Failure {
    let code = match &error {
        SqliteError::Script { code, .. } => *code,
        SqliteError::Sqlite(error) => error.sqlite_error_code(),
        SqliteError::Device(_) => return Failure::Run(error.to_string()),
        _ => None,
    };
    match (code, volume.take_failure()) {
        (_, Some(cause)) if cause.kind() == ErrorKind::Config => {
            Failure::input(format!("{error} ({})", cause.cause()))
        }
        (_, Some(cause)) => Failure::Run(format!("{error} ({cause})")),
        (Some(ErrorCode::DiskFull | ErrorCode::OutOfMemory), None) => {
            Failure::Run(error.to_string())
        }
        _ => Failure::input(error),
    }
}
