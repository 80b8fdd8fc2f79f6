//! Writes any source as a trace for another tool.

use std::collections::BTreeSet;
use std::fmt;
use std::io::{self, BufWriter, Write};

use tierstack_core::{Op, SECTOR, Span};

use crate::{Format, Pacing, Request, Source, TraceError};

/// 1 January 1970 in MSR's ticks of 100 ns since 1601.
const MSR_EPOCH: u64 = 116_444_736_000_000_000;

/// fio reads a length into 32 bits, which only a trim can pass.
const MAX_FIO_LEN: u64 = 1 << 31;

/// The time of a fio log's first line. fio takes a time of zero for "none yet", and would not
/// wait after it.
const FIO_EPOCH_US: u64 = 1;

/// What [`convert`] wrote.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Conversion {
    /// The requests written, of all kinds.
    pub requests: u64,
    /// The source's own warnings, then what the format could not carry.
    pub warnings: Vec<String>,
}

impl Format {
    /// The formats that [`convert`] writes.
    pub const WRITABLE: &[Self] = &[Self::Msr, Self::Disksim, Self::Ssdsim, Self::Mqsim, Self::Fio];
}

/// Writes `source` to `output` in one of [`Format::WRITABLE`].
///
/// ```
/// use tierstack_core::{Op, Time};
/// use tierstack_trace::{Format, Request, convert};
///
/// let requests = vec![Request::new(Time::from_nanos(1_500_000), Op::Read, 4096, 1024)];
/// let mut text = Vec::new();
/// convert(&requests, Format::Disksim, &mut text)?;
/// assert_eq!(text, b"1.500000 0 8 2 1\n");
/// # Ok::<(), tierstack_trace::TraceError>(())
/// ```
pub fn convert(
    source: &dyn Source,
    format: Format,
    output: impl Write,
) -> Result<Conversion, TraceError> {
    let (style, tick) = match format {
        Format::Msr => (Style::Msr, 100),
        Format::Disksim => (Style::Disksim, 1),
        Format::Ssdsim | Format::Mqsim => (Style::Ssdsim, 1),
        Format::Fio if matches!(source.pacing(), Pacing::Saturate { .. }) => (Style::Fio2, 1),
        Format::Fio => (Style::Fio3, 1000),
        _ => {
            let names: Vec<_> = Format::WRITABLE.iter().map(|format| format.name()).collect();
            let problem = format!("{format} cannot be written; choose {}", names.join(", "));
            return Err(TraceError::Invalid(problem));
        }
    };
    let mut requests = source.requests()?;
    let mut writer = Writer {
        out: BufWriter::with_capacity(1 << 16, output),
        style,
        tick,
        opened: BTreeSet::new(),
        micros: FIO_EPOCH_US,
        trims_written: 0,
        written: 0,
        lost: Lost::default(),
    };
    writer.begin().map_err(TraceError::Write)?;
    for request in &mut requests {
        writer.write(request?).map_err(TraceError::Write)?;
    }
    writer.end().map_err(TraceError::Write)?;

    let Lost { trims, flushes, fua, empty, unaligned, times } = writer.lost;
    let mut warnings = requests.warnings();
    let coarser = format!("has a resolution of {}; times rounded down", Span::from_nanos(tick));
    let losses = [
        (trims, "has no trims; left out"),
        (
            writer.trims_written,
            "replays trims only from version 3.34, and only on a block device; trims written",
        ),
        (flushes, "has no flushes; left out"),
        (fua, "has no FUA flag; written as plain writes"),
        (empty, "has no requests of no bytes; left out"),
        (unaligned, "counts in sectors; requests widened to whole ones"),
        (times, &coarser),
    ];
    let losses = losses.iter().filter(|(count, _)| *count > 0);
    warnings.extend(losses.map(|(count, what)| format!("{format} {what}: {count}")));
    warnings.extend(match (source.pacing(), style) {
        (Pacing::Timed, _) | (Pacing::Saturate { depth: 1 }, Style::Fio2) => None,
        (Pacing::Gaps, _) => {
            Some(format!("{format} is open loop; think times became arrival gaps"))
        }
        (Pacing::Saturate { depth }, _) => {
            Some(format!("{format} has no queue depth; replay it at a depth of {depth}"))
        }
    });
    Ok(Conversion { requests: writer.written, warnings })
}

