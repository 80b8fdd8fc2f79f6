//! Results go to standard output, everything else to standard error.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use serde_json::Value;

use crate::failure::Failure;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Output {
    json: bool,
}

impl Output {
    pub(crate) fn new(json: bool) -> Self {
        Self { json }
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

/// Creates or replaces the file at `path`, unless it is one of the command's `inputs`.
pub(crate) fn create<'a>(
    path: &Path,
    inputs: impl IntoIterator<Item = &'a Path>,
) -> Result<BufWriter<File>, Failure> {
    let identity =
        |path: &Path| path.metadata().ok().filter(|m| m.is_file()).map(|m| (m.dev(), m.ino()));
    if identity(path)
        .is_some_and(|target| inputs.into_iter().any(|input| identity(input) == Some(target)))
    {
        return Err(Failure::input(format!(
            "{} is also an input, and would be overwritten",
            path.display()
        )));
    }
    let file = File::create(path);
    Ok(BufWriter::new(
        file.map_err(|error| Failure::input(format!("cannot create {}: {error}", path.display())))?,
    ))
}
