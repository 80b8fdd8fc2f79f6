//! All that the life cycle asks of a file system, so that an emulated one can lose power under it.

mod real;
mod side_file;

use std::fmt::Debug;
use std::io;

use tierstack_core::{BlockDevice, Result, Time};
use tierstack_devices::FileConfig;

pub(crate) use self::real::RealHost;

pub(crate) trait Host: Send + Sync {
    /// Opens and locks a file, if it exists.
    fn open(&self, config: &FileConfig, writes: bool) -> Result<Option<Box<dyn HostFile>>>;

    /// Creates and locks a blank file. A cut leaves it whole or missing.
    fn create(&self, config: &FileConfig) -> Result<Box<dyn HostFile>>;
}

/// An open file, which stays the same one whatever happens to its path.
pub(crate) trait HostFile: Debug + Send {
    /// Its contents.
    fn device(&mut self) -> &mut dyn BlockDevice;

    /// The first offset from `offset` on that may not be in a hole.
    fn next_data(&self, offset: u64) -> Option<u64>;

    /// The text that is kept with the file, outside its contents.
    fn mark(&self) -> io::Result<Option<Vec<u8>>>;

    /// Replaces that text at once, and says whether it is the kind of file that can have one. A
    /// flush does not make it durable.
    fn set_mark(&mut self, text: &[u8]) -> io::Result<bool>;

    /// Makes the contents, the mark and the name durable.
    fn sync_all(&mut self) -> Result<()>;

    /// Takes the file's name away.
    fn remove(&mut self) -> io::Result<()>;

    /// Sets space aside for a range.
    fn provision(&mut self, now: Time, offset: u64, len: u64) -> Result<Time>;

    /// Keeps out the programs that would read the file while it is being written.
    fn declare_incomplete(&mut self) -> Result<()>;

    /// Whether the file vanishes with the power, however it is synced.
    fn is_in_memory(&self) -> bool;
}
