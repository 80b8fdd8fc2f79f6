//! A connection's replies: gathered into few system calls, and held back when they are paced.

use std::collections::BTreeMap;
use std::io::{self, BufWriter, Read, Write};
use std::time::{Duration, Instant};

use tierstack_core::Payload;

use crate::MAX_REQUEST;
use crate::backend::Reply;
use crate::protocol::REPLY_MAGIC;
use crate::socket::Socket;

/// Small enough that a client can work on the first replies of a batch while the rest are made.
const BUFFER: usize = 64 << 10;
/// The most paced replies that wait at once, which is the deepest queue that the device sees.
const MAX_HELD: usize = 1024;

pub(crate) struct Outbox<'a> {
    output: BufWriter<&'a Socket>,
    /// By when they are due, and then by arrival.
    held: BTreeMap<(Instant, u64), Reply>,
    held_bytes: u64,
    arrivals: u64,
}

impl<'a> Outbox<'a> {
    pub(crate) fn new(socket: &'a Socket) -> Self {
        let output = BufWriter::with_capacity(BUFFER, socket);
        Self { output, held: BTreeMap::new(), held_bytes: 0, arrivals: 0 }
    }

    pub(crate) fn push(&mut self, reply: Reply) -> io::Result<()> {
        let Some(due) = reply.due else { return self.write(&reply) };
        self.held_bytes += reply.result.as_ref().map_or(0, Payload::len);
        self.arrivals += 1;
        self.held.insert((due, self.arrivals), reply);
        Ok(())
    }

    pub(crate) fn is_full(&self) -> bool {
        self.held.len() >= MAX_HELD || self.held_bytes > MAX_REQUEST.into()
    }

    /// Sends all that is due, and says how long it is until the next reply is.
    pub(crate) fn send_due(&mut self) -> io::Result<Option<Duration>> {
        while let Some(next) = self.held.first_entry().filter(|next| next.key().0 <= Instant::now())
        {
            let reply = next.remove();
            self.held_bytes -= reply.result.as_ref().map_or(0, Payload::len);
            self.write(&reply)?;
        }
        self.output.flush()?;
        Ok(self.held.keys().next().map(|(due, _)| due.saturating_duration_since(Instant::now())))
    }

    /// Sends everything, due or not.
    pub(crate) fn send_all(&mut self) -> io::Result<()> {
        self.held_bytes = 0;
        std::mem::take(&mut self.held).values().try_for_each(|reply| self.write(reply))?;
        self.output.flush()
    }

    fn write(&mut self, reply: &Reply) -> io::Result<()> {
        let error = reply.result.as_ref().err().map_or(0, |&refusal| refusal as u32);
        self.output.write_all([REPLY_MAGIC, error].map(u32::to_be_bytes).as_flattened())?;
        self.output.write_all(&reply.cookie.to_be_bytes())?;
        let Ok(data) = &reply.result else { return Ok(()) };
        match data.as_bytes() {
            Some(bytes) => self.output.write_all(bytes),
            None if data.is_empty() => Ok(()),
            None => io::copy(&mut io::repeat(0).take(data.len()), &mut self.output).map(drop),
        }
    }
}
