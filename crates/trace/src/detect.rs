//! Recognises a file's format from its content, and refuses to guess.

use std::fmt::Write;

use tierstack_core::Size;

use crate::binary::{BinaryReader, Blktrace, Srt, Vscsi};
use crate::error::quoted;
use crate::input::{Buffer, CAPACITY, Input};
use crate::reader::{ReadLog, Reader};
use crate::stats::Tally;
use crate::text::{Blkparse, Fio, Fit, Layout, Table, TextReader, sample};
use crate::{Format, Pacing, TraceError, TraceOptions};

/// How many records the readings of an ambiguous file are compared on.
const PREVIEW: u64 = 1_000_000;

/// A format, with all that one file's start says about how to read it.
#[derive(Debug)]
pub(crate) enum Dialect {
    Table(Box<Table>),
    Blkparse(Blkparse),
    Fio(Fio),
    Blktrace(Blktrace),
    Vscsi(Vscsi),
    Srt(Srt),
}

impl Dialect {
    pub(crate) fn format(&self) -> Format {
        match self {
            Self::Table(table) => table.format(),
            Self::Blkparse(_) => Format::Blkparse,
            Self::Fio(_) => Format::Fio,
            Self::Blktrace(_) => Format::Blktrace,
            Self::Vscsi(_) => Format::Vscsi,
            Self::Srt(_) => Format::HpSrt,
        }
    }

    pub(crate) fn pacing(&self) -> Pacing {
        match self {
            Self::Table(table) => table.pacing(),
            Self::Fio(fio) => fio.pacing(),
            _ => Pacing::Timed,
        }
    }

    pub(crate) fn reader<'a>(
        &'a self,
        input: &'a Input,
    ) -> Result<Box<dyn Reader + 'a>, TraceError> {
        Ok(match self {
            Self::Table(table) => Box::new(TextReader::new(input, Table::clone(table))?),
            Self::Blkparse(parser) => Box::new(TextReader::new(input, parser.clone())?),
            Self::Fio(parser) => Box::new(TextReader::new(input, parser.clone())?),
            Self::Blktrace(parser) => Box::new(BinaryReader::new(input, parser)?),
            Self::Vscsi(parser) => Box::new(BinaryReader::new(input, parser)?),
            Self::Srt(parser) => Box::new(BinaryReader::new(input, parser)?),
        })
    }
}

/// How to read `input`; none if it is empty.
pub(crate) fn detect(input: &Input, options: &TraceOptions) -> Result<Option<Dialect>, TraceError> {
    let wanted = options.format.or(options.columns.as_ref().map(|_| Format::Csv));
    let action = options.action.unwrap_or_default();
    let content = input.open()?;
    let head = content.head();
    let mut lines = Vec::new();
    let marked = if head.starts_with(Srt::MAGIC) {
        let srt = Srt::new(Buffer::new(input, content).peek(CAPACITY, &mut ReadLog::default())?);
        Some(Dialect::Srt(srt.map_err(|fault| input.format_error(fault))?))
    } else if let Some(blktrace) = Blktrace::recognise(head, action) {
        Some(Dialect::Blktrace(blktrace))
    } else if let Some(vscsi) = Vscsi::recognise(head) {
        Some(Dialect::Vscsi(vscsi))
    } else {
        lines = sample(input)?;
        if lines.is_empty() {
            return Ok(None);
        }
        Fio::recognise(&lines).map(Dialect::Fio).or_else(|| {
            let likely =
                wanted.map_or_else(|| Blkparse::recognises(&lines), |f| f == Format::Blkparse);
            likely.then_some(Dialect::Blkparse(Blkparse(action)))
        })
    };
    match (marked, wanted) {
        (Some(dialect), Some(wanted)) if dialect.format() != wanted => {
            Err(format!("this is a {} trace, not {wanted}", dialect.format()))
        }
        (Some(dialect), _) => Ok(dialect),
        (None, Some(wanted)) => match Layout::of(wanted, options) {
            Some(layout) => Fit::best(&layout, &lines).and_then(|fit| given(fit, &lines, options)),
            None => Err(format!("it does not begin like a {wanted} trace: {}", quoted(&lines[0]))),
        },
        (None, None) => recognise_table(input, &lines, options),
    }
    .map(Some)
    .map_err(|problem| input.format_error(problem))
}

