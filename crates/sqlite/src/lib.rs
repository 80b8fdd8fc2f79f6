//! Unmodified SQLite on any tierstack device or stack.
//!
//! ```
//! use tierstack_devices::{Pram, PramConfig};
//! use tierstack_sqlite::core::{MIB, Time};
//! use tierstack_sqlite::{Volume, VolumeConfig};
//!
//! let device = Pram::new(PramConfig::new(8 * MIB))?;
//! let volume = Volume::format(device, VolumeConfig::default(), Time::ZERO)?;
//! let db = volume.connect("notes.db")?;
//! db.execute_batch("CREATE TABLE note(text); INSERT INTO note VALUES ('hello')")?;
//! assert_eq!(volume.usage().transactions, 2);
//! println!("two commits took {}", volume.usage().write_time);
//! # Ok::<(), tierstack_sqlite::SqliteError>(())
//! ```
//!
//! # Invariants
//!
//! 1. A file's name and size are one sector, its *file record*. A *block map* says which part of
//!    which file each block holds; entries beyond a file's size mean nothing.
//! 2. A record that makes a file longer is written after its data and the block map are flushed.
//! 3. A record that shortens or deletes a file is durable before the call returns, and so before
//!    the blocks can be reused.
//! 4. When a sync or the write of a record fails, that file may shrink or go, but nothing else is
//!    written until it is durable. SQLite goes on from what it can see, and would otherwise
//!    overwrite a journal whose old header a cut can bring back.
//! 5. A transaction's writes reach the device before its commit point, so one that the device
//!    refuses is rolled back. Nothing after that point is reported as the commit's failure.
//!
//! # Why a power cut loses no commit
//!
//! Sectors are atomic, so after a cut each file has its last synced size or a later one. Its blocks
//! are in the map (2) and belong to no other file (3, 4), and each of its sectors holds the last
//! synced bytes or later ones, never those of another file or an earlier journal. That is all that
//! SQLite asks of a file system; its journal or WAL does the rest.

mod apps;
mod error;
mod import;
mod maths;
mod script;
mod store;
mod transfer;
mod vfs;
mod volume;

pub use apps::{Activity, App};
pub use error::SqliteError;
pub use rusqlite;
pub use script::run_script;
pub use store::{Usage, VolumeConfig};
pub use tierstack_core as core;
pub use volume::Volume;

/// The volume's name in errors.
const KIND: &str = "sqlite";
