//! Ordinary database files, in and out.

use std::io::Write;
use std::path::Path;

use rusqlite::OpenFlags;
use tierstack_core::MIB;

use crate::import;
use crate::volume::in_use;
use crate::{SqliteError, Volume};

impl<D> Volume<D> {
    /// Replaces the database called `name` with a copy of the one at `path`, in one transaction.
    ///
    /// The copy has the commits in a WAL beside the source too. No file is made, changed or
    /// removed there.
    pub fn import(&self, name: &str, path: &Path) -> Result<(), SqliteError> {
        let source = import::open(&path.canonicalize()?)?;
        let is_copied = import::copy(&source, &mut self.connect(name)?)?;
        if is_copied { Ok(()) } else { Err(in_use(name).into()) }
    }

    /// Writes the database called `name` as an ordinary file with all that is committed, and
    /// returns its length. A WAL is checkpointed first.
    pub fn export(&self, name: &str, mut target: impl Write) -> Result<u64, SqliteError> {
        let db = self.connect_with(name, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        // Reading rolls back a hot journal and opens a WAL. The second read holds its lock, which
        // keeps writers and checkpoints off the file.
        let read = || db.query_row("SELECT count(*) FROM sqlite_schema", [], |_| Ok(()));
        read()?;
        db.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |_| Ok(()))?;
        let _reading = db.unchecked_transaction()?;
        read()?;
        let id = {
            let store = &self.shared.lock().store;
            let wal_size = store.find(&format!("{name}-wal")).map_or(0, |wal| store.size(wal));
            store.find(name).filter(|_| wal_size == 0).ok_or_else(|| in_use(name))?
        };
        let (mut buffer, mut offset) = (vec![0; MIB as usize], 0);
        loop {
            let len = self.shared.lock().store.read(id, offset, &mut buffer)?;
            if len == 0 {
                return Ok(target.flush().map(|()| offset)?);
            }
            target.write_all(&buffer[..len])?;
            offset += len as u64;
        }
    }
}
