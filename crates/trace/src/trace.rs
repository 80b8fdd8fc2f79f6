//! A trace that has been checked and can be replayed.

use std::convert::Infallible;
use std::io::Read;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use tierstack_core::{Span, Time};

use crate::ahead::{Outlet, overlap};
use crate::error::quoted;
use crate::input::Input;
use crate::order::{Cutoff, MAX_GAP, Rebased, Spool, SpoolWriter};
use crate::reader::{ReadLog, Reader, drain};
use crate::recording::Recording;
use crate::stats::Tally;
use crate::{
    Coverage, Format, Pacing, Request, Requests, Source, TraceError, TraceOptions, TraceStats,
};

/// The most bytes that a sorted trace may take in a temporary folder with so much `room`. One whose
/// decoded form is larger is parsed again on each pass.
fn max_cached_bytes(room: u64) -> u64 {
    (room / 8).max(256 << 20)
}

/// The step of an MSR time that a spreadsheet has cut to 15 digits.
const SPREADSHEET_STEP: Span = Span::from_micros(100);

/// One or more trace files, read as one stream in time order.
///
/// Opening reads everything once, so every malformed record is reported then and the totals are
/// known; in a trace that is in time order it stops soon after [`TraceOptions::until`]. Memory
/// does not depend on the length: what must be kept or sorted goes to a temporary file. Only
/// the formats that name objects keep an entry for each.
#[derive(Debug)]
pub struct Trace {
    recording: Recording,
    /// The requests in time order; without it the files are in order themselves.
    spool: Option<Spool>,
    /// The public id of each of the readers' volumes.
    dense_ids: Vec<Option<u32>>,
    /// Requests in one repeat, and the time from its start to the start of the next.
    round_len: u64,
    period: Span,
    pacing: Pacing,
    stats: TraceStats,
    coverage: Mutex<Option<Coverage>>,
}

impl Trace {
    /// Reads the files at `paths`, merged by time.
    ///
    /// `-` is standard input. `sda` or `sda.blktrace`, where no such file exists, stands for all
    /// of `sda.blktrace.N`.
    pub fn open<P: AsRef<Path>>(
        paths: impl IntoIterator<Item = P>,
        options: TraceOptions,
    ) -> Result<Self, TraceError> {
        options.check()?;
        Self::survey(Recording::new(Recording::inputs(paths)?, options)?, max_cached_bytes)
    }

    /// The files that [`open`](Self::open) reads for `paths`, with `/dev/stdin` for `-`.
    pub fn files<P: AsRef<Path>>(paths: impl IntoIterator<Item = P>) -> Vec<PathBuf> {
        let files = paths.into_iter().flat_map(|path| crate::input::expand(path.as_ref()));
        files.map(|file| if file == Path::new("-") { "/dev/stdin".into() } else { file }).collect()
    }

    /// Reads a trace from a stream, which messages call `name`.
    pub fn from_reader(
        name: &str,
        stream: impl Read,
        options: TraceOptions,
    ) -> Result<Self, TraceError> {
        options.check()?;
        let input = Input::copy_of(name.as_ref(), stream)?;
        Self::survey(Recording::new(vec![input], options)?, max_cached_bytes)
    }

    /// The format that was given or recognised.
    pub fn format(&self) -> Format {
        self.recording.format
    }

    /// The totals.
    pub fn stats(&self) -> &TraceStats {
        &self.stats
    }

