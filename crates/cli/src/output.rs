//! Results go to standard output, everything else to standard error.

use std::fmt::Display;
use std::fs::{File, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use serde_json::Value;
use tempfile::TempPath;

use crate::failure::Failure;
use crate::interrupt;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Output {
    json: bool,
}

impl Output {
    pub(crate) fn new(json: bool) -> Self {
        Self { json }
    }

    pub(crate) fn is_json(self) -> bool {
        self.json
    }

    /// Prints a command's result in the form that was asked for.
    pub(crate) fn result(
        self,
        json: impl FnOnce() -> Value,
        text: impl FnOnce() -> String,
    ) -> Result<(), Failure> {
        let result = if self.json { format!("{:#}", json()) } else { text() };
        writeln!(io::stdout(), "{}", result.trim_end())
            .map_err(|error| Failure::writing("the result", &error))
    }
}

/// Writes a labelled line to standard error, if that is still open.
pub(crate) fn remark(label: &str, text: impl Display) {
    let _ = writeln!(io::stderr(), "{label}: {text}");
}

pub(crate) fn warn(warnings: impl IntoIterator<Item = impl Display>) {
    warnings.into_iter().for_each(|warning| remark("warning", warning));
}

/// `word` as a shell reads it back.
pub(crate) fn quoted(word: &str) -> String {
    let is_plain = word.chars().all(|c| c.is_alphanumeric() || "._-/=%,:".contains(c));
    if is_plain && !word.is_empty() {
        word.to_owned()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

/// Refuses a `target` that is one of the command's `inputs`, under whatever name.
fn spare_inputs<'a>(
    target: &Path,
    inputs: impl IntoIterator<Item = &'a Path>,
) -> Result<(), Failure> {
    let identity =
        |path: &Path| path.metadata().ok().filter(|m| m.is_file()).map(|m| (m.dev(), m.ino()));
    if identity(target)
        .is_some_and(|file| inputs.into_iter().any(|input| identity(input) == Some(file)))
    {
        return Err(Failure::input(format!(
            "{} is also an input, and would be overwritten",
            target.display()
        )));
    }
    Ok(())
}

/// A file that appears whole, in place of any old one, when it is finished, or else not at all.
///
/// What is not a regular file, such as a pipe or `/dev/stdout`, is written directly.
#[derive(Debug)]
pub(crate) struct OutputFile {
    path: PathBuf,
    writer: BufWriter<File>,
    draft: Option<TempPath>,
}

impl OutputFile {
    /// How the name of an unfinished file ends.
    pub(crate) const DRAFT_SUFFIX: &str = ".partial";

    /// Starts the file at `path`, unless that is one of the command's `inputs`.
    pub(crate) fn create<'a>(
        path: &Path,
        inputs: impl IntoIterator<Item = &'a Path>,
    ) -> Result<Self, Failure> {
        spare_inputs(path, inputs)?;
        let opened = if path.symlink_metadata().is_ok_and(|metadata| !metadata.is_file()) {
            File::create(path).map(|file| (file, None))
        } else {
            let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
            // The mode is that of any new file: the umask takes its share.
            let mut builder = tempfile::Builder::new();
            builder.suffix(Self::DRAFT_SUFFIX).permissions(Permissions::from_mode(0o666));
            interrupt::draft(|| builder.tempfile_in(folder.unwrap_or(Path::new("."))))
                .map(|draft| draft.into_parts())
                .map(|(file, draft)| (file, Some(draft)))
        };
        let (file, draft) = opened.map_err(|error| {
            Failure::input(format!("cannot create {}: {}", path.display(), error.kind()))
        })?;
        Ok(Self { path: path.to_owned(), writer: BufWriter::new(file), draft })
    }

    pub(crate) fn writer(&mut self) -> &mut impl Write {
        &mut self.writer
    }

    /// Appends `rest` and gives the file its name.
    pub(crate) fn finish(mut self, rest: impl AsRef<[u8]>) -> Result<(), Failure> {
        let written = self.writer.write_all(rest.as_ref()).and_then(|()| self.writer.flush());
        written
            .and_then(|()| self.draft.map_or(Ok(()), |draft| Ok(draft.persist(&self.path)?)))
            .map_err(|error| Failure::writing(self.path.display(), &error))
    }
}
