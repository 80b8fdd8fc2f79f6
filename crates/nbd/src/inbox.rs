//! A connection's input, which watches for a busy client's next bytes before it sleeps.
//!
//! Waking a thread on an idle core takes longer than serving a request from the page cache.

use std::io::{self, Read};
use std::thread;
use std::time::{Duration, Instant};

use crate::socket::Socket;

pub(crate) struct Inbox<'a> {
    socket: &'a Socket,
    watch: Duration,
    /// The last wait was short enough for watching to pay.
    is_busy: bool,
}

impl<'a> Inbox<'a> {
    pub(crate) fn new(socket: &'a Socket, watch: Duration) -> Self {
        Self { socket, watch, is_busy: false }
    }
}

impl Read for Inbox<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let started = Instant::now();
        while self.is_busy && started.elapsed() < self.watch {
            match self.socket.read_now(buffer)? {
                Some(len) => return Ok(len),
                // The client may be waiting for this very core.
                None => thread::yield_now(),
            }
        }
        let read = self.socket.read(buffer);
        self.is_busy = started.elapsed() < self.watch;
        read
    }
}
