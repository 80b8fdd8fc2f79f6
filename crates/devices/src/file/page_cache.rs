//! Syncing a file so that its cached pages never pass for durable when they are not.
//!
//! When writing a page back fails, Linux reports that once and marks the page clean. It then reads as
//! written, no later sync stores it, and it reverts when it is evicted. So the cached pages are
//! dropped after a failed sync. A program may die before it learns how a sync went, so it puts a
//! note on the file first, and whoever finds that note drops the pages too. Otherwise they are kept,
//! since they may be all that makes the file fast.

use std::fs::File;
use std::io;

use rustix::fs::{XattrFlags, fgetxattr, fremovexattr, fsetxattr};
use rustix::io::Errno;

/// An empty extended attribute. Like the cache, it need not outlast a power cut.
const NOTE: &str = "user.tierstack.sync";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum SyncRecord {
    /// The file bears no note of ours.
    Unnoted,
    Noted,
    /// The note is to stay.
    Failed,
}

#[derive(Debug)]
pub(super) struct CachedFile {
    file: File,
    record: SyncRecord,
}

impl CachedFile {
    pub(super) fn new(file: File) -> Self {
        Self { file, record: SyncRecord::Unnoted }
    }

    pub(super) fn file(&self) -> &File {
        &self.file
    }

    /// Makes the cache agree with the medium, whatever became of the last writer. A reader leaves
    /// the pages that are still to be written, and the note.
    pub(super) fn reconcile(&mut self, writes: bool) -> io::Result<()> {
        let is_suspect = match fgetxattr(&self.file, NOTE, &mut [0_u8; 0]) {
            Ok(_) | Err(Errno::NOTSUP) => true,
            Err(_) => !self.file.metadata()?.is_file(),
        };
        if writes {
            self.sync(File::sync_all)?;
        }
        if is_suspect {
            self.drop_clean_pages();
        }
        self.withdraw_note();
        Ok(())
    }

    pub(super) fn sync_data(&mut self) -> io::Result<()> {
        self.sync(File::sync_data)
    }

    /// It is rare, so it does not leave its note for the next.
    pub(super) fn sync_all(&mut self) -> io::Result<()> {
        self.sync(File::sync_all).map(|()| self.withdraw_note())
    }

    fn sync(&mut self, call: fn(&File) -> io::Result<()>) -> io::Result<()> {
        if self.record == SyncRecord::Unnoted {
            // A file that cannot bear a note is always suspect.
            let _ = fsetxattr(&self.file, NOTE, &[], XattrFlags::empty());
            self.record = SyncRecord::Noted;
        }
        call(&self.file).inspect_err(|_| {
            self.record = SyncRecord::Failed;
            self.drop_clean_pages();
        })
    }

    fn withdraw_note(&mut self) {
        if self.record == SyncRecord::Noted {
            // A note that stays costs only a cold cache.
            let _ = fremovexattr(&self.file, NOTE);
            self.record = SyncRecord::Unnoted;
        }
    }

    fn drop_clean_pages(&self) {
        // This fails only for pipes and for bad arguments.
        #[cfg(target_os = "linux")]
        let _ = rustix::fs::fadvise(&self.file, 0, None, rustix::fs::Advice::DontNeed);
    }
}

impl Drop for CachedFile {
    fn drop(&mut self) {
        self.withdraw_note();
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::io::{IoSliceMut, Write};

    use rustix::io::{ReadWriteFlags, preadv2};

    use super::*;

    /// `None` where the file system does not tell.
    fn is_cached(file: &File) -> Option<bool> {
        // What this thread has caused to be read from the medium.
        let fetched = || {
            let counts = std::fs::read_to_string("/proc/thread-self/io").ok()?;
            counts.lines().find(|line| line.starts_with("read_bytes")).map(str::to_owned)
        };
        let before = fetched()?;
        match preadv2(file, &mut [IoSliceMut::new(&mut [0])], 0, ReadWriteFlags::NOWAIT) {
            Err(Errno::OPNOTSUPP) => None,
            read => Some(read.is_ok() && fetched()? == before),
        }
    }

    #[test]
    fn the_cache_is_kept_unless_a_sync_has_failed_or_may_have() {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(&[7; 4096]).and_then(|()| file.sync_all()).unwrap();
        let handle = || CachedFile::new(file.try_clone().unwrap());
        handle().drop_clean_pages();
        if is_cached(&file) != Some(false) {
            let _ = writeln!(io::stderr(), "skipped: the page cache (its state cannot be seen)");
            return;
        }
        let warm = || std::os::unix::fs::FileExt::read_exact_at(&file, &mut [0; 4096], 0).unwrap();
        let survives_opening = |writes| {
            warm();
            handle().reconcile(writes).unwrap();
            is_cached(&file) == Some(true)
        };
        handle().sync_data().unwrap();
        assert!(survives_opening(true), "after a clean close");

        let mut killed = handle();
        killed.sync_data().unwrap();
        std::mem::forget(killed);
        assert_eq!([false, true, true].map(survives_opening), [false, false, true]);

        assert!(handle().sync(|_| Err(Errno::IO.into())).is_err());
        assert_eq!(is_cached(&file), Some(false));
        assert_eq!([true, true].map(survives_opening), [false, true]);
    }
}
