//! When each of a connection's requests reaches the device.

use std::os::fd::BorrowedFd;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use parking_lot::{Mutex, MutexGuard};
use tierstack_core::{Fetch, Payload};

use crate::activity::Activity;
use crate::admission::Terms;
use crate::backend::Backend;
use crate::fetching::{Engine, WaitingRead, WaitingReads};
use crate::outbox::Outbox;
use crate::protocol::{Refusal, Request, command, command_flag};

/// The most requests of one connection that wait for a flush.
const MAX_UNFLUSHED: usize = 128;

/// What all connections use.
pub(crate) struct Shared<'a> {
    pub(crate) backend: Mutex<Backend<'a>>,
    engine: Engine,
    /// How many shared flushes have succeeded. It changes only while the backend is locked.
    flushes: AtomicU64,
    /// A paced device is to take as long over each flush and FUA as it would.
    shares_flushes: bool,
    /// How many connections have a request at the device, or one that waits for a fetch or a flush.
    busy: AtomicUsize,
}

impl<'a> Shared<'a> {
    pub(crate) fn new(backend: Backend<'a>, engine: Engine, shares_flushes: bool) -> Self {
        let (flushes, busy) = Default::default();
        Self { backend: Mutex::new(backend), engine, flushes, shares_flushes, busy }
    }
}

pub(crate) struct Dispatcher<'a, 'device> {
    shared: &'a Shared<'device>,
    terms: Terms,
    activity: Activity<'a>,
    reads: WaitingReads<'a>,
    /// Flushes, and changes with FUA that have been made but for that.
    unflushed: Vec<(Request, tracing::Span)>,
    /// The count of flushes when the last of them began to wait.
    flushes_seen: u64,
    /// Empty between calls.
    fetches: Vec<Box<dyn Fetch>>,
    ready: Vec<WaitingRead>,
}

impl<'a, 'device> Dispatcher<'a, 'device> {
    pub(crate) fn new(shared: &'a Shared<'device>, terms: Terms) -> Self {
        let activity = Activity::new(&shared.busy);
        let (reads, (unflushed, fetches, ready)) =
            (WaitingReads::new(&shared.engine), Default::default());
        Self { shared, terms, activity, reads, unflushed, flushes_seen: 0, fetches, ready }
    }

    pub(crate) fn is_full(&self) -> bool {
        self.reads.is_full() || self.unflushed.len() >= MAX_UNFLUSHED
    }

    /// Whether `request` would change what an earlier read is still to see.
    pub(crate) fn would_overtake(&self, request: &Request) -> bool {
        request.is_change() && self.reads.overlap(request)
    }

    /// What is readable when a waiting read may be ready, if there is one.
    pub(crate) fn bell(&self) -> Option<BorrowedFd<'_>> {
        self.reads.bell()
    }

    pub(crate) fn is_worth_watching(&self) -> bool {
        self.reads.are_worth_watching()
    }

    /// Answers `request` or lets it wait. `data` is what came with a write, and `is_last` says that
    /// no other request has arrived behind it.
    pub(crate) fn take(
        &mut self,
        request: Request,
        data: Payload,
        is_last: bool,
        outbox: &mut Outbox<'_>,
    ) {
        let span = request.span();
        let _entered = span.enter();
        self.activity.set_busy(true);
        let backend = &self.shared.backend;
        let reply = if let Err(refusal) = self.terms.admit(&request) {
            backend.lock().answer(&request, Err(refusal))
        } else if request.command == command::READ {
            let mut backend = backend.lock();
            backend.name_fetches(&request, &mut self.fetches);
            if !self.reads.fetch_for(&request, &span, &mut self.fetches) {
                return;
            }
            let reply = backend.read(&request, None);
            self.fetches.clear();
            reply
        } else if !self.shares_a_flush(&request, is_last) {
            backend.lock().execute(&request, data)
        } else if request.command == command::FLUSH {
            return self.await_flush(request, &span);
        } else {
            let mut backend = backend.lock();
            let plain = Request { flags: request.flags & !command_flag::FUA, ..request };
            match backend.attempt(&plain, data) {
                Ok(()) => return self.await_flush(request, &span),
                failed => backend.answer(&request, failed),
            }
        };
        self.rest_unless_waiting();
        outbox.push(reply);
    }

    /// Comes before replies are sent, so that a client that has them all finds the connection idle.
    fn rest_unless_waiting(&mut self) {
        self.activity.set_busy(!self.reads.is_empty() || self.owes_a_flush());
    }

    /// Refuses `request`, because the server is stopping.
    pub(crate) fn turn_away(&self, request: &Request, outbox: &mut Outbox<'_>) {
        let _entered = request.span().entered();
        let reply = self.shared.backend.lock().answer(request, Err(Refusal::Shutdown));
        outbox.push(reply);
    }

    /// A lone FUA reaches the device as such, which may cost far less than a flush.
    fn shares_a_flush(&self, request: &Request, is_last: bool) -> bool {
        let is_alone = || is_last && self.unflushed.is_empty() && self.activity.are_others_idle();
        self.shared.shares_flushes
            && (request.command == command::FLUSH
                || request.is_change() && request.has(command_flag::FUA) && !is_alone())
    }

    fn await_flush(&mut self, request: Request, span: &tracing::Span) {
        self.flushes_seen = self.shared.flushes.load(Ordering::SeqCst);
        self.unflushed.push((request, span.clone()));
    }

    /// Begins the new fetches, and answers the reads whose fetches have ended.
    pub(crate) fn answer_reads(&mut self, outbox: &mut Outbox<'_>) {
        self.reads.take_ready(&mut self.ready);
        self.rest_unless_waiting();
        for read in self.ready.drain(..) {
            let _entered = read.span.enter();
            let reply = self.shared.backend.lock().read(&read.request, Some(read.waited));
            outbox.push(reply);
        }
    }

    pub(crate) fn owes_a_flush(&self) -> bool {
        !self.unflushed.is_empty()
    }

    /// Answers all that wait for a flush, with one flush or with another connection's.
    pub(crate) fn answer_flushes(&mut self, outbox: &mut Outbox<'_>) {
        let Some((last, span)) = self.unflushed.last() else { return };
        let mut backend = self.shared.backend.lock();
        // Those who wait for the device get their writes in first, and then need no flush of their own.
        MutexGuard::bump(&mut backend);
        let mut result = Ok(());
        let is_covered = self.shared.flushes.load(Ordering::SeqCst) > self.flushes_seen;
        if !is_covered {
            let flush = Request { command: command::FLUSH, ..*last };
            result = span.in_scope(|| backend.attempt(&flush, Payload::zeroes(0)));
            self.shared.flushes.fetch_add(result.is_ok().into(), Ordering::SeqCst);
        }
        backend.count_shared_flushes(self.unflushed.len() - usize::from(!is_covered));
        let answer = |(request, span): (Request, tracing::Span)| {
            span.in_scope(|| backend.answer(&request, result))
        };
        let replies = Vec::from_iter(self.unflushed.drain(..).map(answer));
        drop(backend);
        self.rest_unless_waiting();
        replies.into_iter().for_each(|reply| outbox.push(reply));
    }
}