#[derive(Clone, Copy, PartialEq)]
enum Style {
    Msr,
    Disksim,
    Ssdsim,
    /// Without times. Its `wait` cannot carry think times: the manual defines it as a pause in
    /// microseconds, but fio sleeps until that many milliseconds after its start.
    Fio2,
    Fio3,
}

/// How many requests lost each thing.
#[derive(Default)]
struct Lost {
    trims: u64,
    flushes: u64,
    fua: u64,
    empty: u64,
    unaligned: u64,
    times: u64,
}

struct Writer<W: Write> {
    out: BufWriter<W>,
    style: Style,
    /// The format's resolution in nanoseconds.
    tick: u64,
    /// The volumes whose files a fio log has opened, and the time that it has reached.
    opened: BTreeSet<u32>,
    micros: u64,
    written: u64,
    trims_written: u64,
    lost: Lost,
}

impl<W: Write> Writer<W> {
    fn begin(&mut self) -> io::Result<()> {
        match self.style {
            Style::Fio2 => writeln!(self.out, "fio version 2 iolog"),
            Style::Fio3 => writeln!(self.out, "fio version 3 iolog"),
            _ => Ok(()),
        }
    }

    fn write(&mut self, request: Request) -> io::Result<()> {
        let Request { op, offset, len, volume, .. } = request;
        let nanos = request.time.as_nanos();
        let fio = matches!(self.style, Style::Fio2 | Style::Fio3);
        let left_out = match op {
            Op::Trim if !fio => Some(&mut self.lost.trims),
            Op::Flush if !fio => Some(&mut self.lost.flushes),
            Op::Read | Op::Write | Op::Trim if fio && len == 0 => Some(&mut self.lost.empty),
            _ => None,
        };
        if let Some(count) = left_out {
            *count += 1;
            return Ok(());
        }
        self.written += 1;
        self.trims_written += u64::from(op == Op::Trim);
        self.lost.fua += u64::from(request.fua);
        self.lost.times += u64::from(!nanos.is_multiple_of(self.tick));
        match self.style {
            Style::Msr => {
                let ticks = MSR_EPOCH + nanos / 100;
                let op = if op == Op::Read { "Read" } else { "Write" };
                writeln!(self.out, "{ticks},trace,{volume},{op},{offset},{len},0")
            }
            Style::Disksim | Style::Ssdsim => {
                self.lost.unaligned += u64::from(!(offset | len).is_multiple_of(SECTOR));
                let first = offset / SECTOR;
                let count = if len == 0 { 0 } else { request.end().div_ceil(SECTOR) - first };
                if self.style == Style::Disksim {
                    write!(self.out, "{}.{:06}", nanos / 1_000_000, nanos % 1_000_000)?;
                } else {
                    write!(self.out, "{nanos}")?;
                }
                writeln!(self.out, " {volume} {first} {count} {}", u8::from(op == Op::Read))
            }
            Style::Fio2 | Style::Fio3 => self.write_fio(request),
        }
    }

    fn write_fio(&mut self, request: Request) -> io::Result<()> {
        let Request { op, offset, volume, .. } = request;
        self.micros = FIO_EPOCH_US + request.time.as_nanos() / 1000;
        if self.opened.insert(volume) {
            self.fio_line(volume, format_args!("add"))?;
            self.fio_line(volume, format_args!("open"))?;
        }
        if op == Op::Flush {
            return self.fio_line(volume, format_args!("sync 0 0"));
        }
        for start in (offset..request.end()).step_by(MAX_FIO_LEN as usize) {
            let len = (request.end() - start).min(MAX_FIO_LEN);
            self.fio_line(volume, format_args!("{op} {start} {len}"))?;
        }
        Ok(())
    }

    fn fio_line(&mut self, volume: u32, action: fmt::Arguments) -> io::Result<()> {
        if self.style == Style::Fio3 {
            write!(self.out, "{} ", self.micros)?;
        }
        writeln!(self.out, "volume{volume}.img {action}")
    }

    fn end(&mut self) -> io::Result<()> {
        while let Some(volume) = self.opened.pop_first() {
            self.fio_line(volume, format_args!("close"))?;
        }
        self.out.flush()
    }
}
