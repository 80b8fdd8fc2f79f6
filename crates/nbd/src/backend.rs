//! The device behind all connections, and the clock that joins its time to the wall's.

use std::time::{Duration, Instant};

use tierstack_core::{
    BlockDevice, Error, ErrorKind, Payload, Result, SECTOR, Span, Time, WriteFlags,
};
use tierstack_support::{ByteDevice, pieces};

use crate::protocol::{Refusal, Request, command, command_flag};
use crate::{MAX_REQUEST, Served, ServerConfig};

/// How long background work rests after a failure, and how often failures are logged.
const RESPITE: Duration = Duration::from_secs(1);

/// The answer to one request.
#[derive(Debug)]
pub(crate) struct Reply {
    pub(crate) cookie: u64,
    /// The data of a read, which is empty for other commands.
    pub(crate) result: Result<Payload, Refusal>,
    /// When a paced reply is to be sent.
    pub(crate) due: Option<Instant>,
}

pub(crate) struct Backend<'a> {
    device: &'a mut dyn BlockDevice,
    config: &'a ServerConfig,
    /// The device's time at `mark`.
    now: Time,
    mark: Instant,
    /// The latest completion so far.
    done: Time,
    background_failed: Option<Instant>,
    failure_logged: Option<Instant>,
    /// Stays set if the device panics, after which its state cannot be trusted.
    in_call: bool,
    served: Served,
}

impl<'a> Backend<'a> {
    pub(crate) fn new(
        device: &'a mut dyn BlockDevice,
        now: Time,
        config: &'a ServerConfig,
    ) -> Self {
        Self {
            device,
            config,
            now,
            mark: Instant::now(),
            done: now,
            background_failed: None,
            failure_logged: None,
            in_call: false,
            served: Served::default(),
        }
    }

    pub(crate) fn has_panicked(&self) -> bool {
        self.in_call
    }

    pub(crate) fn served(&self) -> Served {
        Served { end: self.now.max(self.done), ..self.served }
    }

    /// Brings the device's time up to the wall clock, which lets background work run.
    ///
    /// That work fills the gap that has just passed, so the clock stands while it runs. Otherwise
    /// each call would open a longer gap for the next, and starve the clients.
    pub(crate) fn tick(&mut self) {
        self.now += Span::from_nanos(self.mark.elapsed().as_nanos() as u64);
        if !self.config.pace {
            // Nobody has waited for the last completion, so time skips to it.
            self.now = self.now.max(self.done);
        }
        if !self.config.read_only && !self.in_call && !is_recent(self.background_failed) {
            self.in_call = true;
            // The layer keeps its data, so requests that need no room can still be served.
            if let Err(error) = self.device.advance(self.now) {
                self.background_failed = Some(Instant::now());
                self.log(&error);
            }
            self.in_call = false;
        }
        self.mark = Instant::now();
    }

    /// Serves `request`; `data` is what came with a write.
    pub(crate) fn execute(&mut self, request: &Request, data: Payload) -> Reply {
        let mut due = None;
        let result = self.admit(request).and_then(|()| {
            self.tick();
            self.in_call = true;
            let result = self.apply(request, data);
            self.in_call = false;
            let (data, done) = result.map_err(|error| self.refusal(&error))?;
            self.done = self.done.max(done);
            if self.config.pace {
                due = self.mark.checked_add(Duration::from_nanos((done - self.now).as_nanos()));
            }
            Ok(data)
        });
        self.answer(request, result, due)
    }

    /// Refuses `request`, because the server is stopping.
    pub(crate) fn turn_away(&mut self, request: &Request) -> Reply {
        self.answer(request, Err(Refusal::Shutdown), None)
    }

    fn answer(
        &mut self,
        request: &Request,
        result: Result<Payload, Refusal>,
        due: Option<Instant>,
    ) -> Reply {
        self.served.requests += 1;
        self.served.errors += u64::from(result.is_err());
        Reply { cookie: request.cookie, result, due }
    }

