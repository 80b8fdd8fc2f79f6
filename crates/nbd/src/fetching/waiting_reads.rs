//! One connection's reads that wait for their fetches.

use std::os::fd::BorrowedFd;
use std::time::Instant;

use tierstack_core::{Fetch, MIB, Span};

use super::job::len_of;
use super::{Engine, Fetcher, Job, MAX_JOBS};
use crate::MAX_REQUEST;
use crate::protocol::Request;

/// A connection takes no request while it has so many fetches, or so many bytes in waiting reads.
const FULL: (usize, u64) = (MAX_JOBS / 2, 16 * MIB);
/// The most bytes that are fetched for one read. A layer may ask for more than the client did.
const MAX_BYTES: u64 = 2 * MAX_REQUEST as u64;

pub(crate) struct WaitingRead {
    pub(crate) request: Request,
    pub(crate) span: tracing::Span,
    /// How long it has waited.
    pub(crate) waited: Span,
    number: u64,
    began: Instant,
    jobs_left: usize,
    /// Its share of the connection's load: all its fetches, and their bytes or those of its reply.
    load: (usize, u64),
    /// They keep their bytes with the device until this is dropped.
    delivered: Vec<Box<dyn Fetch>>,
}

pub(crate) struct WaitingReads<'a> {
    engine: &'a Engine,
    /// Made when the first read has to wait.
    fetcher: Option<Box<dyn Fetcher>>,
    /// In the order of their numbers.
    reads: Vec<WaitingRead>,
    numbered: u64,
    load: (usize, u64),
    /// Empty between calls.
    jobs: Vec<Job>,
    named: Vec<Box<dyn Fetch>>,
}

impl<'a> WaitingReads<'a> {
    pub(crate) fn new(engine: &'a Engine) -> Self {
        let (reads, jobs, named) = Default::default();
        Self { engine, fetcher: None, reads, numbered: 0, load: (0, 0), jobs, named }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.reads.is_empty()
    }

    pub(crate) fn is_full(&self) -> bool {
        self.load.0 >= FULL.0 || self.load.1 >= FULL.1
    }

    /// Whether one of them wants any of the bytes of `other`.
    pub(crate) fn overlap(&self, other: &Request) -> bool {
        let end = |request: &Request| request.offset.saturating_add(request.len.into());
        let mut reads = self.reads.iter().map(|read| &read.request);
        reads.any(|read| read.offset < end(other) && other.offset < end(read))
    }

    /// What is readable when a fetch has ended, if any read waits.
    pub(crate) fn bell(&self) -> Option<BorrowedFd<'_>> {
        self.fetcher.as_ref().filter(|_| !self.reads.is_empty()).map(|fetcher| fetcher.bell())
    }

    /// Whether to watch for the bell before sleeping. One thread leaves a core for that.
    pub(crate) fn are_worth_watching(&self) -> bool {
        self.fetcher.as_ref().is_some_and(|fetcher| match self.load.0 {
            0 => false,
            1 => true,
            _ => !fetcher.needs_cores(),
        })
    }

    /// Does those of a read's `fetches` that need no wait, and says whether the read can be made.
    /// If so `fetches` holds them. Otherwise the read now waits here.
    pub(crate) fn fetch_for(
        &mut self,
        request: &Request,
        span: &tracing::Span,
        fetches: &mut Vec<Box<dyn Fetch>>,
    ) -> bool {
        if fetches.is_empty() {
            return true;
        }
        let (began, number, mut bytes) = (Instant::now(), self.numbered, 0);
        std::mem::swap(fetches, &mut self.named);
        // What is left out, the device reads by itself.
        for fetch in self.named.drain(..) {
            let len = len_of(&*fetch);
            if len <= MAX_BYTES - bytes && self.jobs.len() + fetches.len() < MAX_JOBS - FULL.0 {
                bytes += len;
                let mut job = Job::new(number, fetch);
                match job.do_from_cache() {
                    true => fetches.push(job.deliver(since(began))),
                    false => self.jobs.push(job),
                }
            }
        }
        if self.jobs.is_empty() {
            return true;
        }
        self.fetcher = self.fetcher.take().or_else(|| self.engine.fetcher().ok());
        let Some(fetcher) = &mut self.fetcher else {
            self.jobs.clear();
            return true;
        };
        let jobs_left = self.jobs.len();
        let load = (jobs_left + fetches.len(), bytes.max(request.len.into()));
        self.jobs.drain(..).for_each(|job| fetcher.start(job));
        (self.numbered, self.load) = (number + 1, (self.load.0 + load.0, self.load.1 + load.1));
        self.reads.push(WaitingRead {
            request: *request,
            span: span.clone(),
            waited: Span::ZERO,
            number,
            began,
            jobs_left,
            load,
            delivered: std::mem::take(fetches),
        });
        false
    }

    /// Begins the new fetches, and adds the reads that wait no longer to `ready`.
    pub(crate) fn take_ready(&mut self, ready: &mut Vec<WaitingRead>) {
        let Some(fetcher) = self.fetcher.as_mut().filter(|_| !self.reads.is_empty()) else {
            return;
        };
        fetcher.exchange(&mut self.jobs);
        for job in self.jobs.drain(..) {
            let index = self.reads.partition_point(|read| read.number < job.read);
            let read = &mut self.reads[index];
            (read.waited, read.jobs_left) = (since(read.began), read.jobs_left - 1);
            read.delivered.push(job.deliver(read.waited));
        }
        for read in self.reads.extract_if(.., |read| read.jobs_left == 0) {
            self.load = (self.load.0 - read.load.0, self.load.1 - read.load.1);
            ready.push(read);
        }
    }
}

fn since(start: Instant) -> Span {
    Span::from_nanos(start.elapsed().as_nanos() as u64)
}
