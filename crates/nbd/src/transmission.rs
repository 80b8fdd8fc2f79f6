//! The requests of one connection.

use std::io::{self, BufRead, BufReader, Read};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use parking_lot::Mutex;
use tierstack_core::Payload;

use crate::backend::Backend;
use crate::inbox::Inbox;
use crate::outbox::Outbox;
use crate::protocol::{Request, command, take_vec, violation};
use crate::socket::Socket;
use crate::{MAX_REQUEST, ServerConfig};

const BUFFER: usize = 128 << 10;
/// A write that is too long is skipped and refused. Beyond this length it ends the connection.
const MAX_SKIPPED: u32 = 2 * MAX_REQUEST;
/// The longest wait for a paced reply between two looks at whether the server is closing.
const NAP: Duration = Duration::from_millis(50);

pub(crate) struct Transmission<'a, 'device> {
    socket: &'a Socket,
    input: BufReader<Inbox<'a>>,
    outbox: Outbox<'a>,
    backend: &'a Mutex<Backend<'device>>,
    closing: &'a AtomicBool,
}

impl<'a, 'device> Transmission<'a, 'device> {
    pub(crate) fn new(
        socket: &'a Socket,
        backend: &'a Mutex<Backend<'device>>,
        closing: &'a AtomicBool,
        config: &ServerConfig,
    ) -> Self {
        let input = BufReader::with_capacity(BUFFER, Inbox::new(socket, config.busy_poll));
        Self { socket, input, outbox: Outbox::new(socket), backend, closing }
    }

    /// Serves requests until the client leaves or the server closes, and then hangs up.
    pub(crate) fn run(mut self) -> io::Result<()> {
        let result = match self.serve_requests() {
            Ok(()) => self.finish(),
            // What came before the fault is still answered.
            Err(error) if error.kind() == io::ErrorKind::InvalidData => {
                self.outbox.send_all().and(Err(error))
            }
            Err(error) => Err(error),
        };
        // Before the outbox is dropped, which would wait for a stalled client once more.
        self.socket.hang_up();
        result
    }

    fn is_closing(&self) -> bool {
        self.closing.load(Ordering::Relaxed)
    }

    fn serve_requests(&mut self) -> io::Result<()> {
        while self.await_request()? {
            let request = Request::read(self)?;
            let data = match request.command {
                command::DISCONNECT => break,
                command::WRITE => self.receive(request.len)?,
                _ => Payload::zeroes(0),
            };
            let reply = self.backend.lock().execute(&request, data);
            self.outbox.push(reply)?;
        }
        Ok(())
    }

    /// Waits for a request to begin, if one ever does. Replies are sent only when there is nothing
    /// else to do, so that a batch of requests costs one system call each way.
    fn await_request(&mut self) -> io::Result<bool> {
        use io::ErrorKind::{Interrupted, WouldBlock};
        while !self.is_closing() {
            if self.input.buffer().len() >= Request::SIZE && !self.outbox.is_full() {
                return Ok(true);
            }
            let next_due = self.outbox.send_due()?.map(|wait| wait.min(NAP));
            match next_due {
                Some(wait) if self.outbox.is_full() => thread::sleep(wait),
                _ if !self.input.buffer().is_empty() => return Ok(true),
                Some(wait) if !self.socket.is_readable_within(wait)? => {}
                _ => match self.input.fill_buf() {
                    // Between requests a timeout means only that the client is idle.
                    Err(error) if matches!(error.kind(), WouldBlock | Interrupted) => {}
                    filled => return Ok(!filled?.is_empty()),
                },
            }
        }
        Ok(false)
    }

    /// The data of a write, or nothing if it is too long to be accepted.
    fn receive(&mut self, len: u32) -> io::Result<Payload> {
        if let Some(bytes) = self.input.buffer().get(..len as usize) {
            let data = Payload::copy_from(bytes);
            self.input.consume(len as usize);
            return Ok(data);
        }
        if len <= MAX_REQUEST {
            take_vec(self, len).map(Payload::from)
        } else if len <= MAX_SKIPPED {
            io::copy(&mut self.take(len.into()), &mut io::sink())?;
            Ok(Payload::zeroes(0))
        } else {
            Err(violation(format_args!(
                "a write of {len} bytes exceeds the limit of {MAX_REQUEST}"
            )))
        }
    }

    fn finish(&mut self) -> io::Result<()> {
        while let Some(wait) = self.outbox.send_due()?.filter(|_| !self.is_closing()) {
            thread::sleep(wait.min(NAP));
        }
        self.outbox.send_all()
    }
}

/// The rest of a request that has begun. Replies that fall due meanwhile are not kept waiting.
impl Read for Transmission<'_, '_> {
    #[inline]
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.input.buffer().is_empty()
            && let Some(wait) = self.outbox.send_due()?
            && !self.socket.is_readable_within(wait)?
        {}
        self.input.read(buffer)
    }
}
