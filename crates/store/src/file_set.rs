//! The owner's handle to a stack's files.

use std::fmt;
use std::sync::Arc;

use parking_lot::Mutex;
use tierstack_core::{BlockDevice, Result};

use crate::files::OpenFiles;
use crate::host::{Host, RealHost};
use crate::provisioner::Provisioner;
use crate::ruling::Ruling;
use crate::window::FileWindow;
use crate::{Finding, Purpose, Roster};

/// A stack's files, locked and checked. They stay so until it and all its devices are dropped.
///
/// Format or open the layers on its [devices](Self::device), then [`start`](Self::start) it.
/// Dropping it without [`settle`](Self::settle) or [`detach`](Self::detach) is like a crash.
pub struct FileSet {
    host: Box<dyn Host>,
    files: Arc<Mutex<OpenFiles>>,
    purpose: Purpose,
    ruling: Ruling,
}

impl FileSet {
    /// Locks the files that exist, and checks that they belong together. It changes nothing.
    pub fn open(roster: &Roster, purpose: Purpose) -> Result<Self> {
        Self::open_on(Box::new(RealHost), roster, purpose)
    }

    pub(crate) fn open_on(host: Box<dyn Host>, roster: &Roster, purpose: Purpose) -> Result<Self> {
        let (files, ruling) = OpenFiles::open(&*host, roster, purpose)?;
        Ok(Self { host, files: Arc::new(Mutex::new(files)), purpose, ruling })
    }

    /// The state in which the files were found.
    pub fn finding(&self) -> Finding {
        self.ruling.finding()
    }

    /// Whether the layers are to be formatted; otherwise they are opened.
    pub fn is_formatting(&self) -> bool {
        self.ruling.formats()
    }

    /// The file called `name`, without its label. It takes as much time as its system calls do.
    pub fn device(&self, name: &str) -> Option<Box<dyn BlockDevice>> {
        let (seat, range) = self.files.lock().find(name)?;
        Some(Box::new(FileWindow::new(Arc::clone(&self.files), seat, range)))
    }

    /// The `top` of the layers, made to act on [`WriteFlags::PROVISION`] at once, however long they
    /// hold a write back. They must keep data in the image at its own addresses.
    ///
    /// [`WriteFlags::PROVISION`]: tierstack_core::WriteFlags::PROVISION
    pub fn provisioning(&self, top: Box<dyn BlockDevice>) -> Box<dyn BlockDevice> {
        Box::new(Provisioner::new(top, Arc::clone(&self.files)))
    }

    /// Creates the missing files, writes what the layers have written so far and, if the purpose
    /// is to take requests, declares that the fast files may get ahead of the image. Returns the
    /// ways in which the files protect data less than their user may expect.
    pub fn start(&mut self) -> Result<Vec<String>> {
        let mut files = self.files.lock();
        if self.purpose != Purpose::Inspect {
            files.commit(&*self.host, self.is_formatting())?;
        }
        let attaches = matches!(self.purpose, Purpose::ResumeOrCreate | Purpose::Resume);
        let unmarked = if attaches { files.attach()? } else { None };
        Ok(unmarked.into_iter().chain(files.volatilities()).collect())
    }

    /// Makes all that has reached the files durable.
    pub fn settle(&mut self) -> Result<()> {
        self.change(OpenFiles::settle)
    }

    /// Declares the image complete. The layers must have been drained, and take no more requests.
    pub fn detach(&mut self) -> Result<()> {
        self.change(OpenFiles::detach)
    }

    /// Does `step`, unless changes still stay in memory.
    fn change(&mut self, step: fn(&mut OpenFiles) -> Result<()>) -> Result<()> {
        let mut files = self.files.lock();
        if files.is_live() { step(&mut files) } else { Ok(()) }
    }
}

impl fmt::Debug for FileSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FileSet").field("ruling", &self.ruling).finish_non_exhaustive()
    }
}
