//! Where an export may go.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use crate::failure::Failure;
use crate::output_file::OutputFile;

/// The rollback journal and the WAL that SQLite would look for beside `database`.
fn journals(database: &Path) -> [PathBuf; 2] {
    ["-journal", "-wal"].map(|suffix| {
        let mut name = database.as_os_str().to_owned();
        name.push(suffix);
        name.into()
    })
}

/// Starts the exported file, unless it is one of the `inputs` or belongs to the `import`.
pub(super) fn create<'a>(
    path: &Path,
    inputs: impl Iterator<Item = &'a Path>,
    import: Option<&'a Path>,
) -> Result<OutputFile, Failure> {
    // The journals are beside the file that a link names.
    let linked = path.canonicalize().ok().filter(|target| path.is_symlink() && target.is_file());
    let path = linked.as_deref().unwrap_or(path);
    let imported = import.and_then(|import| import.canonicalize().ok());
    let mut inputs: Vec<PathBuf> = inputs.chain(import).map(Path::to_owned).collect();
    inputs.extend(imported.iter().flat_map(|database| journals(database)));
    let file = OutputFile::create(path, inputs.iter().map(PathBuf::as_path))?;
    if let Some(import) = import.filter(|_| !path.exists()) {
        file.keep_as_private_as(import)?;
    }
    // One that is empty or starts with a zero is spent, and SQLite ignores it.
    let is_live = |journal: &PathBuf| {
        let mut first = [0];
        journal.is_file()
            && File::open(journal).and_then(|mut file| file.read(&mut first)).is_ok()
            && first != [0]
    };
    match journals(path).into_iter().find(is_live) {
        Some(journal) => Err(Failure::input(format!(
            "SQLite would apply {} to the exported database; close the program that uses it, or \
             export under another name",
            journal.display()
        ))),
        None => Ok(file),
    }
}
