//! Jobs done by io_uring. This module has all of the crate's unsafe code.
//!
//! # Safety argument
//!
//! From when a read is queued until its completion is posted, the kernel may write to its buffer.
//!
//! 1. The buffer is on the heap and belongs to a job in `slots`, so moving the job or the ring does
//!    not move it. Nothing touches a job while it is there.
//! 2. A read's `user_data` is its slot, which is not used again until it is empty. Each read
//!    has one completion, and only that takes the job out with its buffer.
//! 3. Where completions cannot be had, `abandon` leaks the buffers and the ring is never entered
//!    again. Dropping the ring waits for all completions, or does the same.
//!
//! The job keeps its file open for as long, so a descriptor never comes to mean another file.

use std::io;
use std::mem;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use io_uring::{IoUring, opcode, types};
use rustix::io::Errno;
use tierstack_support::IoBuffer;

use super::{Fetcher, Job, MAX_JOBS};

pub(super) struct Ring {
    ring: IoUring,
    slots: Vec<Option<Job>>,
    free: Vec<usize>,
    /// Jobs that have ended without the kernel.
    given_up: Vec<Job>,
    is_abandoned: bool,
}

impl Ring {
    pub(super) fn new() -> io::Result<Self> {
        // From Linux 5.19 on, a completion need not interrupt a thread that is at work.
        let polite = IoUring::builder().setup_coop_taskrun().build(MAX_JOBS as u32);
        let ring = polite.or_else(|_| IoUring::new(MAX_JOBS as u32))?;
        // That came with plain reads.
        if !ring.params().is_feature_rw_cur_pos() {
            return Err(io::Error::new(io::ErrorKind::Unsupported, "it needs Linux 5.6"));
        }
        // A sandbox may allow making a ring and forbid using it.
        ring.submit()?;
        let slots = (0..MAX_JOBS).map(|_| None).collect();
        let free = (0..MAX_JOBS).collect();
        Ok(Self { ring, slots, free, given_up: Vec::new(), is_abandoned: false })
    }

    /// Submits what is queued, and waits for `completions`.
    fn enter(&mut self, completions: usize) {
        let Err(error) = self.ring.submit_and_wait(completions) else { return };
        // After these, what was not submitted is still queued for the next attempt.
        if !matches!(Errno::from_io_error(&error), Some(Errno::INTR | Errno::AGAIN | Errno::BUSY)) {
            tracing::warn!("io_uring has failed, so a connection's reads take turns: {error}");
            self.abandon();
        }
    }

    fn abandon(&mut self) {
        self.is_abandoned = true;
        for mut job in self.slots.iter_mut().filter_map(Option::take) {
            mem::forget(mem::replace(&mut job.buffer, IoBuffer::new(0, 1)));
            self.given_up.push(job);
        }
    }

    fn reap(&mut self, ended: &mut Vec<Job>) {
        for completion in self.ring.completion() {
            let slot = completion.user_data() as usize;
            if let Some(job) = self.slots[slot].take() {
                self.free.push(slot);
                ended.push(Job { filled: completion.result().try_into().unwrap_or(0), ..job });
            }
        }
        ended.append(&mut self.given_up);
    }
}

impl Fetcher for Ring {
    #[allow(unsafe_code)]
    fn start(&mut self, job: Job) {
        let Some(slot) = self.free.pop().filter(|_| !self.is_abandoned) else {
            return self.given_up.push(job);
        };
        let (file, offset) = (types::Fd(job.fetch.file().as_raw_fd()), job.fetch.range().start);
        let bytes = self.slots[slot].insert(job).buffer.bytes_mut();
        let read = opcode::Read::new(file, bytes.as_mut_ptr(), bytes.len() as u32).offset(offset);
        // SAFETY: the buffer stays valid and untouched until the completion; see the module's docs.
        let queued = unsafe { self.ring.submission().push(&read.build().user_data(slot as u64)) };
        if queued.is_err() {
            self.abandon();
        }
    }

    fn exchange(&mut self, ended: &mut Vec<Job>) {
        if !self.is_abandoned && !self.ring.submission().is_empty() {
            self.enter(0);
        }
        self.reap(ended);
    }

    fn bell(&self) -> BorrowedFd<'_> {
        self.ring.as_fd()
    }

    fn needs_cores(&self) -> bool {
        false
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        // No fetch is dropped before the last completion, since that could panic.
        let mut ended = Vec::new();
        while !self.is_abandoned && self.free.len() < MAX_JOBS {
            self.enter(1);
            self.reap(&mut ended);
        }
    }
}
