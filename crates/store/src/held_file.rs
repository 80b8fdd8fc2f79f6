//! One file of a stack, which may be yet to be created.

use std::fmt::Display;
use std::path::Path;
use std::{fs, io};

use tierstack_core::{BlockDevice, Error, ErrorKind, Result, Time};
use tierstack_devices::{FileConfig, FileDevice};

use crate::mark::ImageMark;
use crate::roster::NamedFile;
use crate::{KIND, Purpose};

#[derive(Debug)]
pub(crate) struct HeldFile {
    name: String,
    config: FileConfig,
    /// `None` while it does not exist.
    device: Option<FileDevice>,
    len: u64,
    is_new: bool,
}

impl HeldFile {
    /// Opens and locks the file, if it exists.
    pub(crate) fn open((name, config): &NamedFile, purpose: Purpose) -> Result<Self> {
        let mut config = config.clone();
        // If files took no time, one idle moment would be filled with all the background work.
        config.measure_time = true;
        let open =
            if purpose == Purpose::Inspect { FileDevice::open_read_only } else { FileDevice::open };
        let found = config.path.symlink_metadata();
        let is_new = found.is_err_and(|error| error.kind() == io::ErrorKind::NotFound);
        let named = |error: Error| error.named(name);
        let device = (!is_new).then(|| open(config.clone())).transpose().map_err(named)?;
        let len = match &device {
            Some(device) => device.info().capacity,
            None => config.size_of_new_file().map_err(named)?,
        };
        Ok(Self { name: name.clone(), config, device, len, is_new })
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn path(&self) -> &Path {
        &self.config.path
    }

    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    pub(crate) fn exists(&self) -> bool {
        self.device.is_some()
    }

    pub(crate) fn device(&mut self) -> Result<&mut FileDevice> {
        let missing = || Error::new(ErrorKind::Io, KIND, "the file does not exist");
        self.device.as_mut().ok_or_else(missing)
    }

    /// Creates the file, unless it exists.
    pub(crate) fn create(&mut self) -> Result<()> {
        if !self.exists() {
            let device = FileDevice::create(self.config.clone());
            self.device = Some(device.map_err(|error| error.named(&self.name))?);
        }
        Ok(())
    }

    /// Removes the file if it was created here. That is for after a failure, which is the one to
    /// report.
    pub(crate) fn undo_creation(&self) {
        if self.is_new && self.exists() {
            let _ = fs::remove_file(self.path());
        }
    }

    pub(crate) fn flush(&mut self) -> Result<()> {
        self.device()?.flush(Time::ZERO).map(drop).map_err(|error| error.named(&self.name))
    }

    pub(crate) fn mark(&self) -> Result<Option<ImageMark>> {
        if self.exists() { self.on_path("read the mark of", ImageMark::read) } else { Ok(None) }
    }

    /// Says whether it is the kind of file that can be marked.
    pub(crate) fn set_mark(&mut self, mark: ImageMark) -> Result<bool> {
        self.on_path("mark", |path| mark.write(path))
    }

    /// An error whose `problem` follows the file's path.
    pub(crate) fn refusal(&self, kind: ErrorKind, problem: impl Display) -> Error {
        Error::new(kind, KIND, format!("{} {problem}", self.path().display())).named(&self.name)
    }

    pub(crate) fn mismatch(&self, problem: impl Display) -> Error {
        self.refusal(ErrorKind::Mismatch, problem)
    }

    /// The error for a length that will not do, whether that was found or asked for.
    pub(crate) fn wrong_length(&self, problem: impl Display) -> Error {
        self.refusal(self.config.size.map_or(ErrorKind::Mismatch, |_| ErrorKind::Config), problem)
    }

    fn on_path<T>(&self, doing: &str, call: impl FnOnce(&Path) -> io::Result<T>) -> Result<T> {
        call(self.path()).map_err(|error| {
            let cause = format!("cannot {doing} {}: {error}", self.path().display());
            Error::new(ErrorKind::Io, KIND, cause).named(&self.name)
        })
    }
}
