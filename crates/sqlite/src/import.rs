//! Reading an ordinary database without leaving a trace beside it.
//!
//! A read-only connection to a database in WAL mode creates the `-wal` and `-shm` files that are
//! missing, and cannot remove them. But if one is missing, no other program is using the database,
//! and it can be read without them for as long as none comes.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use rusqlite::backup::{Backup, StepResult};
use rusqlite::config::DbConfig;
use rusqlite::ffi::SQLITE_IOERR_LOCK;
use rusqlite::{Connection, OpenFlags, Result};

/// A connection to all that is committed in the database at `path`, which is absolute.
pub(crate) fn open(path: &Path) -> Result<Connection> {
    let companions = || {
        ["-wal", "-shm"].map(|suffix| {
            let mut name = path.as_os_str().to_owned();
            name.push(suffix);
            Path::new(&name).exists()
        })
    };
    let found @ [has_wal, has_index] = companions();
    if !(has_wal && has_index) {
        // With this lock held, whoever comes meanwhile cannot remove the files that it creates.
        let guard = connect(path, "")?;
        match keep_locks(&guard).and_then(|()| read(&guard)) {
            Ok(()) => return Ok(guard),
            // To open a WAL in this mode takes a write lock, which a read-only file cannot have.
            Err(error) if error.sqlite_extended_error_code() == Some(SQLITE_IOERR_LOCK) => {}
            Err(error) => return Err(error),
        }
        let lockless = connect(path, if has_wal { "vfs=unix-none" } else { "immutable=1" })?;
        let snapshot = snapshot(&lockless);
        if companions() == found {
            return snapshot;
        }
    }
    connect(path, "").and_then(|shared| read(&shared).map(|()| shared))
}

/// Replaces `target` in one transaction, and says whether that was free to be.
pub(crate) fn copy(source: &Connection, target: &mut Connection) -> Result<bool> {
    Ok(Backup::new(source, target)?.step(-1)? == StepResult::Done)
}

/// A nameless temporary copy of a database that is read without locks.
fn snapshot(source: &Connection) -> Result<Connection> {
    source.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    keep_locks(source).and_then(|()| read(source))?;
    let mut snapshot = Connection::open("")?;
    let is_copied = copy(source, &mut snapshot)?;
    debug_assert!(is_copied, "neither database has a lock to wait for");
    Ok(snapshot)
}

fn connect(path: &Path, query: &str) -> Result<Connection> {
    let uri =
        format!("file:{}?{query}", percent_encode(path.as_os_str().as_bytes(), NON_ALPHANUMERIC));
    Connection::open_with_flags(uri, OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI)
}

/// In this mode SQLite also keeps the WAL's index in its own memory.
fn keep_locks(db: &Connection) -> Result<()> {
    db.pragma_update(None, "locking_mode", "exclusive")
}

fn read(db: &Connection) -> Result<()> {
    db.query_row("PRAGMA schema_version", [], |_| Ok(()))
}
