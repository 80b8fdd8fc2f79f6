//! The mark that ties an image to the present state of its fast files, without changing its bytes.
//!
//! It is an extended attribute, which follows the file when it is renamed. Where the file system has
//! none, it is a small file beside the image.

use std::fmt;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use rustix::fs::{XattrFlags, getxattr, setxattr};
use rustix::io::Errno;

use crate::label::Token;

const ATTRIBUTE: &str = "user.tierstack";
const SUFFIX: &str = ".tierstack";
const LONGEST: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ImageMark {
    /// The image is complete by itself.
    Drained(Token),
    Undrained(Token),
}

impl fmt::Display for ImageMark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let state = if self.is_drained() { "drained" } else { "undrained" };
        write!(f, "{state} {:016x}", self.token().0)
    }
}

impl ImageMark {
    pub(crate) fn is_drained(self) -> bool {
        matches!(self, Self::Drained(_))
    }

    pub(crate) fn token(self) -> Token {
        let (Self::Drained(token) | Self::Undrained(token)) = self;
        token
    }

    fn parse(text: &[u8]) -> Option<Self> {
        let (state, token) = str::from_utf8(text).ok()?.split_once(' ')?;
        let token = Token(u64::from_str_radix(token, 16).ok()?);
        let mark = if state == "drained" { Self::Drained(token) } else { Self::Undrained(token) };
        (mark.to_string().as_bytes() == text).then_some(mark)
    }

    pub(crate) fn read(image: &Path) -> io::Result<Option<Self>> {
        let text =
            attribute(image).transpose().or_else(|| beside(image).transpose()).transpose()?;
        let unknown = || io::Error::other("it is damaged, or of a newer format");
        text.map(|text| Self::parse(&text).ok_or_else(unknown)).transpose()
    }

    /// Marks `image` durably, and says whether it is the kind of file that can be marked.
    pub(crate) fn write(self, image: &Path) -> io::Result<bool> {
        if !image.is_file() {
            return Ok(false);
        }
        match setxattr(image, ATTRIBUTE, self.to_string().as_bytes(), XattrFlags::empty()) {
            Err(Errno::NOTSUP) => self.write_beside(image)?,
            set => set.map_err(io::Error::from).and_then(|()| File::open(image)?.sync_all())?,
        }
        Ok(true)
    }

    fn write_beside(self, image: &Path) -> io::Result<()> {
        let path = side_file(image)?;
        let text = self.to_string();
        // In place if it can be, since that needs no room on a full file system.
        if path.metadata().is_ok_and(|old| old.len() == text.len() as u64) {
            let mut file = File::options().write(true).open(&path)?;
            return file.write_all(text.as_bytes()).and_then(|()| file.sync_all());
        }
        let draft = path.with_added_extension("new");
        let mut file = File::create(&draft)?;
        file.write_all(text.as_bytes())?;
        file.sync_all()?;
        fs::rename(draft, &path)?;
        File::open(path.parent().unwrap_or(&path))?.sync_all()
    }
}

fn attribute(image: &Path) -> io::Result<Option<Vec<u8>>> {
    #[cfg(target_os = "linux")]
    const ABSENT: Errno = Errno::NODATA;
    #[cfg(not(target_os = "linux"))]
    const ABSENT: Errno = Errno::NOATTR;
    let mut value = [0; LONGEST];
    match getxattr(image, ATTRIBUTE, &mut value) {
        Err(ABSENT | Errno::NOTSUP) => Ok(None),
        len => Ok(Some(value[..len?].to_vec())),
    }
}

fn beside(image: &Path) -> io::Result<Option<Vec<u8>>> {
    let (path, mut text) = (side_file(image)?, Vec::new());
    if !path.is_file() {
        return Ok(None);
    }
    File::open(path)?.take(LONGEST as u64).read_to_end(&mut text).map(|_| Some(text))
}

fn side_file(image: &Path) -> io::Result<PathBuf> {
    let mut path = image.canonicalize()?.into_os_string();
    path.push(SUFFIX);
    Ok(path.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_side_file_stands_in_for_the_attribute() {
        let folder = tempfile::tempdir().unwrap();
        let image = folder.path().join("slow.img");
        fs::write(&image, []).unwrap();
        assert_eq!(ImageMark::read(&image).unwrap(), None);
        for (mark, text) in [
            (ImageMark::Undrained(Token(7)), "undrained 0000000000000007"),
            (ImageMark::Undrained(Token(0xab)), "undrained 00000000000000ab"),
            (ImageMark::Drained(Token(0xab)), "drained 00000000000000ab"),
        ] {
            mark.write_beside(&image).unwrap();
            assert_eq!(ImageMark::read(&image).unwrap(), Some(mark));
            assert_eq!(fs::read_to_string(side_file(&image).unwrap()).unwrap(), text);
        }
        fs::write(side_file(&image).unwrap(), "resizing 00000000000000ab").unwrap();
        assert!(ImageMark::read(&image).is_err());
    }
}
