//! A file that starts with a label.

use tierstack_core::{Result, Size, Time};

use crate::held_file::HeldFile;
use crate::label::Label;

#[derive(Debug)]
pub(crate) struct FastFile {
    file: HeldFile,
    /// What the file is to say, which it does from the next [`save`](Self::save) on.
    label: Label,
    is_provisioned: bool,
}

impl FastFile {
    pub(crate) fn new(file: HeldFile, label: Label) -> Result<Self> {
        if file.len() <= Label::SIZE {
            let problem = format!("must be larger than its label of {}", Size(Label::SIZE));
            return Err(file.wrong_length(problem));
        }
        Ok(Self { file, label, is_provisioned: false })
    }

    pub(crate) fn file(&self) -> &HeldFile {
        &self.file
    }

    pub(crate) fn file_mut(&mut self) -> &mut HeldFile {
        &mut self.file
    }

    pub(crate) fn label(&self) -> &Label {
        &self.label
    }

    pub(crate) fn label_mut(&mut self) -> &mut Label {
        &mut self.label
    }

    /// Writes the label durably.
    pub(crate) fn save(&mut self) -> Result<()> {
        self.file.with(|file| self.label.write(file.device()))
    }

    /// Sets space aside for the whole file, since a layer may put a write anywhere in it.
    pub(crate) fn provision(&mut self, mut now: Time) -> Result<Time> {
        if !self.is_provisioned {
            let len = self.file.len();
            now = self.file.with(|file| file.provision(now, 0, len))?;
            self.is_provisioned = true;
        }
        Ok(now)
    }

    /// Notes that a part of the file has been given back.
    pub(crate) fn note_trim(&mut self) {
        self.is_provisioned = false;
    }
}
