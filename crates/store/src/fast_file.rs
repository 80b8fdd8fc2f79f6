//! A file that starts with a label.

use tierstack_core::{Result, Size};

use crate::held_file::HeldFile;
use crate::label::Label;

#[derive(Debug)]
pub(crate) struct FastFile {
    file: HeldFile,
    /// What the file is to say, which it does from the next [`save`](Self::save) on.
    label: Label,
}

impl FastFile {
    pub(crate) fn new(file: HeldFile, label: Label) -> Result<Self> {
        if file.len() <= Label::SIZE {
            let problem = format!("must be larger than its label of {}", Size(Label::SIZE));
            return Err(file.wrong_length(problem));
        }
        Ok(Self { file, label })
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
        self.label.write(self.file.device()?).map_err(|error| error.named(self.file.name()))
    }
}
