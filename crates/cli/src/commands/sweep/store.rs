//! The folder of results: one file for each point.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::failure::Failure;
use crate::output_file::OutputFile;
use crate::record::Record;

/// What a point is, whatever its inputs hold.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Coordinates {
    pub(super) stack: String,
    #[serde(rename = "workload")]
    pub(super) load: String,
    pub(super) vary: IndexMap<String, String>,
    pub(super) seed: u64,
}

impl Coordinates {
    /// Readable as far as a file name allows, and made unique by a hash.
    pub(super) fn file_name(&self) -> String {
        let mut settings: Vec<_> = self.vary.iter().collect();
        settings.sort();
        let hash = xxh3_64(
            serde_json::json!([self.stack, self.load, settings, self.seed]).to_string().as_bytes(),
        );
        let stack = Path::new(&self.stack).file_stem().unwrap_or_default().to_string_lossy();
        let words = [&*stack].into_iter().chain(settings.iter().map(|(_, value)| value.as_str()));
        let words = words.collect::<Vec<_>>().join("_");
        let words: String = words
            .chars()
            .filter(|c| c.is_ascii_alphanumeric() || "._-".contains(*c))
            .take(80)
            .collect();
        format!("{}_{hash:016x}.json", words.trim_start_matches(['.', '-']))
    }
}

/// A point's file.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Stored {
    #[serde(flatten)]
    pub(super) point: Coordinates,
    /// A hash of the program, the stack, the options and the requests.
    pub(super) inputs: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) result: Option<Record>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) error: Option<String>,
}

#[derive(Debug)]
pub(super) struct ResultFolder {
    pub(super) folder: PathBuf,
}

impl ResultFolder {
    pub(super) fn new(folder: &Path) -> Self {
        Self { folder: folder.to_owned() }
    }

    /// Creates the folder, and keeps other sweeps out of it while the result lives.
    pub(super) fn lock(&self) -> Result<File, Failure> {
        let name = self.folder.display();
        let folder = fs::create_dir_all(&self.folder).and_then(|()| File::open(&self.folder));
        let folder =
            folder.map_err(|error| Failure::input(format!("cannot use {name}: {error}")))?;
        match folder.try_lock() {
            Err(TryLockError::WouldBlock) => {
                Err(Failure::input(format!("another sweep is writing to {name}")))
            }
            // Some cluster file systems have no locks. Each result is still replaced whole.
            _ => Ok(folder),
        }
    }

    /// The point's file, if it is whole and was made from these `inputs`.
    pub(super) fn read(&self, point: &Coordinates, inputs: &str) -> Option<Stored> {
        // NFS remembers for up to a minute that a name was missing, although another node may have
        // made it. Opening the folder makes it ask the server again (close-to-open, in `nfs(5)`).
        drop(File::open(&self.folder));
        let stored: Stored =
            serde_json::from_slice(&fs::read(self.folder.join(point.file_name())).ok()?).ok()?;
        (stored.point == *point && stored.inputs == inputs)
            .then(|| Stored { point: point.clone(), ..stored })
    }

    pub(super) fn write(&self, stored: &Stored) -> Result<(), Failure> {
        let file = OutputFile::create(&self.folder.join(stored.point.file_name()), [])?;
        file.finish(format!("{}\n", serde_json::json!(stored)))
    }

    /// Removes the unfinished files that an interrupted sweep has left.
    pub(super) fn remove_drafts(&self) {
        for entry in fs::read_dir(&self.folder).into_iter().flatten().flatten() {
            let name = entry.file_name().to_string_lossy().into_owned();
            if name.starts_with(".tmp") && name.ends_with(OutputFile::DRAFT_SUFFIX) {
                let _ = fs::remove_file(entry.path());
            }
        }
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::mem::MaybeUninit;

    use rustix::fs::inotify;

    use super::*;

    #[test]
    fn the_folder_is_opened_before_each_look_for_a_point() {
        let folder = tempfile::tempdir().unwrap();
        let (store, vary) = (ResultFolder::new(folder.path()), IndexMap::new());
        let point = Coordinates { stack: "ram".into(), load: "read".into(), vary, seed: 0 };
        let watcher = inotify::init(inotify::CreateFlags::NONBLOCK).unwrap();
        inotify::add_watch(&watcher, folder.path(), inotify::WatchFlags::OPEN).unwrap();
        let opened = || {
            let mut buffer = [MaybeUninit::uninit(); 1024];
            let mut events = inotify::Reader::new(&watcher, &mut buffer);
            let is_folder = || Some(events.next().ok()?.file_name().is_none());
            Vec::from_iter(std::iter::from_fn(is_folder))
        };
        assert!(store.read(&point, "").is_none());
        assert_eq!(opened(), [true]);
        let stored = Stored { point: point.clone(), inputs: "".into(), result: None, error: None };
        store.write(&stored).unwrap();
        opened();
        assert!(store.read(&point, "").is_some());
        assert_eq!(opened(), [true, false]);
    }
}
