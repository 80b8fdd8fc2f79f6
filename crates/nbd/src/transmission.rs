//! The requests of one connection.

use std::io::{self, BufRead, BufReader, Read};
use std::sync::atomic::AtomicBool;
use std::thread;
use std::time::{Duration, Instant};

use tierstack_core::Payload;

use crate::admission::Terms;
use crate::dispatch::{Dispatcher, Shared};
use crate::farewell::Farewell;
use crate::inbox::Inbox;
use crate::outbox::Outbox;
use crate::patience::{NAP, Patience};
use crate::protocol::{Request, command, take_vec, violation};
use crate::socket::{Socket, is_readable_within};
use crate::{MAX_REQUEST, ServerConfig};

const BUFFER: usize = 128 << 10;
/// A write that is too long is skipped and refused. Beyond this length it ends the connection.
const MAX_SKIPPED: u32 = 2 * MAX_REQUEST;

pub(crate) struct Transmission<'a, 'device> {
    input: BufReader<Inbox<'a>>,
    outbox: Outbox<'a>,
    dispatcher: Dispatcher<'a, 'device>,
    /// With the rest of a request that has begun.
    patience: Patience<'a>,
    /// Present once the server is seen to be closing.
    farewell: Option<Farewell>,
}

impl<'a, 'device> Transmission<'a, 'device> {
    pub(crate) fn new(
        socket: &'a Socket,
        shared: &'a Shared<'device>,
        terms: Terms,
        closing: &'a AtomicBool,
        config: &ServerConfig,
    ) -> io::Result<Self> {
        socket.set_timeout(config.stall_timeout.min(NAP))?;
        let input = BufReader::with_capacity(BUFFER, Inbox::new(socket, config.busy_poll));
        let patience = Patience::new(config.stall_timeout, closing);
        let outbox = Outbox::new(socket, patience, terms.has_structured_replies);
        let dispatcher = Dispatcher::new(shared, terms);
        Ok(Self { input, outbox, dispatcher, patience, farewell: None })
    }

    /// Serves requests until the client leaves or the server closes.
    pub(crate) fn run(mut self) -> io::Result<()> {
        let served = self.serve_requests();
        self.catch_up_until(|dispatcher| dispatcher.bell().is_none() && !dispatcher.owes_a_flush());
        while served.is_ok()
            && !self.patience.is_closing()
            && let Some(wait) = self.outbox.send_due()
        {
            thread::sleep(wait.min(NAP));
        }
        // What came before a fault is still answered.
        let sent = self.outbox.finish();
        served.and(sent)
    }

    fn serve_requests(&mut self) -> io::Result<()> {
        while self.await_request()? {
            let place = self.place();
            let request = Request::read(self)?;
            let is_heard = self.outbox.is_heard();
            let data = match request.command {
                command::DISCONNECT => break,
                command::WRITE => self.receive(request.len)?,
                command::READ if !is_heard => continue,
                _ => Payload::zeroes(0),
            };
            if self.farewell.as_ref().is_none_or(|f| f.serves(place, is_heard)) {
                self.catch_up_until(|dispatcher| {
                    !dispatcher.is_full() && !dispatcher.would_overtake(&request)
                });
                let is_last = self.input.buffer().is_empty();
                self.dispatcher.take(request, data, is_last, &mut self.outbox);
            } else {
                self.dispatcher.turn_away(&request, &mut self.outbox);
            }
        }
        Ok(())
    }

    /// Does all that needs no more input, and says how long it is until a paced reply is due.
    fn catch_up(&mut self) -> Option<Duration> {
        self.dispatcher.answer_reads(&mut self.outbox);
        if self.dispatcher.owes_a_flush() {
            // The other replies need not wait for it.
            self.outbox.send_due();
            self.dispatcher.answer_flushes(&mut self.outbox);
        }
        self.outbox.send_due().map(|wait| wait.min(NAP))
    }

    /// Leaves the input alone until the requests that wait meet `goal`.
    #[inline]
    fn catch_up_until(&mut self, goal: impl Fn(&Dispatcher<'_, '_>) -> bool) {
        while !goal(&self.dispatcher) {
            let wait = self.catch_up().unwrap_or(NAP);
            if let Some(bell) = self.dispatcher.bell().filter(|_| !goal(&self.dispatcher)) {
                // If this fails, the next round looks again.
                let _ = is_readable_within(bell, wait);
            }
        }
    }

    /// Whether to read from the socket. While a fetch is under way or a reply falls due after
    /// `wait`, that is so only once there is input.
    fn may_read(&mut self, wait: Option<Duration>) -> io::Result<bool> {
        match (self.dispatcher.bell(), wait) {
            (None, None) => Ok(true),
            (bell, wait) => {
                let watches = self.dispatcher.is_worth_watching();
                self.input.get_mut().is_readable_before(bell, watches, wait.unwrap_or(NAP))
            }
        }
    }

    /// How many bytes of the input have been dealt with.
    fn place(&self) -> u64 {
        self.input.get_ref().taken() - self.input.buffer().len() as u64
    }

    /// Once the server is closing, no reply is held back.
    fn notice_closing(&mut self) -> io::Result<()> {
        if self.patience.is_closing() {
            if self.farewell.is_none() {
                self.farewell = Some(Farewell::begin(self.input.get_ref())?);
            }
            self.outbox.send_all();
        }
        Ok(())
    }

    /// Waits for a request to begin, if one ever does. Replies are sent only when there is nothing
    /// else to do, so that a batch of requests costs one system call each way.
    fn await_request(&mut self) -> io::Result<bool> {
        use io::ErrorKind::{Interrupted, WouldBlock};
        loop {
            self.notice_closing()?;
            let place = self.place();
            if let Some(farewell) = &mut self.farewell
                && farewell.is_over(place, self.input.get_ref())?
            {
                return Ok(false);
            } else if self.input.buffer().len() >= Request::SIZE && !self.outbox.is_full() {
                return Ok(true);
            }
            // A pause would leave the disk idle.
            let is_fetching = self.dispatcher.bell().is_some();
            match self.catch_up() {
                Some(wait) if self.outbox.is_full() => thread::sleep(wait),
                _ if !self.input.buffer().is_empty() => return Ok(true),
                wait if !self.may_read(wait)? => {}
                wait => {
                    if wait.is_none() && !is_fetching {
                        self.outbox.pause_for_backlog();
                    }
                    match self.input.fill_buf() {
                        // Between requests a timeout means only that the client is idle.
                        Err(error) if matches!(error.kind(), WouldBlock | Interrupted) => {}
                        filled => return Ok(!filled?.is_empty()),
                    }
                }
            }
        }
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

    /// One attempt to read from the socket. Replies that fall due meanwhile are not kept waiting.
    /// The wait for the client `began` only after the flushes and reads that are made first.
    fn read_more(&mut self, buffer: &mut [u8], began: &mut Instant) -> io::Result<usize> {
        self.notice_closing()?;
        let wait = self.catch_up();
        *began = Instant::now();
        if self.may_read(wait)? {
            self.input.read(buffer)
        } else {
            Err(io::ErrorKind::WouldBlock.into())
        }
    }
}

/// The rest of a request that has begun.
impl Read for Transmission<'_, '_> {
    #[inline]
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if !self.input.buffer().is_empty() {
            return self.input.read(buffer);
        }
        let mut patience = self.patience;
        let read = patience.persist(|began| self.read_more(buffer, began));
        self.patience = patience;
        read
    }
}
