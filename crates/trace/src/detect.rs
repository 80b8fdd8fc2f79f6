//! Recognises a file's format from its content, and refuses to guess.

use std::fmt::Write;

use tierstack_core::Size;

use crate::binary::{Blktrace, Oracle, Srt, Vscsi};
use crate::dialect::Dialect;
use crate::error::quoted;
use crate::input::{Buffer, CAPACITY, Input};
use crate::reader::{Fault, ReadLog, Reader};
use crate::stats::Tally;
use crate::text::{
    Blkparse, BlockList, CacheLib, Fio, FioLat, Fit, Sample, Snoop, TableFormat, TextReader,
    Tracepoints,
};
use crate::{Format, TraceError, TraceOptions};

/// How many records the readings of an ambiguous file are compared on.
const PREVIEW: u64 = 1_000_000;

const ADVICE: &str = "--format names the format, and --columns maps any other table";

/// How to read `input`; none if it is empty.
pub(crate) fn detect(input: &Input, options: &TraceOptions) -> Result<Option<Dialect>, TraceError> {
    let wanted = options.format.or(options.columns.as_ref().map(|_| Format::Csv));
    let dialect = match binary(input, wanted, options)? {
        Some(dialect) => Ok(dialect),
        None => {
            let sample = Sample::of(input)?;
            match (Fio::recognise(&sample.lines), wanted) {
                _ if sample.lines.is_empty() => return Ok(None),
                (Some(fio), _) => Ok(Dialect::Fio(fio)),
                (None, Some(wanted)) => given_text(wanted, &sample, options),
                (None, None) => recognise_text(input, &sample, options),
            }
        }
    };
    let agreed = dialect.and_then(|dialect| match wanted {
        Some(wanted) if dialect.format() != wanted => {
            Err(format!("this is a {} trace, not {wanted}", dialect.format()))
        }
        _ => Ok(Some(dialect)),
    });
    agreed.map_err(|problem| input.format_error(problem))
}

fn binary(
    input: &Input,
    wanted: Option<Format>,
    options: &TraceOptions,
) -> Result<Option<Dialect>, TraceError> {
    let mut buffer = Buffer::new(input, input.open()?);
    let start = buffer.peek(CAPACITY, &mut ReadLog::default())?;
    let is_binary = start.contains(&0);
    Ok(if start.starts_with(Srt::MAGIC) {
        Some(Dialect::Srt(Srt::new(start).map_err(|fault| input.format_error(fault))?))
    } else if let Some(blktrace) = Blktrace::recognise(start, options.action.unwrap_or_default()) {
        Some(Dialect::Blktrace(blktrace))
    } else if let Some(vscsi) = Vscsi::recognise(start) {
        Some(Dialect::Vscsi(vscsi))
    } else if is_binary && (wanted == Some(Format::OracleGeneral) || Oracle::recognises(start)) {
        Some(Dialect::Oracle(Oracle { address_unit: options.address_unit }))
    } else {
        None
    })
}

/// Reads text as the user's format.
fn given_text(format: Format, sample: &Sample, options: &TraceOptions) -> Result<Dialect, Fault> {
    let action = options.action.unwrap_or_default();
    let dialect = match format {
        Format::Blkparse => Some(Dialect::Blkparse(Blkparse(action))),
        Format::Ftrace | Format::Perf => {
            Some(Dialect::Tracepoints(Tracepoints::new(format, action)))
        }
        Format::Biosnoop | Format::Iosnoop => Snoop::recognise(sample).map(Dialect::Snoop),
        Format::CacheLib => CacheLib::recognise(sample).map(Dialect::CacheLib),
        Format::FioLat => Some(Dialect::FioLat(FioLat::new(sample)?)),
        Format::Blocks => Some(Dialect::Blocks(BlockList::new(sample, options))),
        _ => match TableFormat::of(format, options) {
            Some(layout) => Some(given_table(Fit::best(&layout, sample)?, sample, options)?),
            None => None,
        },
    };
    dialect.ok_or_else(|| {
        format!("it does not begin like a {format} trace: {}", quoted(&sample.lines[0]))
    })
}

