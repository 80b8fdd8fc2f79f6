//! The choice between io_uring and worker threads.

use std::io;
use std::sync::Arc;

use super::workers::{Porter, Workers};
use super::{Fetcher, new_ring};

/// What makes the reads of real files that would have to wait.
///
/// ```
/// use tierstack_nbd::{IoEngine, ServerConfig};
///
/// let mut config = ServerConfig::default();
/// config.io_engine = IoEngine::Auto.resolve()?;
/// assert!(["io-uring", "threads"].contains(&config.io_engine.name()));
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum IoEngine {
    /// io_uring where the kernel allows it, and threads elsewhere.
    #[default]
    Auto,
    /// An io_uring for each connection. It needs Linux 5.6, and containers often forbid it.
    IoUring,
    /// Up to 64 threads, which all connections share.
    Threads,
}

impl IoEngine {
    /// The name in lower case, as in `io-uring`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::IoUring => "io-uring",
            Self::Threads => "threads",
        }
    }

    /// The engine that this choice means on this machine, or why it cannot be had.
    pub fn resolve(self) -> io::Result<Self> {
        if self == Self::Threads {
            return Ok(self);
        }
        match new_ring() {
            Ok(_) => Ok(Self::IoUring),
            Err(error) if self == Self::Auto => {
                tracing::debug!("reading with threads, since io_uring is not available: {error}");
                Ok(Self::Threads)
            }
            Err(error) => {
                Err(io::Error::new(error.kind(), format!("io_uring is not available: {error}")))
            }
        }
    }
}

/// A server's source of fetchers.
pub(crate) struct Engine {
    has_rings: bool,
    workers: Arc<Workers>,
}

impl Engine {
    pub(crate) fn new(choice: IoEngine) -> io::Result<Self> {
        Ok(Self { has_rings: choice.resolve()? == IoEngine::IoUring, workers: Arc::default() })
    }

    /// A connection that can have no ring, for a limit on locked memory perhaps, uses the threads.
    pub(super) fn fetcher(&self) -> io::Result<Box<dyn Fetcher>> {
        match self.has_rings.then(new_ring) {
            Some(Ok(ring)) => Ok(ring),
            _ => Ok(Box::new(Porter::new(Arc::clone(&self.workers))?)),
        }
    }
}
