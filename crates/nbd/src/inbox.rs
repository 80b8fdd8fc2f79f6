//! A connection's input, which watches for a busy client's next bytes before it sleeps.

use std::io::{self, Read};
use std::os::fd::BorrowedFd;
use std::time::Duration;

use crate::socket::Socket;
use crate::vigil::Vigil;

pub(crate) struct Inbox<'a> {
    socket: &'a Socket,
    vigil: Vigil,
    taken: u64,
}

impl<'a> Inbox<'a> {
    pub(crate) fn new(socket: &'a Socket, watch: Duration) -> Self {
        Self { socket, vigil: Vigil::new(watch), taken: 0 }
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

    /// Waits up to `timeout` for input, and says whether there is some. `bell` ends the wait too.
    pub(crate) fn is_readable_before(
        &mut self,
        bell: Option<BorrowedFd<'_>>,
        watches: bool,
        timeout: Duration,
    ) -> io::Result<bool> {
        let attempt = |time| {
            let (is_readable, has_rung) = self.socket.await_either(bell, time)?;
            Ok((is_readable || has_rung).then_some(is_readable))
        };
        let found = if watches { self.vigil.wait(timeout, attempt) } else { attempt(timeout) };
        Ok(found? == Some(true))
    }
}

impl Read for Inbox<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut socket = self.socket;
        // The socket has a timeout of its own.
        let read = self.vigil.wait(Duration::MAX, |time| match time {
            Duration::ZERO => socket.read_now(buffer),
            _ => socket.read(buffer).map(Some),
        });
        let len = read?.ok_or(io::ErrorKind::WouldBlock)?;
        self.taken += len as u64;
        Ok(len)
    }
}
