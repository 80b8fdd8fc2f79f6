//! The crate's only unsafe code: registration, and the callbacks that `rsqlite-vfs` has no safe
//! trait for, which are those of the WAL index and the commit signal.
//!
//! # Why it is sound
//!
//! - A registration is never freed, so no pointer that SQLite holds to it can dangle.
//! - Files are opened and closed by `rsqlite-vfs`, with [`Mount`] as the store. Every file that gets
//!   this method table therefore holds a [`Handle`].
//! - SQLite uses a file from one thread at a time, so the handle can be borrowed exclusively during
//!   a callback. It may move between threads: [`Handle`] is `Send`, and [`Mount`] is `Sync`.
//! - A region of the WAL index is allocated once and never moved. It is freed only after every
//!   connection that mapped it has unmapped it. It is made of atomics, so SQLite may write through
//!   a pointer from a shared reference, and Rust never reads it.

#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::{Ordering, fence};

use rsqlite_vfs::ffi::{
    SQLITE_BUSY, SQLITE_FCNTL_COMMIT_PHASETWO, SQLITE_IOERR_SHMLOCK, SQLITE_IOERR_SHMMAP,
    SQLITE_NOTFOUND, SQLITE_OK, SQLITE_SHM_SHARED, SQLITE_SHM_UNLOCK, sqlite3_file,
    sqlite3_io_methods,
};
use rsqlite_vfs::{RegisterVfsError, SQLiteIoMethods, SQLiteVfs, SQLiteVfsFile, register_vfs};

use super::Mount;
use super::file::{Handle, Stored};
use super::locks::{Hold, INDEX_LOCKS};

const _: () = {
    const fn crosses_threads<File: Send, Data: Send + Sync>() {}
    crosses_threads::<Handle, Mount>();
};

/// Registers `mount` for the life of the process, and adds it to the list of all `mounts`.
pub(super) fn register(
    mount: &Arc<Mount>,
    mounts: &mut Vec<Arc<Mount>>,
) -> Result<(), RegisterVfsError> {
    // SAFETY: the VFS and the methods are built for the same store, the bundled SQLite is
    // thread-safe, and the borrow of the list keeps other registrations of ours out.
    unsafe { register_vfs::<Methods, Vfs>(&mount.name, mount.clone(), false) }?.into_raw();
    mounts.push(mount.clone());
    Ok(())
}

struct Vfs;

impl SQLiteVfs<Methods> for Vfs {
    type Os = Mount;

    fn os(mount: &Arc<Mount>) -> &Mount {
        mount
    }
}

struct Basic;

impl SQLiteIoMethods for Basic {
    type Store = Mount;
}

struct Methods;

impl SQLiteIoMethods for Methods {
    type Store = Mount;

    const VERSION: c_int = 2;
    const METHODS: sqlite3_io_methods = sqlite3_io_methods {
        iVersion: Self::VERSION,
        xFileControl: Some(file_control),
        xShmMap: Some(shm_map),
        xShmLock: Some(shm_lock),
        xShmBarrier: Some(shm_barrier),
        xShmUnmap: Some(shm_unmap),
        ..Basic::METHODS
    };
}

/// The handle, unless the file is a temporary one.
///
/// # Safety
///
/// `file` is what SQLite passed to the running callback, which the result must not outlive.
unsafe fn stored<'a>(file: *mut sqlite3_file) -> Option<&'a mut Stored> {
    // SAFETY: the file is open, holds a `Handle`, and is in no other callback.
    match unsafe { (*SQLiteVfsFile::from_file(file)).handle_mut::<Handle>() } {
        Handle::Stored(stored) => Some(stored),
        Handle::Temporary(_) => None,
    }
}

unsafe extern "C" fn file_control(file: *mut sqlite3_file, op: c_int, _: *mut c_void) -> c_int {
    // SAFETY: `file` comes from SQLite.
    match unsafe { stored(file) } {
        Some(stored) if op == SQLITE_FCNTL_COMMIT_PHASETWO => {
            stored.mark_commit().map_or_else(|error| error.raw_code(), |()| SQLITE_OK)
        }
        _ => SQLITE_NOTFOUND,
    }
}

unsafe extern "C" fn shm_map(
    file: *mut sqlite3_file,
    region: c_int,
    size: c_int,
    extend: c_int,
    address: *mut *mut c_void,
) -> c_int {
    // SAFETY: `file` comes from SQLite.
    let found = match (unsafe { stored(file) }, region.try_into(), size.try_into()) {
        (Some(stored), Ok(region), Ok(size)) => stored.map_index(region, size, extend != 0),
        _ => None,
    };
    // SAFETY: SQLite passes a place for one pointer.
    unsafe { address.write(found.map_or(ptr::null_mut(), |words| words.cast_mut().cast())) };
    if found.is_some() || extend == 0 { SQLITE_OK } else { SQLITE_IOERR_SHMMAP }
}

unsafe extern "C" fn shm_lock(
    file: *mut sqlite3_file,
    first: c_int,
    n: c_int,
    flags: c_int,
) -> c_int {
    let wanted = match flags {
        _ if flags & SQLITE_SHM_UNLOCK != 0 => Hold::Not,
        _ if flags & SQLITE_SHM_SHARED != 0 => Hold::Shared,
        _ => Hold::Exclusive,
    };
    let locks = first as usize..first.saturating_add(n) as usize;
    // SAFETY: `file` comes from SQLite.
    let stored = unsafe { stored(file) }.filter(|_| locks.end <= INDEX_LOCKS);
    match stored.map(|stored| stored.lock_index(locks, wanted)) {
        Some(true) => SQLITE_OK,
        Some(false) => SQLITE_BUSY,
        None => SQLITE_IOERR_SHMLOCK,
    }
}

extern "C" fn shm_barrier(_: *mut sqlite3_file) {
    fence(Ordering::SeqCst);
}

unsafe extern "C" fn shm_unmap(file: *mut sqlite3_file, _delete: c_int) -> c_int {
    // SAFETY: `file` comes from SQLite.
    if let Some(stored) = unsafe { stored(file) } {
        stored.leave_index();
    }
    SQLITE_OK
}
