//! Making a file that appears with its length and its lock, or not at all.

use std::fs::{self, File, TryLockError};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;

use rustix::fs::OFlags;
use rustix::process::{Resource, getrlimit};

/// An image is as private as the data on it may be.
const MODE: u32 = 0o600;

/// Gives a new file its length.
pub(super) fn extend(file: &File, len: u64) -> io::Result<()> {
    // The attempt would raise SIGXFSZ, which ends a program that has not asked otherwise.
    match getrlimit(Resource::Fsize).current {
        Some(limit) if len > limit => Err(io::Error::new(
            io::ErrorKind::FileTooLarge,
            format!("its {len} bytes exceed the limit of {limit} on a file's size (`ulimit -f`)"),
        )),
        _ => file.set_len(len),
    }
}

/// Creates `path` in its `folder`, durably. An existing file is an error.
pub(super) fn create(folder: &Path, path: &Path, len: u64) -> io::Result<File> {
    let file = match nameless(folder, path, len)? {
        Some(file) => file,
        None => by_way_of_a_draft(path, len)?,
    };
    File::open(folder)?.sync_all().map(|()| file)
}

/// The file has no name until it is ready, so a kill leaves nothing. `None` where that cannot be.
#[cfg(target_os = "linux")]
fn nameless(folder: &Path, path: &Path, len: u64) -> io::Result<Option<File>> {
    use std::os::fd::AsRawFd;

    use rustix::fs::{AtFlags, CWD, linkat};

    let Ok(file) = options(OFlags::TMPFILE).open(folder) else { return Ok(None) };
    file.lock()?;
    extend(&file, len)?;
    file.sync_all()?;
    let link = format!("/proc/self/fd/{}", file.as_raw_fd());
    // The other way meets any real obstacle again, and reports it.
    Ok(linkat(CWD, link, CWD, path, AtFlags::SYMLINK_FOLLOW).ok().map(|()| file))
}

#[cfg(not(target_os = "linux"))]
fn nameless(_: &Path, _: &Path, _: u64) -> io::Result<Option<File>> {
    Ok(None)
}

/// The draft always has the same name, so the next attempt takes over what a kill has left.
fn by_way_of_a_draft(path: &Path, len: u64) -> io::Result<File> {
    let draft = path.with_added_extension("tierstack-draft");
    let file = options(OFlags::NOFOLLOW).create(true).open(&draft)?;
    let is_locked = match file.try_lock() {
        Err(TryLockError::Error(error)) => return Err(error),
        locked => locked.is_ok(),
    };
    // Another creator may have given this very file its real name meanwhile.
    let held = file.metadata()?;
    if !is_locked || draft.symlink_metadata().ok().is_none_or(|named| named.ino() != held.ino()) {
        return Err(io::ErrorKind::ResourceBusy.into());
    } else if held.nlink() > 1 {
        // A kill came between the link and the unlink that stand in for a rename.
        fs::remove_file(&draft)?;
        return by_way_of_a_draft(path, len);
    }
    let draft = tempfile::TempPath::try_from_path(draft)?;
    file.set_len(0).and_then(|()| extend(&file, len)).and_then(|()| file.sync_all())?;
    draft.persist_noclobber(path)?;
    Ok(file)
}

fn options(flags: OFlags) -> fs::OpenOptions {
    let mut options = File::options();
    options.read(true).write(true).mode(MODE).custom_flags(flags.bits() as i32);
    options
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_draft_that_a_kill_has_left_is_taken_over_and_never_at_the_cost_of_a_real_file() {
        let folder = tempfile::tempdir().unwrap();
        let [path, draft] = ["a", "a.tierstack-draft"].map(|name| folder.path().join(name));
        fs::write(&draft, "stump").unwrap();
        drop(by_way_of_a_draft(&path, 512).unwrap());
        assert_eq!((fs::read(&path).unwrap(), draft.exists()), (vec![0; 512], false));

        fs::write(&path, "data").and_then(|()| fs::hard_link(&path, &draft)).unwrap();
        let refusal = by_way_of_a_draft(&path, 512).unwrap_err();
        assert_eq!(refusal.kind(), io::ErrorKind::AlreadyExists);
        assert_eq!((fs::read(&path).unwrap(), draft.exists()), (b"data".into(), false));
    }
}
