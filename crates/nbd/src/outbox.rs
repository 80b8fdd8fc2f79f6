//! A connection's replies: gathered into few system calls, and held back when they are paced.
//!
//! A client may leave without its replies and still expect its writes to be done. So a failure to
//! send ends nothing but the sending.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::thread;
use std::time::{Duration, Instant};

use tierstack_core::Payload;
use tierstack_support::pieces;

use crate::MAX_REQUEST;
use crate::backoff::Backoff;
use crate::patience::Patience;
use crate::reply::Reply;
use crate::socket::Socket;

const BUFFER: usize = 64 << 10;
/// So many bytes go out at once, so that a client works on the first replies while the rest are made.
const BATCH: usize = 16 << 10;
/// Linux lengthens a sleep by up to 50 us.
const PAUSE: Duration = Duration::from_micros(10);
/// The most paced replies that wait at once, which is the deepest queue that the device sees.
const MAX_HELD: usize = 1024;
static ZEROES: [u8; BUFFER] = [0; _];

/// The socket's output, which discards everything after its first failure.
struct Outlet<'a> {
    socket: &'a Socket,
    patience: Patience<'a>,
    status: io::Result<()>,
}

impl Outlet<'_> {
    fn send(&mut self, mut bytes: &[u8]) {
        while self.status.is_ok() && !bytes.is_empty() {
            match self.patience.persist(|_| self.socket.write(bytes)) {
                Ok(len) => bytes = &bytes[len..],
                Err(error) => {
                    // A client that is there but has stalled must not wait for the rest.
                    if error.kind() != io::ErrorKind::BrokenPipe {
                        self.socket.hang_up();
                    }
                    self.status = Err(error);
                }
            }
        }
    }
}

pub(crate) struct Outbox<'a> {
    outlet: Outlet<'a>,
    is_structured: bool,
    gathered: Vec<u8>,
    /// By when they are due, and then by arrival.
    held: BTreeMap<(Instant, u64), Reply>,
    held_bytes: u64,
    arrivals: u64,
    /// Of the last payload. A backlog of long ones may be a single reply, and gains nothing by a pause.
    was_short: bool,
    pauses: Backoff,
}

impl<'a> Outbox<'a> {
    pub(crate) fn new(socket: &'a Socket, patience: Patience<'a>, is_structured: bool) -> Self {
        let (outlet, gathered) =
            (Outlet { socket, patience, status: Ok(()) }, Vec::with_capacity(BUFFER));
        let (held, was_short, pauses) = Default::default();
        Self {
            outlet,
            is_structured,
            gathered,
            held,
            held_bytes: 0,
            arrivals: 0,
            was_short,
            pauses,
        }
    }

    /// Whether the client has taken all that was sent.
    pub(crate) fn is_heard(&self) -> bool {
        self.outlet.status.is_ok()
    }

    pub(crate) fn push(&mut self, reply: Reply) {
        let Some(due) = reply.due else { return self.write(&reply) };
        self.held_bytes += reply.result.as_ref().map_or(0, Payload::len);
        self.arrivals += 1;
        self.held.insert((due, self.arrivals), reply);
    }

    pub(crate) fn is_full(&self) -> bool {
        self.held.len() >= MAX_HELD || self.held_bytes > MAX_REQUEST.into()
    }

    /// Sends all that is due, and says how long it is until the next reply is.
    pub(crate) fn send_due(&mut self) -> Option<Duration> {
        let is_heard = self.is_heard();
        while let Some(next) = self.held.first_entry()
            && (!is_heard || next.key().0 <= Instant::now())
        {
            let reply = next.remove();
            self.held_bytes -= reply.result.as_ref().map_or(0, Payload::len);
            self.write(&reply);
        }
        self.flush();
        self.held.keys().next().map(|(due, _)| due.saturating_duration_since(Instant::now()))
    }

    /// Sleeps for a moment if the client has more replies to read than it can in that time.
    ///
    /// Its next requests then come as a batch, and so do their replies, which costs both sides less
    /// than a message for each. A pause that the backlog does not outlast may have left the client
    /// idle, and makes the next ones rarer.
    pub(crate) fn pause_for_backlog(&mut self) {
        let socket = self.outlet.socket;
        if self.was_short && self.pauses.allows() && socket.has_backlog() {
            thread::sleep(PAUSE);
            self.pauses.record(socket.has_backlog());
        }
    }

    /// Sends everything, due or not.
    pub(crate) fn send_all(&mut self) {
        self.held_bytes = 0;
        std::mem::take(&mut self.held).values().for_each(|reply| self.write(reply));
        self.flush();
    }

    /// Sends everything, and says whether all replies went out.
    pub(crate) fn finish(mut self) -> io::Result<()> {
        self.send_all();
        self.outlet.status
    }

    fn write(&mut self, reply: &Reply) {
        let Some(data) = reply.head(self.is_structured, |bytes| self.gather(bytes)) else { return };
        self.was_short = data.len() < BATCH as u64;
        match data.as_bytes() {
            Some(bytes) => self.gather(bytes),
            None if data.is_empty() => {}
            None => pieces(0, data.len(), BUFFER as u64)
                .for_each(|piece| self.gather(&ZEROES[..piece.len as usize])),
        }
        if self.gathered.len() >= BATCH {
            self.flush();
        }
    }

    #[inline]
    fn gather(&mut self, bytes: &[u8]) {
        if self.gathered.len() + bytes.len() > BUFFER {
            self.flush();
        }
        if bytes.len() < BUFFER {
            self.gathered.extend_from_slice(bytes);
        } else {
            self.outlet.send(bytes);
        }
    }

    fn flush(&mut self) {
        self.outlet.send(&self.gathered);
        self.gathered.clear();
    }
}