    fn admit(&self, request: &Request) -> Result<(), Refusal> {
        use command::{FLUSH, READ, TRIM, WRITE, WRITE_ZEROES};
        let no_hole = if request.command == WRITE_ZEROES { command_flag::NO_HOLE } else { 0 };
        let end = request.offset.checked_add(request.len.into());
        let outside = end.is_none_or(|end| end > self.device.info().capacity);
        match request.command {
            _ if self.in_call => Err(Refusal::Io),
            _ if request.has(!(command_flag::FUA | no_hole)) => Err(Refusal::Invalid),
            WRITE | TRIM | WRITE_ZEROES if self.config.read_only => Err(Refusal::NotPermitted),
            READ | WRITE if request.len > MAX_REQUEST => Err(Refusal::Invalid),
            WRITE | WRITE_ZEROES if outside => Err(Refusal::NoSpace),
            READ | TRIM if outside => Err(Refusal::Invalid),
            READ | WRITE | FLUSH | TRIM | WRITE_ZEROES => Ok(()),
            _ => Err(Refusal::Invalid),
        }
    }

    fn apply(&mut self, request: &Request, data: Payload) -> Result<(Payload, Time)> {
        let (now, offset, len) = (self.now, request.offset, u64::from(request.len));
        let fua = request.has(command_flag::FUA);
        let done = match request.command {
            command::FLUSH => self.device.flush(now)?,
            _ if len == 0 => now,
            command::READ => {
                let first = offset - offset % SECTOR;
                let covered = (offset + len).next_multiple_of(SECTOR) - first;
                let (sectors, done) = self.device.read(now, first, covered)?;
                return Ok((sectors.slice(offset - first, len), done));
            }
            command::WRITE => {
                self.write(now, offset, data, if fua { WriteFlags::FUA } else { WriteFlags::NONE })?
            }
            _ => {
                let done = self.zero(offset, len, request.has(command_flag::NO_HOLE))?;
                if fua { self.device.flush(done)? } else { done }
            }
        };
        Ok((Payload::zeroes(0), done))
    }

    fn write(&mut self, now: Time, offset: u64, data: Payload, flags: WriteFlags) -> Result<Time> {
        if (offset | data.len()).is_multiple_of(SECTOR) {
            return self.device.write(now, offset, data, flags);
        }
        let mut bytes = ByteDevice::new(&mut *self.device, now);
        bytes.write_with(offset, data, flags).map(|()| bytes.now())
    }

    /// A trimmed range reads as zeroes, so a trim serves unless the space is to stay allocated.
    fn zero(&mut self, offset: u64, len: u64, allocate: bool) -> Result<Time> {
        if allocate {
            pieces(offset, len, MAX_REQUEST.into()).try_fold(self.now, |now, piece| {
                let zeroes = Payload::zeroes(piece.len);
                self.write(now, offset + piece.position, zeroes, WriteFlags::PROVISION)
            })
        } else if (offset | len).is_multiple_of(SECTOR) {
            self.device.trim(self.now, offset, len)
        } else {
            let mut bytes = ByteDevice::new(&mut *self.device, self.now);
            bytes.trim_at(offset, len).map(|()| bytes.now())
        }
    }

    fn refusal(&mut self, error: &Error) -> Refusal {
        self.log(error);
        match error.kind() {
            ErrorKind::NoSpace => Refusal::NoSpace,
            ErrorKind::ReadOnly => Refusal::NotPermitted,
            _ => Refusal::Io,
        }
    }

    fn log(&mut self, error: &Error) {
        if !is_recent(self.failure_logged) {
            self.failure_logged = Some(Instant::now());
            tracing::warn!("{error}");
        }
    }
}

fn is_recent(event: Option<Instant>) -> bool {
    event.is_some_and(|event| event.elapsed() < RESPITE)
}
