//! The program's handle to the files on a device.

use std::any::Any;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use parking_lot::Mutex;
use rusqlite::{Connection, OpenFlags};
use tierstack_core::{BlockDevice, Error, ErrorKind, Event, Metrics, Result, Span, Time};

use crate::store::FlatFs;
use crate::vfs::{self, Shared};
use crate::{KIND, Usage, VolumeConfig};

/// Databases and their journals on one device, and the VFS through which SQLite reaches them.
///
/// The volume keeps the virtual clock: each request is issued when the one before has completed,
/// whichever connection or thread makes it. Connections keep working if the volume is dropped.
pub struct Volume<D> {
    pub(crate) shared: Arc<Mutex<Shared>>,
    vfs_name: String,
    device: PhantomData<fn() -> D>,
}

impl<D: BlockDevice + 'static> Volume<D> {
    /// Starts an empty volume at the time `now`, in place of whatever `device` holds.
    pub fn format(device: D, config: VolumeConfig, now: Time) -> Result<Self> {
        Self::mount(FlatFs::format(Box::new(device), config, now)?)
    }

    /// Opens the volume on `device`. SQLite recovers each database when it first reads it.
    pub fn open(device: D, config: VolumeConfig, now: Time) -> Result<Self> {
        Self::mount(FlatFs::open(Box::new(device), config, now)?)
    }

    fn mount(store: FlatFs) -> Result<Self> {
        let shared = Arc::new(Mutex::new(Shared::new(store)));
        Ok(Self { vfs_name: vfs::mount(&shared)?, shared, device: PhantomData })
    }

    /// Gives the device back. It fails with [`ErrorKind::Locked`] if a connection is still open.
    pub fn into_inner(self) -> Result<D> {
        let device = Arc::into_inner(self.shared).and_then(|shared| {
            let device: Box<dyn Any> = shared.into_inner().store.into_device();
            device.downcast().ok()
        });
        let locked = || Error::new(ErrorKind::Locked, KIND, "a connection still uses the volume");
        device.map(|device| *device).ok_or_else(locked)
    }
}

impl<D> Volume<D> {
    /// Opens the database called `name`, and creates it if there is none.
    ///
    /// Names have no folders, and are never URIs. `ATTACH` and `VACUUM INTO` name files on the same
    /// volume. An authorizer refuses a URI in them that chooses one of the host's VFSs; setting
    /// another authorizer replaces it.
    pub fn connect(&self, name: &str) -> rusqlite::Result<Connection> {
        self.connect_with(name, OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE)
    }

    /// As [`connect`](Self::connect), with flags such as `SQLITE_OPEN_READ_ONLY`.
    pub fn connect_with(&self, name: &str, flags: OpenFlags) -> rusqlite::Result<Connection> {
        // SQLite would take these for databases that are not on the volume.
        if name.is_empty() || name == ":memory:" || name.starts_with("file:") {
            return Err(rusqlite::Error::InvalidPath(name.into()));
        }
        let db = Connection::open_with_flags_and_vfs(name, flags, self.vfs_name.as_str())?;
        vfs::confine(&db);
        crate::maths::add_to(&db).map(|()| db)
    }

    /// The name and size of each file.
    pub fn files(&self) -> Vec<(String, u64)> {
        self.shared.lock().store.list().map(|(name, size)| (name.to_owned(), size)).collect()
    }

    /// Deletes a file, with its journal or WAL if it is a database, and says whether it was there.
    /// It fails with [`ErrorKind::Locked`] if a connection has it open.
    pub fn remove(&self, name: &str) -> Result<bool> {
        let store = &mut self.shared.lock().store;
        // The database goes first: SQLite discards a journal that has none.
        let files = ["", "-journal", "-wal"].map(|suffix| store.find(&format!("{name}{suffix}")));
        if files.into_iter().flatten().any(|id| store.is_held(id)) {
            return Err(in_use(name));
        }
        files.into_iter().flatten().try_for_each(|id| store.delete(id))?;
        Ok(files[0].is_some())
    }

    /// When the last request completed.
    pub fn now(&self) -> Time {
        self.shared.lock().store.device().now()
    }

    /// Lets `span` pass without requests, so that the device can work in the background.
    pub fn wait(&self, span: Span) -> Result<()> {
        self.shared.lock().store.device().wait(span)
    }

    /// Sends `event` to the device and waits for it. [`Event::ResetMetrics`] also resets the
    /// [`usage`](Self::usage), and [`Event::Drain`] syncs every file first.
    pub fn notify(&self, event: Event) -> Result<()> {
        let store = &mut self.shared.lock().store;
        match event {
            Event::Drain => store.sync_all()?,
            Event::ResetMetrics => *store.usage() = Usage::default(),
            _ => {}
        }
        let now = store.device().now();
        let done = store.device().inner_mut().notify(now, event)?;
        store.device().wait(done - now)
    }

    /// What SQLite has asked for, and how long it took.
    pub fn usage(&self) -> Usage {
        *self.shared.lock().store.usage()
    }

    /// The figures of the device and of those below it.
    pub fn metrics(&self) -> Metrics {
        let store = &mut self.shared.lock().store;
        let device = store.device();
        device.inner().metrics(device.now())
    }

    /// The cause behind a "disk I/O error" or "disk is full": the first failure of the device or
    /// the file table since this was last called. It may also be one that failed no statement, or
    /// the reason for "not authorized".
    pub fn take_failure(&self) -> Option<Error> {
        self.shared.lock().failure.take()
    }
}

pub(crate) fn in_use(name: &str) -> Error {
    Error::new(ErrorKind::Locked, KIND, format!("a connection is using `{name}`"))
}

impl<D> fmt::Debug for Volume<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Volume").field("vfs", &self.vfs_name).field("files", &self.files()).finish()
    }
}
