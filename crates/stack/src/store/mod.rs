//! The life cycle of a stack on real files.
//!
//! The *image* is the file that the data ends up in: the one reached from the top without following
//! a `fast` key. It holds nothing but the user's data. Every other file is a *fast file*, and starts
//! with a label.
//!
//! # Invariants
//!
//! 1. No file is created or changed before every check has passed and every layer has been formatted
//!    or recovered. Until then writes go to memory.
//! 2. While a fast file may hold data that the image lacks, the labels say `Attached` and the image
//!    bears a mark that says so. Unless all of them say drained, they share a token, which is new
//!    at each start.
//! 3. While the first label says `Attached`, its fingerprint is true of the image, whichever
//!    unflushed writes survive.
//!
//! # Crash argument
//!
//! Labels say `Formatting` until every layer's format is durable, so a cut leads to a new format
//! and no data exists yet. Attaching adds the new token to the labels, puts it in the mark, drops
//! the old one from the labels, and only then are requests served: one of the two is shared at
//! every moment. Draining empties the layers, then rewrites the mark and the labels, and keeps the
//! token. A block is durably struck from the fingerprint before it is written, and enters it only
//! after a flush.

mod files;
mod fingerprint;
mod label;
mod mark;
mod media;
mod member;
mod options;
mod overlay;
mod roles;
mod verdict;

use std::fmt;
use std::sync::Arc;

use parking_lot::Mutex;
use tierstack_core::{BlockDevice, Durability, Error, ErrorKind, Event, Metrics, Result, Time};

use self::files::Files;
use self::media::FileMedia;
pub use self::options::{Intent, StoreOptions};
use self::roles::Roles;
pub use self::verdict::Condition;
use self::verdict::Verdict;
use crate::{Blueprint, DynDevice, StackError};

const KIND: &str = "stack";

/// A stack that has passed every check and holds the locks of its files, but has changed nothing.
#[derive(Debug)]
pub struct PreparedStore(Store);

impl PreparedStore {
    /// Creates the missing files and writes what formatting or recovery has left in memory.
    pub fn start(mut self) -> Result<Store> {
        if self.0.intent == Intent::Inspect {
            return Ok(self.0);
        }
        let mut files = self.0.files.lock();
        files.commit(self.0.verdict.formats())?;
        if matches!(self.0.intent, Intent::OpenOrCreate | Intent::Open) {
            self.0.warnings.extend(files.attach()?);
        }
        drop(files);
        Ok(self.0)
    }
}

/// A stack on its real files.
///
/// ```
/// use tierstack_core::WriteFlags;
/// use tierstack_stack::{Blueprint, Registry, StackFile, Store, StoreOptions};
///
/// let folder = tempfile::tempdir()?;
/// let text = "version = 1
///             device.log = { kind = 'write-log', fast = 'fast', slow = 'slow' }
///             device.fast = { kind = 'file', path = 'fast.img', size = '4MiB' }
///             device.slow = { kind = 'file', path = 'slow.img', size = '8MiB' }";
/// let file = StackFile::parse(text, "example", folder.path())?;
/// let blueprint = Blueprint::new(&file, &Registry::default())?;
/// let mut store = Store::prepare(&blueprint, &StoreOptions::default())?.start()?;
/// let now = store.ready();
/// let now = store.device_mut().write(now, 0, vec![7; 512].into(), WriteFlags::NONE)?;
/// store.drain(now)?;
/// assert_eq!(std::fs::read(folder.path().join("slow.img"))?[..512], [7; 512]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// Dropping it without [`close`](Self::close) or [`drain`](Self::drain) is like a crash.
pub struct Store {
    device: DynDevice,
    files: Arc<Mutex<Files>>,
    ready: Time,
    intent: Intent,
    verdict: Verdict,
    /// Whether only a drain makes its data outlast the program.
    is_volatile: bool,
    warnings: Vec<String>,
}

impl Store {
    /// Locks and checks the files, and formats or recovers the layers in memory.
    pub fn prepare(
        blueprint: &Blueprint,
        options: &StoreOptions,
    ) -> Result<PreparedStore, StackError> {
        Self::assemble(blueprint, options).map(PreparedStore).map_err(|e| blueprint.locate(e))
    }

