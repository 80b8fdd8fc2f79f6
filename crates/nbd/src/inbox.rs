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
    taken: u64,
}

impl<'a> Inbox<'a> {
    pub(crate) fn new(socket: &'a Socket, watch: Duration) -> Self {
        Self { socket, watch, is_busy: false, taken: 0 }
    }

    /// How many bytes have been read.
    pub(crate) fn taken(&self) -> u64 {
        self.taken
    }

    /// How many bytes have been read or are waiting to be.
    pub(crate) fn arrived(&self) -> io::Result<u64> {
        Ok(self.taken + self.socket.unread()?)
    }

    /// Takes no more from the client. What has arrived can still be read.
    pub(crate) fn shut(&self) {
        self.socket.stop_reading();
    }

    fn receive(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let started = Instant::now();
        while self.is_busy && started.elapsed() < self.watch {
            match self.socket.read_now(buffer)? {
                Some(len) => return Ok(len),
                // The client may be waiting for this very core.
                None => thread::yield_now(),
            }
        }
        let read = self.socket.read(buffer);
        self.is_busy = read.is_ok() && started.elapsed() < self.watch;
        read
    }
}

impl Read for Inbox<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.receive(buffer).inspect(|&len| self.taken += len as u64)
    }
}