    fn survey(recording: Recording, limit: fn(u64) -> u64) -> Result<Self, TraceError> {
        let options = &recording.options;
        let mut recorded = Tally::default();
        let mut cache = SpoolWriter::new().ok();
        let max_cached_bytes = limit(cache.as_ref().map_or(0, SpoolWriter::room));
        let mut cut_to_15_digits = recording.format == Format::Msr;
        let windowed = options.from.is_some() || options.until.is_some();
        let plays_as_recorded = !windowed && rounds(options) == 1;
        let mut coverage = (options.is_for_replay && plays_as_recorded).then(Coverage::default);
        let parse = |outlet: Outlet<'_>| {
            let mut reader = Cutoff::new(recording.reader()?, options.until);
            let mut log = recording.log();
            // Nothing that takes these batches can fail.
            drain(&mut reader, &mut log, |batch| Ok(_ = outlet(batch)))?;
            Ok::<_, TraceError>((log, !reader.stopped()))
        };
        let Ok(parsed) = overlap::<_, Infallible>(parse, |batch| {
            recorded.add(batch);
            cut_to_15_digits = cut_to_15_digits
                && batch.iter().all(|r| r.time.as_nanos() % SPREADSHEET_STEP.as_nanos() == 0);
            coverage.take_if(|coverage| recorded.backwards > 0 || coverage.add_all(batch).is_err());
            // The cache only saves time, so a full disk is no error here.
            cache.take_if(|cache| {
                cache.push(batch).is_err()
                    || recorded.backwards == 0 && cache.stored_bytes() > max_cached_bytes
            });
            Ok(())
        });
        let (log, read_whole) = parsed?;
        if recorded.total() == 0 {
            return Err(nothing_read(&recording, &log));
        }
        let mut spool = cache.and_then(|cache| cache.finish().ok());
        if spool.is_none() && recorded.backwards > 0 {
            let mut writer = SpoolWriter::new()?;
            writer.push_all(&mut *recording.reader()?, &mut recording.log())?;
            spool = Some(writer.finish()?);
        }

        let mut warnings = [recording.warnings.clone(), recording.findings(&log)].concat();
        let flags = log.flag_values.review(options, read_whole);
        let name = recording.name();
        warnings
            .extend(flags.map_err(|problem| TraceError::Invalid(format!("{name}: {problem}")))?);
        if !read_whole {
            warnings.push(format!(
                "the first {} requests are in time order and pass --until; the rest is not read",
                recorded.total()
            ));
        }
        let pacing = judge_clock(&recording, &recorded, &log, &mut warnings);
        if cut_to_15_digits && log.rounded_times == 0 && recorded.total() > 2 {
            warnings.push(format!(
                "all times are multiples of {SPREADSHEET_STEP}, as when a spreadsheet has rounded them"
            ));
        }

        // The places of objects can be large, and a second pass finds its own.
        let volumes = log.into_volumes();
        let as_recorded = recorded.transfer_times.span();
        let mut played = recorded;
        if windowed || played.backwards > 0 || played.times.span() > MAX_GAP {
            played = tally_repaired(&recording, spool.as_ref(), &mut warnings)?;
        }
        let (round_len, length) = (played.total(), played.times.span());
        // Repeats are one mean gap apart.
        let period = length + Span::from_nanos(length.as_nanos() / (round_len - 1).max(1));
        let rounds = rounds(options);
        let mut stats = played.stats(recording.format, volumes.names(), rounds);
        stats.warnings = warnings;
        stats.duration = if windowed || rounds > 1 {
            stats.duration + period * (rounds - 1)
        } else {
            as_recorded
        };
        let dense_ids = played.dense_ids;
        let coverage = Mutex::new(coverage.filter(|_| are_unchanged(&dense_ids)));
        Ok(Self { recording, spool, dense_ids, round_len, period, pacing, stats, coverage })
    }
}

/// Whether the readers' volumes have their public ids.
fn are_unchanged(dense_ids: &[Option<u32>]) -> bool {
    dense_ids.iter().zip(0..).all(|(id, number)| *id == Some(number))
}

fn rounds(options: &TraceOptions) -> u64 {
    options.repeat.map_or(1, |repeat| repeat.get().into())
}

fn timeline<'a>(
    recording: &'a Recording,
    spool: Option<&'a Spool>,
) -> Result<Rebased<'a>, TraceError> {
    let sorted = spool.map_or_else(|| recording.reader(), |spool| Ok(spool.reader()))?;
    Ok(Rebased::new(sorted, &recording.options))
}

