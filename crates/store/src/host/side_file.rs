//! A small file beside an image, which stands in for an extended attribute.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

#[derive(Debug)]
pub(super) struct SideFile(PathBuf);

impl SideFile {
    pub(super) fn of(image: &Path) -> Self {
        Self(image.with_added_extension("tierstack"))
    }

    /// Its first `limit` bytes.
    pub(super) fn read(&self, limit: usize) -> io::Result<Option<Vec<u8>>> {
        if !self.0.is_file() {
            return Ok(None);
        }
        let mut text = Vec::new();
        File::open(&self.0)?.take(limit as u64).read_to_end(&mut text).map(|_| Some(text))
    }

    /// Replaces the text at once. It is durable when this file and its folder have been synced.
    pub(super) fn write(&self, text: &[u8]) -> io::Result<()> {
        // In place if it can be, since that needs no room on a full file system.
        if self.0.metadata().is_ok_and(|old| old.len() == text.len() as u64) {
            return File::options().write(true).open(&self.0)?.write_all(text);
        }
        let draft = self.0.with_added_extension("new");
        let mut file = File::create(&draft)?;
        file.write_all(text)?;
        file.sync_all()?;
        fs::rename(draft, &self.0)
    }

    pub(super) fn sync(&self) -> io::Result<()> {
        if self.0.is_file() { File::open(&self.0)?.sync_all() } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_holds_the_latest_text_whatever_its_length() {
        let folder = tempfile::tempdir().unwrap();
        let side = SideFile::of(&folder.path().join("slow.img"));
        assert_eq!(side.read(99).unwrap(), None);
        for text in ["undrained 7", "undrained 8", "drained 8"] {
            side.write(text.as_bytes()).unwrap();
            assert_eq!(side.read(99).unwrap(), Some(text.into()));
            assert_eq!(fs::read_to_string(folder.path().join("slow.img.tierstack")).unwrap(), text);
            assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
        }
    }
}
