//! The VFS: SQLite's view of a [`FlatFs`].

mod confinement;
mod ffi;
mod file;
mod locks;
mod wal;

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Weak};
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use rsqlite_vfs::{
    AccessMode, FileKind, MemChunksFile, OpenOptions, OpenRequest, OpenedFile, OsCallback,
    VfsError, VfsErrorCode, VfsResult, VfsStore,
};
use tierstack_core::{Error, ErrorKind, Result};
use tierstack_support::Rng;

pub(crate) use self::confinement::attachment_problem;
pub(crate) use self::ffi::confine;
use self::file::{Handle, Stored};
use self::locks::{FileLock, WalIndex};
use crate::KIND;
use crate::store::{FileId, FlatFs, Role};

/// Everything that a volume and the files open on it share.
pub(crate) struct Shared {
    pub(crate) store: FlatFs,
    /// The first failure that SQLite got a mere code for, since it was last taken.
    pub(crate) failure: Option<Error>,
    locks: BTreeMap<FileId, FileLock>,
    indexes: BTreeMap<FileId, WalIndex>,
}

impl Shared {
    pub(crate) fn new(store: FlatFs) -> Self {
        Self { store, failure: None, locks: BTreeMap::new(), indexes: BTreeMap::new() }
    }

    /// Does `work`, whose failure SQLite knows as `code` unless it has a better one.
    fn attempt<T>(
        &mut self,
        code: VfsErrorCode,
        work: impl FnOnce(&mut FlatFs) -> Result<T>,
    ) -> VfsResult<T> {
        work(&mut self.store).map_err(|error| {
            let is_full = error.kind() == ErrorKind::NoSpace && code != VfsErrorCode::CantOpen;
            let message = error.to_string();
            self.failure.get_or_insert(error);
            VfsError::new(if is_full { VfsErrorCode::Full } else { code }, message.into())
        })
    }
}

/// A registered VFS, and the volume that it serves.
///
/// A connection can outlive its [`Volume`](crate::Volume), so a registration is never freed. It
/// goes to a new volume once the old one and all files open on it are gone.
struct Mount {
    name: String,
    volume: Mutex<Weak<Mutex<Shared>>>,
}

/// How the name of every volume's VFS starts.
const VFS_PREFIX: &str = "tierstack-";

static MOUNTS: Mutex<Vec<Arc<Mount>>> = Mutex::new(Vec::new());

/// Makes a volume known to SQLite, and returns the name of its VFS.
pub(crate) fn mount(shared: &Arc<Mutex<Shared>>) -> Result<String> {
    let mut mounts = MOUNTS.lock();
    let mount = match mounts.iter().find(|mount| mount.volume.lock().strong_count() == 0) {
        Some(vacant) => vacant.clone(),
        None => {
            let name = format!("{VFS_PREFIX}{}", mounts.len());
            let mount = Arc::new(Mount { name, volume: Mutex::default() });
            ffi::register(&mount, &mut mounts)
                .map_err(|e| Error::new(ErrorKind::Io, KIND, e.to_string()))?;
            mount
        }
    };
    *mount.volume.lock() = Arc::downgrade(shared);
    Ok(mount.name.clone())
}

/// Keeps the cause of a failure for the volume behind the VFS called `vfs`.
fn note_failure(vfs: &str, error: Error) {
    let volume = MOUNTS.lock().iter().find(|mount| mount.name == vfs).map(|mount| mount.volume());
    if let Some(Ok(volume)) = volume {
        volume.lock().failure.get_or_insert(error);
    }
}

impl Mount {
    fn volume(&self) -> VfsResult<Arc<Mutex<Shared>>> {
        self.volume.lock().upgrade().ok_or_else(|| cannot_open("the volume is closed"))
    }
}

fn cannot_open(cause: &'static str) -> VfsError {
    VfsError::new(VfsErrorCode::CantOpen, cause.into())
}

impl VfsStore for Mount {
    type File = Handle;
    type AppData = Arc<Self>;

    fn open_file(mount: &Arc<Self>, request: OpenRequest<'_>) -> VfsResult<OpenedFile<Handle>> {
        let (options, access) = (request.options, request.options.access());
        let Some(name) = request.filename.filter(|_| !options.delete_on_close()) else {
            return Ok(OpenedFile { file: Handle::Temporary(MemChunksFile::new(4096)), access });
        };
        let volume = mount.volume()?;
        let mut shared = volume.lock();
        let id = match shared.store.find(name.path()) {
            Some(_) if options.exclusive() => return Err(cannot_open("the file exists")),
            Some(id) => id,
            None if !options.create() => return Err(cannot_open("there is no such file")),
            None => shared.attempt(VfsErrorCode::CantOpen, |store| store.create(name.path()))?,
        };
        let role = match options.kind() {
            Some(FileKind::MainDb) => Role::Database,
            Some(FileKind::Wal) => Role::Wal,
            _ => Role::Journal,
        };
        shared.store.hold(id, role);
        Ok(OpenedFile { file: Handle::Stored(Stored::new(volume.clone(), id, role)), access })
    }

    fn close_file(_: &Arc<Self>, _: Option<&str>, file: Handle, _: OpenOptions) -> VfsResult<()> {
        match file {
            Handle::Stored(file) => file.close(),
            Handle::Temporary(_) => Ok(()),
        }
    }

    /// As in SQLite's own VFS for Unix, an empty file does not count as existing.
    fn access(mount: &Arc<Self>, name: &str, mode: AccessMode) -> VfsResult<bool> {
        let volume = mount.volume()?;
        let store = &volume.lock().store;
        Ok(store.find(name).is_some_and(|id| mode != AccessMode::Exists || store.size(id) > 0))
    }

    fn full_pathname(_: &Arc<Self>, name: &str) -> VfsResult<String> {
        Ok(name.to_owned())
    }

    fn delete_file(mount: &Arc<Self>, name: &str, _: bool) -> VfsResult<()> {
        let delete = |store: &mut FlatFs| store.find(name).map_or(Ok(()), |id| store.delete(id));
        mount.volume()?.lock().attempt(VfsErrorCode::IoDelete, delete)
    }
}

/// Waiting for a lock, and SQL's `'now'`, are in real time: they concern the program, not the device.
impl OsCallback for Mount {
    fn sleep(&self, duration: Duration) {
        std::thread::sleep(duration);
    }

    fn random(&self, bytes: &mut [u8]) -> usize {
        Rng::new(RandomState::new().hash_one(&self.name)).fill(bytes);
        bytes.len()
    }

    fn epoch_timestamp_in_ms(&self) -> VfsResult<i64> {
        let elapsed = SystemTime::UNIX_EPOCH.elapsed().map(|elapsed| elapsed.as_millis() as i64);
        elapsed.map_err(|error| VfsError::new(VfsErrorCode::Error, error.to_string().into()))
    }
}