fn all_fits(lines: &[Vec<u8>], options: &TraceOptions) -> impl Iterator<Item = Fit> {
    let layouts = Format::ALL.iter().filter_map(|&format| Layout::of(format, options));
    layouts.filter_map(|layout| Fit::best(&layout, lines).ok())
}

/// The table formats that the lines are typical of, those that read the most lines first.
fn candidates(lines: &[Vec<u8>], options: &TraceOptions) -> Vec<Fit> {
    let mut fits: Vec<_> = all_fits(lines, options).collect();
    if fits.iter().any(Fit::by_header) {
        fits.retain(Fit::by_header);
    } else {
        fits.retain(|fit| fit.typical && fit.good >= fit.bad.max(1));
    }
    // Tencent's five numbers have a mark of their own, which the other five-column formats lack.
    if fits.iter().any(|fit| fit.table.format() == Format::Tencent) {
        fits.retain(|fit| !is_five_column(fit.table.format()));
    }
    fits.sort_by_key(|fit| std::cmp::Reverse(fit.good));
    fits
}

fn is_five_column(format: Format) -> bool {
    matches!(format, Format::Disksim | Format::Ssdsim | Format::Mqsim)
}

/// Accepts the user's format, unless it reads nothing and another format does.
fn given(fit: Fit, lines: &[Vec<u8>], options: &TraceOptions) -> Result<Dialect, String> {
    let format = fit.table.format();
    if fit.good == 0 && format != Format::Csv {
        let others = candidates(lines, options);
        if let Some(other) = others.iter().find(|other| other.good > 0) {
            return Err(format!(
                "no line reads as {format}; it looks like {}",
                other.table.format()
            ));
        } else if fit.bad == 0 {
            return Err(format!("no {format} records; it begins with {}", quoted(&lines[0])));
        }
    }
    Ok(Dialect::Table(Box::new(fit.table)))
}

fn recognise_table(
    input: &Input,
    lines: &[Vec<u8>],
    options: &TraceOptions,
) -> Result<Dialect, String> {
    let mut fits = candidates(lines, options);
    match &fits[..] {
        [] => {
            let objections = all_fits(lines, options).filter_map(|fit| {
                Some(format!("\n  as {}, {}", fit.table.format(), fit.objection?))
            });
            Err(format!(
                "no records of a known trace format; it begins with {}{}\n--format names the \
                 format, and --columns maps any other table",
                quoted(&lines[0]),
                objections.collect::<String>()
            ))
        }
        [only] if !is_five_column(only.table.format()) => {
            Ok(Dialect::Table(Box::new(fits.remove(0).table)))
        }
        _ => Err(compare_readings(input, fits, options)),
    }
}

/// Asks for `--format`, and shows what each answer would make of the file.
fn compare_readings(input: &Input, fits: Vec<Fit>, options: &TraceOptions) -> String {
    let mut message = String::from("the content does not tell the format; choose one:");
    for fit in fits {
        let format = fit.table.format();
        let (mut log, mut tally, mut batch) = (ReadLog::new(true), Tally::default(), Vec::new());
        let Ok(mut reader) = TextReader::new(input, fit.table) else { continue };
        while tally.total() < PREVIEW
            && reader.fill(&mut batch, &mut log).is_ok()
            && !batch.is_empty()
        {
            tally.add(&batch);
            batch.clear();
        }
        let stats = tally.stats(format, &[], 1);
        let requests = stats.requests.max(1);
        let swapped = if is_five_column(format) && options.write_flag.is_none() {
            let share = 100.0 * stats.reads as f64 / requests as f64;
            format!("; {share:.1}% writes with --write-flag 1")
        } else {
            String::new()
        };
        _ = write!(
            message,
            "\n  --format {format:8} {}{} requests in {}, {:.1}% writes, mean size {}{swapped}",
            if tally.total() < PREVIEW { "" } else { "the first " },
            stats.requests,
            stats.duration,
            100.0 * stats.writes as f64 / requests as f64,
            Size(stats.bytes_read.saturating_add(stats.bytes_written) / requests),
        );
    }
    message + "\nConverters vary: --time-unit, --address-unit and --size-unit change the units"
}
