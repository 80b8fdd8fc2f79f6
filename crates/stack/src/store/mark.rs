//! The mark that says of an image, without changing its bytes, that newer data is in a fast file.
//!
//! It is an extended attribute, which follows the file when it is renamed. Where the file system has
//! none, it is a small file beside the image.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use rustix::fs::{XattrFlags, getxattr, removexattr, setxattr};
use rustix::io::Errno;

use super::label::Instance;

const ATTRIBUTE: &str = "user.tierstack.undrained";
const SUFFIX: &str = ".undrained";

/// The id of the instance that has the newer data, as it is stored: 16 hexadecimal digits.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Mark(Vec<u8>);

impl Mark {
    pub(super) fn of(instance: Instance) -> Self {
        Self(format!("{:016x}", instance.0).into_bytes())
    }

    pub(super) fn read(image: &Path) -> io::Result<Option<Self>> {
        match attribute(image)? {
            None => match fs::read(side_file(image)?) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
                text => Ok(Some(Self(text?))),
            },
            mark => Ok(mark),
        }
    }

    /// Marks `image` durably, and says whether it is the kind of file that can be marked.
    pub(super) fn write(&self, image: &Path) -> io::Result<bool> {
        if !image.is_file() {
            return Ok(false);
        } else if Self::read(image)?.as_ref() == Some(self) {
            return Ok(true);
        }
        match setxattr(image, ATTRIBUTE, &self.0, XattrFlags::empty()) {
            Err(Errno::NOTSUP) => self.write_beside(image)?,
            set => set.map_err(io::Error::from).and_then(|()| File::open(image)?.sync_all())?,
        }
        Ok(true)
    }

    fn write_beside(&self, image: &Path) -> io::Result<()> {
        let path = side_file(image)?;
        let draft = path.with_added_extension("new");
        let mut file = File::create(&draft)?;
        file.write_all(&self.0)?;
        file.sync_all()?;
        fs::rename(draft, &path)?;
        sync_folder(&path)
    }

    /// Removes any mark from `image` durably.
    pub(super) fn remove(image: &Path) -> io::Result<()> {
        if attribute(image)?.is_some() {
            removexattr(image, ATTRIBUTE)?;
            File::open(image)?.sync_all()?;
        }
        let path = side_file(image)?;
        if path.exists() {
            fs::remove_file(&path)?;
            sync_folder(&path)?;
        }
        Ok(())
    }
}

fn attribute(image: &Path) -> io::Result<Option<Mark>> {
    #[cfg(target_os = "linux")]
    const ABSENT: Errno = Errno::NODATA;
    #[cfg(not(target_os = "linux"))]
    const ABSENT: Errno = Errno::NOATTR;
    let mut value = [0; 256];
    match getxattr(image, ATTRIBUTE, &mut value) {
        Err(ABSENT | Errno::NOTSUP) => Ok(None),
        len => Ok(Some(Mark(value[..len?].to_vec()))),
    }
}

fn side_file(image: &Path) -> io::Result<PathBuf> {
    let mut path = image.canonicalize()?.into_os_string();
    path.push(SUFFIX);
    Ok(path.into())
}

fn sync_folder(file: &Path) -> io::Result<()> {
    File::open(file.parent().unwrap_or(file))?.sync_all()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_side_file_stands_in_for_the_attribute() {
        let folder = tempfile::tempdir().unwrap();
        let (image, mark) = (folder.path().join("slow.img"), Mark::of(Instance(7)));
        fs::write(&image, []).unwrap();
        mark.write_beside(&image).unwrap();
        assert_eq!(Mark::read(&image).unwrap(), Some(mark));
        Mark::remove(&image).unwrap();
        assert_eq!(Mark::read(&image).unwrap(), None);
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    }
}