    fn assemble(blueprint: &Blueprint, options: &StoreOptions) -> Result<Self> {
        for (name, path) in blueprint.files() {
            if let Some(other) = blueprint.device_at(path).filter(|other| *other != name) {
                let cause = format!("{} is also the file of `{other}`", path.display());
                return Err(Error::config("file", "path", cause).named(name));
            }
        }
        let roles = Roles::of(blueprint);
        let mut warnings = Vec::from_iter(options.accept(roles.volatility())?);
        if roles.image.is_none() && options.intent != Intent::OpenOrCreate {
            return Err(Error::new(ErrorKind::Config, KIND, "it does not keep its data in a file"));
        }
        let mut files = Files::open(&roles, options.intent)?;
        let verdict = verdict::judge(&mut files, options)?;
        let files = Arc::new(Mutex::new(files));
        let formats_image = options.intent == Intent::ForceFormat
            || matches!(verdict.condition(), Condition::Created | Condition::Emulated);
        let mut media =
            FileMedia { files: &files, roles: &roles, formats: verdict.formats(), formats_image };
        let (device, ready) = blueprint.assemble(&mut media, Time::ZERO)?;
        if roles.image.is_some() {
            warnings.extend(weak_promise(&device, ready, options)?);
        }
        let is_volatile = roles.volatile.is_some() && roles.image.is_some();
        let intent = options.intent;
        Ok(Self { device, files, ready, intent, verdict, is_volatile, warnings })
    }

    /// The top of the stack.
    pub fn device(&self) -> &dyn BlockDevice {
        &*self.device
    }

    /// The top of the stack, for requests.
    pub fn device_mut(&mut self) -> &mut dyn BlockDevice {
        &mut *self.device
    }

    /// When formatting or recovery completed. Files take as much time as their system calls do.
    pub fn ready(&self) -> Time {
        self.ready
    }

    /// The state in which the files were found.
    pub fn condition(&self) -> Condition {
        self.verdict.condition()
    }

    /// The ways in which this stack protects data less than its user may expect.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Makes every write durable, even under deferred sync, and returns the last metrics.
    pub fn close(mut self, now: Time) -> Result<Metrics> {
        if self.is_volatile {
            return self.drain(now);
        } else if self.intent == Intent::Inspect || self.condition() == Condition::Emulated {
            return Ok(self.device.metrics(now));
        }
        // Each step saves what it can, even if the one before has failed.
        let flushed = self.device.flush(now);
        let saved = self.device.notify(*flushed.as_ref().unwrap_or(&now), Event::HostCrashing);
        let settled = self.files.lock().settle();
        let now = flushed.and(saved)?;
        settled.map(|()| self.device.metrics(now))
    }

    /// Moves all data to the image, and returns the last metrics. The image is then complete, and
    /// may be used or changed without the stack.
    pub fn drain(mut self, mut now: Time) -> Result<Metrics> {
        if self.intent != Intent::Inspect {
            now = self.device.flush(now)?;
            now = self.device.notify(now, Event::Drain)?;
            self.files.lock().detach()?;
        }
        Ok(self.device.metrics(now))
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store").field("verdict", &self.verdict).finish_non_exhaustive()
    }
}

/// Why a flush of `device` does not protect data against a kill or a real power cut. A stack that
/// declares a weak promise has been asked for one; backup power only looks like a strong one.
fn weak_promise(device: &DynDevice, now: Time, options: &StoreOptions) -> Result<Option<String>> {
    let risk = |reason: &str| format!("{reason}, so a kill or a power cut can lose flushed writes");
    match device.info().durability {
        Durability::Deferred { window } => {
            Ok(Some(risk(&format!("sync is deferred by up to {window}"))))
        }
        Durability::Unprotected => Ok(Some(risk("the stack does not honour flushes"))),
        _ => options.accept(
            device.metrics(now).has_backup_power().then(|| risk("the backup power is emulated")),
        ),
    }
}