fn recognise_text(
    input: &Input,
    sample: &Sample,
    options: &TraceOptions,
) -> Result<Dialect, Fault> {
    let action = options.action.unwrap_or_default();
    let ruled_out = |format, fault| refusal(sample, [(format, fault)].into_iter());
    if Blkparse::recognises(&sample.lines) {
        Ok(Dialect::Blkparse(Blkparse(action)))
    } else if let Some(format) = Tracepoints::recognise(sample) {
        Ok(Dialect::Tracepoints(Tracepoints::new(format, action)))
    } else if let Some(snoop) = Snoop::recognise(sample) {
        Ok(Dialect::Snoop(snoop))
    } else if let Some(cachelib) = CacheLib::recognise(sample) {
        Ok(Dialect::CacheLib(cachelib))
    } else if let Some(log) = FioLat::recognise(sample, options) {
        log.map(Dialect::FioLat).map_err(|fault| ruled_out(Format::FioLat, fault))
    } else if let Some(list) = BlockList::recognise(sample, options) {
        list.map(Dialect::Blocks).map_err(|fault| ruled_out(Format::Blocks, fault))
    } else {
        recognise_table(input, sample, options)
    }
}

/// Says that no format fits, and why the nearest ones do not.
fn refusal(sample: &Sample, objections: impl Iterator<Item = (Format, Fault)>) -> Fault {
    let objections = objections.map(|(format, fault)| format!("\n  as {format}, {fault}"));
    format!(
        "no records of a known trace format; it begins with {}{}\n{ADVICE}",
        quoted(&sample.lines[0]),
        objections.collect::<String>()
    )
}

fn all_fits(sample: &Sample, options: &TraceOptions) -> impl Iterator<Item = Fit> {
    let layouts = Format::ALL.iter().filter_map(|&format| TableFormat::of(format, options));
    layouts.filter_map(|layout| Fit::best(&layout, sample).ok())
}

/// The table formats that the lines are typical of, those that read the most lines first.
fn candidates(sample: &Sample, options: &TraceOptions) -> Vec<Fit> {
    let mut fits: Vec<_> = all_fits(sample, options).filter(|fit| fit.typical).collect();
    if fits.iter().any(Fit::by_header) {
        fits.retain(Fit::by_header);
    }
    // These have five numbers too, but with marks of their own.
    if fits.iter().any(|fit| matches!(fit.table.format(), Format::Tencent | Format::CloudPhysics)) {
        fits.retain(|fit| !fit.table.format().is_five_column());
    }
    fits.sort_by_key(|fit| std::cmp::Reverse(fit.good));
    fits
}

/// Accepts the user's format, unless it reads nothing and another format does.
fn given_table(fit: Fit, sample: &Sample, options: &TraceOptions) -> Result<Dialect, Fault> {
    let format = fit.table.format();
    if fit.good == 0 && format != Format::Csv {
        let others = candidates(sample, options);
        if let Some(other) = others.iter().find(|other| other.good > 0) {
            return Err(format!(
                "no line reads as {format}; it looks like {}",
                other.table.format()
            ));
        } else if fit.bad == 0 && !fit.has_rows() {
            return Err(format!(
                "no {format} records; it begins with {}",
                quoted(&sample.lines[0])
            ));
        }
    }
    Ok(Dialect::Table(Box::new(fit.table)))
}

fn recognise_table(
    input: &Input,
    sample: &Sample,
    options: &TraceOptions,
) -> Result<Dialect, Fault> {
    let mut fits = candidates(sample, options);
    match &fits[..] {
        [] => {
            let mut fits: Vec<_> = all_fits(sample, options).collect();
            // Beside a format that was ruled out narrowly, those that read nothing are noise.
            if fits.iter().any(|fit| fit.good > 0 && fit.objection.is_some()) {
                fits.retain(|fit| fit.good > 0 || fit.by_header());
            }
            let fits = fits.into_iter();
            Err(refusal(sample, fits.filter_map(|fit| Some((fit.table.format(), fit.objection?)))))
        }
        [only] if !only.table.format().is_five_column() => {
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
        let swapped = if format.is_five_column() && options.write_flag.is_none() {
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
    message
        + "\nConverters vary: --time-unit, --address-unit and --size-unit change the units, and --columns maps any other table"
}
