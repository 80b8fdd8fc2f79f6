//! Reading from real files while the device does other work.

mod engine;
mod job;
#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64")))]
mod ring;
mod waiting_reads;
mod workers;

use std::io;
use std::os::fd::BorrowedFd;

pub(crate) use self::engine::Engine;
pub use self::engine::IoEngine;
use self::job::Job;
pub(crate) use self::waiting_reads::{WaitingRead, WaitingReads};

/// The most jobs that a [`Fetcher`] is given at once.
const MAX_JOBS: usize = 256;

/// Does one connection's jobs.
trait Fetcher {
    /// Takes a job, which may not begin before the next [`exchange`](Self::exchange).
    fn start(&mut self, job: Job);

    /// Begins the new jobs and adds those that have ended to `ended`, without waiting.
    fn exchange(&mut self, ended: &mut Vec<Job>);

    /// Is readable when a job has ended.
    fn bell(&self) -> BorrowedFd<'_>;

    /// Whether its jobs run on threads, which a watch for their end would hold up.
    fn needs_cores(&self) -> bool;
}

#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64")))]
fn new_ring() -> io::Result<Box<dyn Fetcher>> {
    Ok(Box::new(ring::Ring::new()?))
}

#[cfg(not(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64"))))]
fn new_ring() -> io::Result<Box<dyn Fetcher>> {
    Err(io::Error::new(io::ErrorKind::Unsupported, "it needs Linux on x86-64 or AArch64"))
}
