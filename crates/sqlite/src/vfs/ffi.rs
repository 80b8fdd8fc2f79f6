//! The crate's only unsafe code: registration, the authorizer, and the callbacks that
//! `rsqlite-vfs` has no safe trait for, which are those of the WAL index and the commit signals.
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
//! - The authorizer is given its own connection, which is open whenever SQLite calls it. It changes
//!   nothing of that connection.

#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::{Ordering, fence};

use rsqlite_vfs::ffi::{
    SQLITE_BUSY, SQLITE_FCNTL_COMMIT_PHASETWO, SQLITE_FCNTL_SYNC, SQLITE_IOERR_SHMLOCK,
    SQLITE_IOERR_SHMMAP, SQLITE_NOTFOUND, SQLITE_OK, SQLITE_SHM_SHARED, SQLITE_SHM_UNLOCK,
    sqlite3_file, sqlite3_io_methods,
};
use rsqlite_vfs::{RegisterVfsError, SQLiteIoMethods, SQLiteVfs, SQLiteVfsFile, register_vfs};
use rusqlite::Connection;
use rusqlite::ffi::{
    SQLITE_ALTER_TABLE, SQLITE_ATTACH, SQLITE_DENY, SQLITE_FCNTL_VFS_POINTER, sqlite3,
    sqlite3_file_control, sqlite3_set_authorizer, sqlite3_vfs,
};
use tierstack_core::{Error, ErrorKind};

use super::confinement::{attachment_problem, vfs_problem};
use super::file::{Handle, Stored};
use super::locks::{Hold, INDEX_LOCKS};
use super::{Mount, note_failure};
use crate::KIND;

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
        Some(stored) if op == SQLITE_FCNTL_SYNC => {
            stored.prepare_commit().map_or_else(|error| error.raw_code(), |()| SQLITE_OK)
        }
        Some(stored) if op == SQLITE_FCNTL_COMMIT_PHASETWO => {
            stored.mark_commit();
            SQLITE_OK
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

/// Makes `db` refuse the statements that would reach a database on the host.
pub(crate) fn confine(db: &Connection) {
    // SAFETY: the handle is open, and outlives its own authorizer.
    unsafe { sqlite3_set_authorizer(db.handle(), Some(authorize), db.handle().cast()) };
}

/// The name of the VFS that the database called `schema` is on.
///
/// # Safety
///
/// `db` is open, and `schema` is a C string.
unsafe fn vfs_of(db: *mut sqlite3, schema: *const c_char) -> Option<String> {
    let mut vfs: *const sqlite3_vfs = ptr::null();
    // SAFETY: this operation stores one pointer, to a VFS that is in use and has a name.
    unsafe {
        sqlite3_file_control(db, schema, SQLITE_FCNTL_VFS_POINTER, (&raw mut vfs).cast());
        Some(CStr::from_ptr(vfs.as_ref()?.zName).to_string_lossy().into_owned())
    }
}

/// `ATTACH` shows its file's name only if that is a literal, as it is for `VACUUM INTO`. A database
/// that is attached by another expression is caught when it is used.
unsafe extern "C" fn authorize(
    db: *mut c_void,
    action: c_int,
    subject: *const c_char,
    _: *const c_char,
    schema: *const c_char,
    _: *const c_char,
) -> c_int {
    let db = db.cast();
    let schema = if action == SQLITE_ALTER_TABLE { subject } else { schema };
    // SAFETY: `db` is the connection, and SQLite passes C strings or null.
    let problem = unsafe {
        if action == SQLITE_ATTACH && !subject.is_null() {
            attachment_problem(CStr::from_ptr(subject).to_bytes())
        } else if !schema.is_null() && CStr::from_ptr(schema) != c"main" {
            vfs_of(db, schema).and_then(|vfs| vfs_problem(&vfs))
        } else {
            None
        }
    };
    let Some(problem) = problem else { return SQLITE_OK };
    // SAFETY: as above.
    if let Some(own) = unsafe { vfs_of(db, c"main".as_ptr()) } {
        note_failure(&own, Error::new(ErrorKind::Config, KIND, problem));
    }
    SQLITE_DENY
}
