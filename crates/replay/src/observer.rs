//! Watching a replay as it runs.

use std::io::{self, Write};

use tierstack_core::{BlockDevice, Op, Span, Time};

/// A part of a replay.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// The first pass over the requests.
    Survey,
    /// Writing the device's starting state.
    Precondition,
    /// The measured requests.
    Measure,
}

/// One measured request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Completion {
    /// When it was issued, from the start of the measurement.
    pub arrival: Span,
    /// When it was issued, on the device's clock.
    pub issued: Time,
    /// What it asked for.
    pub op: Op,
    /// Its first byte on the device.
    pub offset: u64,
    /// Its length, in whole sectors.
    pub len: u64,
    /// How long it took.
    pub latency: Span,
}

/// Hears of a replay's progress. An error stops the replay.
///
/// `()` hears nothing, `Option` and `&mut` pass on, and a pair tells both of its members.
pub trait Observer {
    /// `done` of the `total` steps of `stage` are done; `total` is zero if it is not known.
    fn progress(&mut self, _stage: Stage, _done: u64, _total: u64) -> io::Result<()> {
        Ok(())
    }

    /// A request has been served by `device`. Requests are told in the order of their arrival.
    fn completed(&mut self, _request: &Completion, _device: &dyn BlockDevice) -> io::Result<()> {
        Ok(())
    }
}

impl Observer for () {}

impl<O: Observer + ?Sized> Observer for &mut O {
    fn progress(&mut self, stage: Stage, done: u64, total: u64) -> io::Result<()> {
        (**self).progress(stage, done, total)
    }

    fn completed(&mut self, request: &Completion, device: &dyn BlockDevice) -> io::Result<()> {
        (**self).completed(request, device)
    }
}

impl<O: Observer> Observer for Option<O> {
    fn progress(&mut self, stage: Stage, done: u64, total: u64) -> io::Result<()> {
        self.as_mut().map_or(Ok(()), |observer| observer.progress(stage, done, total))
    }

    fn completed(&mut self, request: &Completion, device: &dyn BlockDevice) -> io::Result<()> {
        self.as_mut().map_or(Ok(()), |observer| observer.completed(request, device))
    }
}

impl<A: Observer, B: Observer> Observer for (A, B) {
    fn progress(&mut self, stage: Stage, done: u64, total: u64) -> io::Result<()> {
        self.0.progress(stage, done, total).and_then(|()| self.1.progress(stage, done, total))
    }

    fn completed(&mut self, request: &Completion, device: &dyn BlockDevice) -> io::Result<()> {
        self.0.completed(request, device).and_then(|()| self.1.completed(request, device))
    }
}

/// Writes each request as a row of `arrival_ns,op,offset,size,latency_ns`.
#[derive(Debug)]
pub struct CsvLog<W>(W);

impl<W: Write> CsvLog<W> {
    /// Writes the header. `writer` should be buffered.
    pub fn new(mut writer: W) -> io::Result<Self> {
        writeln!(writer, "arrival_ns,op,offset,size,latency_ns")?;
        Ok(Self(writer))
    }

    /// Flushes the writer and gives it back.
    pub fn finish(mut self) -> io::Result<W> {
        self.0.flush().map(|()| self.0)
    }
}

impl<W: Write> Observer for CsvLog<W> {
    fn completed(&mut self, request: &Completion, _: &dyn BlockDevice) -> io::Result<()> {
        let Completion { arrival, op, offset, len, latency, .. } = *request;
        writeln!(
            self.0,
            "{},{},{offset},{len},{}",
            arrival.as_nanos(),
            op.name(),
            latency.as_nanos()
        )
    }
}
