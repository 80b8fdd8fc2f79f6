//! One file of a stack.

use std::fmt::Display;
use std::io;
use std::path::Path;

use tierstack_core::{BlockDevice, Error, ErrorKind, Result};
use tierstack_devices::{FileConfig, FileDevice};

use super::label::Label;
use super::mark::Mark;
use super::overlay::Overlay;
use super::roles::FileNode;
use super::{Intent, KIND};

#[derive(Debug)]
pub(super) struct Member {
    pub(super) name: String,
    pub(super) config: FileConfig,
    /// `None` while it does not exist.
    pub(super) file: Option<FileDevice>,
    pub(super) len: u64,
    /// `None` for the image.
    pub(super) label: Option<Label>,
    pub(super) overlay: Overlay,
}

impl Member {
    /// Opens and locks the file, if it exists.
    pub(super) fn open(node: FileNode<'_>, intent: Intent) -> Result<Self> {
        let mut config = node.config.clone();
        // If files took no time, one idle moment would be filled with all the background work.
        config.measure_time = true;
        let open =
            if intent == Intent::Inspect { FileDevice::open_read_only } else { FileDevice::open };
        let found = config.path.symlink_metadata();
        let is_missing = found.is_err_and(|error| error.kind() == io::ErrorKind::NotFound);
        let file = (!is_missing).then(|| open(config.clone())).transpose()?;
        let len = match &file {
            Some(file) => file.info().capacity,
            None => config.size_of_new_file()?,
        };
        let (name, overlay) = (node.name.to_owned(), Overlay::default());
        Ok(Self { name, config, file, len, label: None, overlay })
    }

    /// An error whose `problem` follows the file's path.
    pub(super) fn refusal(&self, kind: ErrorKind, problem: impl Display) -> Error {
        Error::new(kind, KIND, format!("{} {problem}", self.config.path.display()))
            .named(&self.name)
    }

    pub(super) fn mismatch(&self, problem: impl Display) -> Error {
        self.refusal(ErrorKind::Mismatch, problem)
    }

    pub(super) fn file(&mut self) -> Result<&mut FileDevice> {
        self.file.as_mut().ok_or_else(|| Error::new(ErrorKind::Io, KIND, "the file does not exist"))
    }

    pub(super) fn mark(&self) -> Result<Option<Mark>> {
        if self.file.is_some() { self.on_path("read the mark of", Mark::read) } else { Ok(None) }
    }

    /// Says whether it is the kind of file that can be marked.
    pub(super) fn set_mark(&self, mark: Mark) -> Result<bool> {
        self.on_path("mark", |path| mark.write(path))
    }

    /// Changes the label, durably.
    pub(super) fn relabel(&mut self, change: impl FnOnce(&mut Label)) -> Result<()> {
        let (Some(label), Some(file)) = (&mut self.label, &mut self.file) else { return Ok(()) };
        change(label);
        label.write(file).map_err(|error| error.named(&self.name))
    }

    fn on_path<T>(&self, doing: &str, call: impl FnOnce(&Path) -> io::Result<T>) -> Result<T> {
        call(&self.config.path).map_err(|error| {
            let cause = format!("cannot {doing} {}: {error}", self.config.path.display());
            Error::new(ErrorKind::Io, KIND, cause).named(&self.name)
        })
    }
}