/// The totals of the time window, on the repaired clock.
fn tally_repaired(
    recording: &Recording,
    spool: Option<&Spool>,
    warnings: &mut Vec<String>,
) -> Result<Tally, TraceError> {
    let mut timeline = timeline(recording, spool)?;
    let mut tally = Tally::default();
    drain(&mut timeline, &mut recording.log(), |batch| {
        tally.add(batch);
        Ok(())
    })?;
    if tally.total() == 0 {
        return Err(TraceError::Empty(format!(
            "{}: no request lies between --from and --until; the trace lasts at least {}",
            recording.name(),
            timeline.elapsed()
        )));
    }
    if timeline.gaps_closed > 0 {
        warnings.push(format!(
            "jumps of more than a year in the clock: {}; they are closed, which leaves {}",
            timeline.gaps_closed,
            tally.times.span()
        ));
    }
    Ok(tally)
}

/// Reports what is wrong with the recorded times, and decides whether they can pace a replay.
fn judge_clock(
    recording: &Recording,
    recorded: &Tally,
    log: &ReadLog,
    warnings: &mut Vec<String>,
) -> Pacing {
    let Tally { backwards, ties, .. } = *recorded;
    if backwards > 0 {
        warnings.push(format!(
            "requests earlier than the one before them: {backwards}; all are put in time order"
        ));
    }
    if recording.pacing != Pacing::Timed {
        return recording.pacing;
    }
    let mostly_tied = ties > 0 && ties * 10 >= (recorded.total() - 1) * 9;
    match log.rounded_times {
        0 if mostly_tied && ties >= 100 => warnings.push(format!(
            "the clock is coarse: {ties} of {} requests arrive together with the one before; \
             --queue-depth replays without times",
            recorded.total()
        )),
        0 => {}
        rounded if mostly_tied => {
            warnings.push(format!(
                "times rounded to a few digits, as by a spreadsheet: {rounded}; too little is left \
                 to pace a replay, so requests are issued one after the other"
            ));
            return Pacing::Saturate { depth: 1 };
        }
        rounded => warnings.push(format!("times with an exponent that may be rounded: {rounded}")),
    }
    Pacing::Timed
}

fn nothing_read(recording: &Recording, log: &ReadLog) -> TraceError {
    let names = log.volumes.names();
    let mut reasons = recording.findings(log);
    if let Some(device) = &recording.options.device
        && !names.is_empty()
        && !names.iter().any(|name| recording.selects(name))
    {
        let more = if names.len() > 20 { " ..." } else { "" };
        let listed = names[..names.len().min(20)].join(" ");
        reasons.push(format!("no device is called {}; there are: {listed}{more}", quoted(device)));
    }
    reasons.insert(0, format!("{}: no {} records", recording.name(), recording.format));
    TraceError::Empty(reasons.join("; "))
}

impl Source for Trace {
    fn pacing(&self) -> Pacing {
        self.pacing
    }

    fn open(&self) -> Result<Box<dyn Requests + '_>, TraceError> {
        let timeline = timeline(&self.recording, self.spool.as_ref())?;
        let is_numbered = self.spool.is_some() && are_unchanged(&self.dense_ids);
        let log = self.recording.log();
        Ok(Box::new(Pass { trace: self, timeline, log, is_numbered, round: 0, seen: 0 }))
    }

    fn len_hint(&self) -> Option<u64> {
        Some(self.round_len.saturating_mul(rounds(&self.recording.options)))
    }

    fn take_coverage(&self) -> Option<Coverage> {
        self.coverage.lock().take()
    }
}

struct Pass<'a> {
    trace: &'a Trace,
    timeline: Rebased<'a>,
    log: ReadLog,
    /// Whether the timeline's volumes are known to have their public ids already.
    is_numbered: bool,
    round: u64,
    /// Requests of this round so far.
    seen: u64,
}

