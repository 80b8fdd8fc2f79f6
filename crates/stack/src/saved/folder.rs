//! The folder that an image is saved in.
//!
//! The image is written as a draft, synced and renamed, so at any instant the folder holds the old
//! image or the new one. The next claim removes a draft that a kill has left.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::frames::MAGIC;
use super::image::FILE_NAME;
use crate::StackError;
use crate::error::Origin;

const DRAFT_NAME: &str = "media.tierstack.draft";

/// A folder that is ready for an image, and locked against others who would save there.
#[derive(Debug)]
pub struct ImageFolder {
    path: PathBuf,
    handle: File,
    is_new: bool,
}

impl ImageFolder {
    /// Claims a folder that is missing, is empty or has an image. Do this before the work whose
    /// result is to be saved. A folder that is made here and stays empty is removed again.
    pub fn claim(path: impl AsRef<Path>) -> Result<Self, StackError> {
        Self::try_claim(path.as_ref()).map_err(|error| refusal(path.as_ref(), &error))
    }

    fn try_claim(path: &Path) -> io::Result<Self> {
        let is_new = !path.exists();
        if !is_new && !path.is_dir() {
            return Err(io::Error::other("it is not a folder"));
        }
        fs::create_dir_all(path)?;
        let handle = File::open(path)?;
        // Some cluster file systems have no locks.
        if let Err(TryLockError::WouldBlock) = handle.try_lock() {
            return Err(io::Error::other("another program is going to save there"));
        }
        let folder = Self { path: path.to_owned(), handle, is_new };
        if !folder.has_image()? {
            let is_foreign = |entry: &fs::DirEntry| entry.file_name() != DRAFT_NAME;
            if let Some(entry) = fs::read_dir(path)?.flatten().find(is_foreign) {
                let name = entry.file_name();
                return Err(io::Error::other(format!("the folder has {name:?} and no image")));
            }
        }
        folder.draft()?;
        fs::remove_file(path.join(DRAFT_NAME)).map(|()| folder)
    }

    fn has_image(&self) -> io::Result<bool> {
        let (file, mut start) = (self.path.join(FILE_NAME), Vec::new());
        if file.is_file() {
            File::open(file)?.take(MAGIC.len() as u64).read_to_end(&mut start)?;
        }
        Ok(start == MAGIC)
    }

    /// A new, empty draft, with the permissions of the image that it is to replace.
    fn draft(&self) -> io::Result<File> {
        let path = self.path.join(DRAFT_NAME);
        // If one is there and stays, the next line says why.
        let _ = fs::remove_file(&path);
        let draft = File::create_new(path)?;
        if let Ok(old) = self.path.join(FILE_NAME).metadata() {
            // A file system that has no modes gives all files the same.
            let _ = draft.set_permissions(old.permissions());
        }
        Ok(draft)
    }

    /// The file that the image will be.
    pub fn image_path(&self) -> PathBuf {
        self.path.join(FILE_NAME)
    }

    /// Durably replaces the image with what `write` writes.
    pub(super) fn replace(
        &self,
        write: impl FnOnce(&mut File) -> io::Result<()>,
    ) -> Result<(), StackError> {
        let draft = self.path.join(DRAFT_NAME);
        let replaced = self.draft().and_then(|mut file| {
            write(&mut file)?;
            file.sync_all()?;
            fs::rename(&draft, self.image_path())?;
            self.handle.sync_all()?;
            // A folder that is new must last too, if its parent can be read.
            File::open(self.path.join("..")).map_or(Ok(()), |parent| parent.sync_all())
        });
        replaced.map_err(|error| {
            let _ = fs::remove_file(&draft);
            refusal(&self.path, &error)
        })
    }
}

impl Drop for ImageFolder {
    fn drop(&mut self) {
        if self.is_new {
            // This fails unless it is empty.
            let _ = fs::remove_dir(&self.path);
        }
    }
}

fn refusal(folder: &Path, error: &io::Error) -> StackError {
    StackError::new(
        &Origin(folder.display().to_string()),
        format!("cannot save the image: {error}"),
    )
}
