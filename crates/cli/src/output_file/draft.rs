//! A file before it has its name.

use std::fs::{File, Metadata, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, CWD, XattrFlags, fremovexattr, fsetxattr, getxattr, linkat};
use tempfile::{Builder, NamedTempFile, TempPath};

use super::OutputFile;
use crate::interrupt;

/// The extended attribute in which Linux keeps a file's access control list.
const ACL: &str = "system.posix_acl_access";

#[derive(Debug)]
pub(super) enum Draft {
    /// Not even a kill leaves it behind.
    Nameless,
    Hidden(TempPath),
}

impl Draft {
    /// Starts a file that is to be at `place`, and that nobody can open who cannot open an old one.
    pub(super) fn begin(place: &Path) -> io::Result<(File, Self)> {
        let old = place.metadata().ok();
        // The umask takes its share, as of any new file.
        let mode = if old.is_some() { 0o600 } else { 0o666 };
        let (file, draft) = match nameless(folder(place), mode) {
            Some(file) => (file, Self::Nameless),
            None => {
                let mut builder = builder();
                builder.permissions(Permissions::from_mode(mode));
                let hidden = interrupt::draft(|| builder.tempfile_in(folder(place)));
                // The error's own text names the draft, which the user has never heard of.
                let (file, path) = hidden.map_err(|error| error.kind())?.into_parts();
                (file, Self::Hidden(path))
            }
        };
        old.map_or(Ok(()), |old| inherit(&file, place, &old)).map(|()| (file, draft))
    }

    /// Durably puts `file` at `place`.
    pub(super) fn finish(self, file: &File, place: &Path) -> io::Result<()> {
        sync(file)?;
        // A link cannot replace a file, so that takes a rename.
        let link = |path: &Path| {
            linkat(CWD, own_link(file), CWD, path, AtFlags::SYMLINK_FOLLOW)?;
            file.try_clone()
        };
        let hidden = match self {
            Self::Hidden(path) => path,
            Self::Nameless => interrupt::draft(|| builder().make_in(folder(place), link))
                .map(NamedTempFile::into_temp_path)?,
        };
        hidden.persist(place)?;
        // A folder may allow writing without reading, which a sync needs.
        File::open(folder(place)).map_or(Ok(()), |folder| sync(&folder))
    }
}

fn folder(place: &Path) -> &Path {
    place.parent().unwrap_or(place)
}

fn builder() -> Builder<'static, 'static> {
    let mut builder = Builder::new();
    builder.suffix(OutputFile::DRAFT_SUFFIX);
    builder
}

fn own_link(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

#[cfg(target_os = "linux")]
fn nameless(folder: &Path, mode: u32) -> Option<File> {
    use rustix::fs::{Mode, OFlags, open};
    let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
    let file = File::from(open(folder, flags, Mode::from_raw_mode(mode)).ok()?);
    own_link(&file).exists().then_some(file)
}

#[cfg(not(target_os = "linux"))]
fn nameless(_: &Path, _: u32) -> Option<File> {
    None
}

/// Gives `file` the owner, group and permissions of the `old` one at `place`, or else narrower ones.
fn inherit(file: &File, place: &Path, old: &Metadata) -> io::Result<()> {
    let has_group = fchown(file, None, Some(old.gid())).is_ok();
    let mut list = vec![0; 64 << 10];
    let has_list = match getxattr(place, ACL, &mut list[..]) {
        Ok(len) => fsetxattr(file, ACL, &list[..len], XattrFlags::empty()).is_ok(),
        Err(_) => {
            // The folder may have given the draft one.
            let _ = fremovexattr(file, ACL);
            true
        }
    };
    let kept = if has_group && has_list { 0o777 } else { 0o707 };
    set_mode(file, Permissions::from_mode(old.mode() & kept))?;
    // Only root can give a file away.
    let _ = fchown(file, Some(old.uid()), None);
    Ok(())
}

/// A file system that has no modes, such as FAT, gives all files the same.
pub(super) fn set_mode(file: &File, mode: Permissions) -> io::Result<()> {
    use io::ErrorKind::{PermissionDenied, Unsupported};
    excusing(file.set_permissions(mode), [PermissionDenied, Unsupported])
}

/// Some file systems have no way to sync, or none for a folder.
fn sync(file: &File) -> io::Result<()> {
    excusing(file.sync_all(), [io::ErrorKind::InvalidInput, io::ErrorKind::Unsupported])
}

fn excusing(result: io::Result<()>, kinds: [io::ErrorKind; 2]) -> io::Result<()> {
    result.or_else(|error| if kinds.contains(&error.kind()) { Ok(()) } else { Err(error) })
}
