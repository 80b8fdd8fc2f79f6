//! Jobs done by threads.

use std::collections::VecDeque;
use std::io::{self, PipeReader, PipeWriter, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread::{self, JoinHandle};

use crossbeam::queue::SegQueue;
use crossbeam::sync::{Parker, Unparker};
use parking_lot::{Mutex, MutexGuard};

use super::{Fetcher, Job};

const MAX_THREADS: usize = 64;

/// The threads of all connections, started as they are needed.
#[derive(Default)]
pub(super) struct Workers(Arc<Mutex<Pool>>);

/// A channel's receivers would yield several times before each sleep, which costs more than a read.
#[derive(Default)]
struct Pool {
    /// It needs no bound of its own, since each connection has one.
    orders: VecDeque<(Job, Arc<Mailbox>)>,
    idle: Vec<Unparker>,
    threads: Vec<JoinHandle<()>>,
    /// A thread has been woken or started, and has yet to look at the orders.
    is_rousing: bool,
    is_closed: bool,
}

impl Workers {
    /// Takes all of `jobs`. Without a thread they come back undone.
    fn assign(&self, jobs: &mut Vec<Job>, mailbox: &Arc<Mailbox>) {
        let mut pool = self.0.lock();
        pool.orders.extend(jobs.drain(..).map(|job| (job, Arc::clone(mailbox))));
        rouse(pool, &self.0);
    }
}

/// Sees to it that a thread is on its way if there are orders, and lets go of the `pool`.
///
/// One is enough, since it rouses the next before it reads. Meanwhile those that finish take orders
/// too, which saves a sleep and a wake-up each.
fn rouse(mut pool: MutexGuard<'_, Pool>, shared: &Arc<Mutex<Pool>>) {
    if pool.orders.is_empty() || pool.is_rousing || pool.is_closed {
        return;
    }
    if let Some(idle) = pool.idle.pop() {
        pool.is_rousing = true;
        drop(pool);
        idle.unpark();
    } else if pool.threads.len() < MAX_THREADS {
        let (builder, shared) = (thread::Builder::new(), Arc::clone(shared));
        let spawned = builder.name("nbd-fetch".into()).spawn(move || work(&shared));
        pool.is_rousing = spawned.is_ok();
        pool.threads.extend(spawned.ok());
        if pool.threads.is_empty() {
            pool.orders.drain(..).for_each(|(job, mailbox)| mailbox.post(job));
        }
    }
}

fn work(shared: &Arc<Mutex<Pool>>) {
    let (parker, mut was_roused) = (Parker::new(), true);
    loop {
        let mut pool = shared.lock();
        if std::mem::take(&mut was_roused) {
            pool.is_rousing = false;
        }
        if let Some((mut job, mailbox)) = pool.orders.pop_front() {
            rouse(pool, shared);
            job.do_now();
            mailbox.post(job);
        } else if pool.is_closed {
            return;
        } else {
            pool.idle.push(parker.unparker().clone());
            drop(pool);
            parker.park();
            was_roused = true;
        }
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        let mut pool = self.0.lock();
        pool.is_closed = true;
        pool.idle.iter().for_each(Unparker::unpark);
        let threads = std::mem::take(&mut pool.threads);
        drop(pool);
        threads.into_iter().for_each(|thread| drop(thread.join()));
    }
}

/// Where one connection's jobs come back. The pipe has a byte for each time that `is_rung` is set.
struct Mailbox {
    ended: SegQueue<Job>,
    is_rung: AtomicBool,
    pipe: (PipeReader, PipeWriter),
}

impl Mailbox {
    fn post(&self, job: Job) {
        self.ended.push(job);
        if !self.is_rung.swap(true, SeqCst) {
            // The pipe is empty, and its other end is open.
            let _ = (&self.pipe.1).write_all(&[0]);
        }
    }
}

/// Takes one connection's jobs to the workers and back.
pub(super) struct Porter {
    workers: Arc<Workers>,
    mailbox: Arc<Mailbox>,
    new_jobs: Vec<Job>,
}

impl Porter {
    pub(super) fn new(workers: Arc<Workers>) -> io::Result<Self> {
        let mailbox = Mailbox { ended: SegQueue::new(), is_rung: false.into(), pipe: io::pipe()? };
        Ok(Self { workers, mailbox: Arc::new(mailbox), new_jobs: Vec::new() })
    }
}

impl Fetcher for Porter {
    fn start(&mut self, job: Job) {
        self.new_jobs.push(job);
    }

    fn exchange(&mut self, ended: &mut Vec<Job>) {
        if !self.new_jobs.is_empty() {
            self.workers.assign(&mut self.new_jobs, &self.mailbox);
        }
        let mailbox = &*self.mailbox;
        // The flag is cleared before the jobs are taken, so one that is missed rings again.
        if mailbox.is_rung.load(SeqCst) {
            let _ = (&mailbox.pipe.0).read_exact(&mut [0]);
            mailbox.is_rung.swap(false, SeqCst);
            ended.extend(std::iter::from_fn(|| mailbox.ended.pop()));
        }
    }

    fn bell(&self) -> BorrowedFd<'_> {
        self.mailbox.pipe.0.as_fd()
    }

    fn needs_cores(&self) -> bool {
        true
    }
}