impl Requests for Pass<'_> {
    fn next_batch(&mut self, batch: &mut Vec<Request>) -> Result<(), TraceError> {
        let Trace { recording, spool, dense_ids, round_len, period, .. } = self.trace;
        let changed = || TraceError::Invalid(format!("{} changed while in use", recording.name()));
        batch.clear();
        if self.seen == *round_len {
            if self.round + 1 == rounds(&recording.options) {
                return Ok(());
            }
            self.timeline = timeline(recording, spool.as_ref())?;
            (self.log, self.round, self.seen) = (recording.log(), self.round + 1, 0);
        }
        self.timeline.fill(batch, &mut self.log)?;
        self.seen += batch.len() as u64;
        if batch.is_empty() || self.seen > *round_len {
            return Err(changed());
        }
        if self.round == 0 && self.is_numbered {
            return Ok(());
        }
        let start = Time::ZERO + *period * self.round;
        for request in batch {
            request.time = start + (request.time - Time::ZERO);
            let id = dense_ids.get(request.volume as usize).copied().flatten();
            request.volume = id.ok_or_else(changed)?;
        }
        Ok(())
    }

    fn warnings(&self) -> Vec<String> {
        self.trace.stats.warnings.clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_coverage_that_is_kept_is_that_of_a_pass() {
        let sorted: String = (1..3000)
            .map(|n| format!("{},{},{},{},{n}\n", n % 3, n * 37 % 999, n % 9000, ["r", "w"][n % 2]))
            .collect();
        let unsorted = sorted.clone() + "1,0,512,w,0\n";
        let with = |change: fn(&mut TraceOptions)| {
            let mut options = TraceOptions { is_for_replay: true, ..TraceOptions::default() };
            change(&mut options);
            options
        };
        let figures = |c: &Coverage| {
            let runs = (Vec::from_iter(c.touched(1)), Vec::from_iter(c.read_first()));
            (c.requests, c.unaligned, c.longest, c.volume_ends.clone(), runs)
        };
        for (text, options, must_keep) in [
            (&sorted, with(|_| ()), true),
            (&unsorted, with(|_| ()), false),
            (&sorted, with(|options| options.device = Some("2".into())), false),
            (&sorted, with(|options| options.from = Some(Span::from_secs(9))), false),
            (&sorted, with(|options| options.repeat = 2.try_into().ok()), false),
        ] {
            let trace = Trace::from_reader("spc", text.as_bytes(), options).unwrap();
            let mut expected = Coverage::default();
            expected.add_all(&Vec::from_iter(trace.requests().unwrap().flatten())).unwrap();
            match trace.take_coverage() {
                Some(kept) => assert!(figures(&kept) == figures(&expected)),
                None => assert!(!must_keep),
            }
        }
    }

    #[test]
    fn a_trace_too_long_to_cache_reads_the_same() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let open = |limit| {
            let options = TraceOptions { repeat: 2.try_into().ok(), ..TraceOptions::default() };
            let recording = Recording::new(Recording::inputs([file.path()]).unwrap(), options);
            Trace::survey(recording.unwrap(), limit).unwrap()
        };
        let read = |trace: &Trace| trace.requests()?.collect::<Result<Vec<_>, _>>();
        let sorted: String = (1..20_000).map(|n| format!("{},{n},512,w,{n}\n", n % 3)).collect();
        for (text, needs_sorting) in [(sorted.clone() + "7,0,512,r,0\n", true), (sorted, false)] {
            std::fs::write(&file, text).unwrap();
            let (cached, uncached) = (open(max_cached_bytes), open(|_| 0));
            assert_eq!((cached.spool.is_some(), uncached.spool.is_some()), (true, needs_sorting));
            assert!(read(&cached).unwrap() == read(&uncached).unwrap());
        }

        let uncached = open(|_| 0);
        std::fs::write(&file, "0,0,512,w,0\n").unwrap();
        assert!(read(&uncached).unwrap_err().to_string().ends_with("changed while in use"));
    }
}
