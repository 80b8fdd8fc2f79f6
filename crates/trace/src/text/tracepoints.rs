//! Linux's block tracepoints, in the text of ftrace, `trace-cmd report` and `perf script`.
//!
//! A line is a task and a CPU in any of many styles, then `TIME: EVENT: PAYLOAD`. perf puts the
//! subsystem before the event's name, and perhaps a period before that.

use memchr::memmem;

use super::blkparse::{Blkparse, command, sectors};
use super::fields::words;
use super::number::{fault, time_field};
use super::{LOST_EVENTS, LineParser, Sample};
use crate::block::{DeviceNumber, Step};
use crate::error::quoted;
use crate::reader::{Fault, ReadLog};
use crate::{Action, Format, Request};

#[derive(Debug, Clone)]
pub(crate) struct Tracepoints {
    pub(crate) format: Format,
    action: Action,
    /// Whether the first block event came from the `blk` tracer. It and the tracepoints may both
    /// be on, and then show every request twice.
    blk_tracer: Option<bool>,
}

/// A line that has a time.
struct Event<'a, W> {
    /// The time's digits, and their unit in nanoseconds.
    time: (&'a [u8], u64),
    /// The event's name with its colon, or the `blk` tracer's device.
    name: &'a [u8],
    payload: W,
}

/// The digits and the unit of `12.345678:`, or of `345678us+:` in the latency format.
fn timestamp(word: &[u8]) -> Option<(&[u8], u64)> {
    let len = word.iter().take_while(|byte| byte.is_ascii_digit() || **byte == b'.').count();
    match word.split_at(len) {
        (number @ [_, _, _, ..], b":") if number.contains(&b'.') => Some((number, 1_000_000_000)),
        (number @ [_, ..], [b'u', b's'] | [b'u', b's', _, b':']) => Some((number, 1000)),
        _ => None,
    }
}

fn event(line: &[u8]) -> Option<Event<'_, impl Iterator<Item = &[u8]>>> {
    let mut words = words(line);
    let time = words.find_map(timestamp)?;
    let name = words.find(|word| *word != b":" && !word.iter().all(u8::is_ascii_digit))?;
    Some(Event { time, name, payload: words })
}

const STEPS: [(&[u8], Step); 5] = [
    (b"block_rq_issue:", Step::At(Action::Issue)),
    (b"block_rq_complete:", Step::At(Action::Complete)),
    (b"block_bio_queue:", Step::At(Action::Queue)),
    (b"block_bio_complete:", Step::At(Action::Complete)),
    (b"block_rq_requeue:", Step::Requeue),
];

fn step(name: &[u8]) -> Option<Step> {
    let (subsystem, rest) = name.split_at_checked("block:".len())?;
    let name = if subsystem.eq_ignore_ascii_case(b"block:") { rest } else { name };
    STEPS.iter().find(|(known, _)| name.eq_ignore_ascii_case(known)).map(|&(_, step)| step)
}

/// Whether `line` belongs to a call stack, as ftrace or perf prints it.
fn is_frame(line: &[u8]) -> bool {
    let mut words = words(line);
    let first = words.next().unwrap_or_default();
    first == b"=>" || first.iter().all(u8::is_ascii_hexdigit) && line.ends_with(b")")
}

impl Tracepoints {
    pub(crate) fn new(format: Format, action: Action) -> Self {
        Self { format, action, blk_tracer: None }
    }

    /// The format, if the sample has a block event, or is mostly other events that may hide one.
    pub(crate) fn recognise(sample: &Sample) -> Option<Format> {
        let (mut lines, mut events, mut block, mut subsystems) = (0, 0, false, false);
        for line in &sample.lines {
            let Some(Event { name, .. }) = event(line) else {
                lines += usize::from(!is_frame(line));
                continue;
            };
            let on_cpu = |word: &[u8]| matches!(word, [b'[', b'0'..=b'9', .., b']']);
            let named = name.ends_with(b":") || DeviceNumber::parse(name).is_some();
            (lines, events) = (lines + 1, events + usize::from(named && words(line).any(on_cpu)));
            block |= step(name).is_some();
            subsystems |= name[..name.len() - 1].contains(&b':');
        }
        let format = if subsystems { Format::Perf } else { Format::Ftrace };
        (block || events * 2 > lines).then_some(format)
    }

    fn is_chosen(&mut self, blk_tracer: bool, log: &mut ReadLog) -> bool {
        let chosen = *self.blk_tracer.get_or_insert(blk_tracer) == blk_tracer;
        if !chosen {
            log.note("the blk tracer and block events are both on; lines of the later, left out");
        }
        chosen
    }
}

impl LineParser for Tracepoints {
    fn parse(
        &mut self,
        line: &[u8],
        batch: &mut Vec<Request>,
        log: &mut ReadLog,
    ) -> Result<(), Fault> {
        let Some(Event { time: (time, unit), name, mut payload }) = event(line) else {
            let has = |text: &[u8]| memmem::find(line, text).is_some();
            if STEPS.iter().any(|(name, _)| has(name)) {
                return Err(format!("{} has no time in seconds before its event", quoted(line)));
            } else if has(b"LOST") || has(b"DROPPED") {
                log.note(LOST_EVENTS);
            } else if !is_frame(line) && !line.starts_with(b"cpus=") {
                log.note("lines that are no events, passed over");
            }
            return Ok(());
        };
        let nanos = || time_field("time", Some(time), unit);
        if let Some(step) = step(name) {
            if !self.is_chosen(false, log) {
                return Ok(());
            }
            let word = payload.next().unwrap_or_default();
            let device = DeviceNumber::parse(word)
                .ok_or_else(|| fault("device", word, "is not major,minor"))?;
            step.take(device, self.action, log, |volume, log| {
                let command = command(payload.next().unwrap_or_default())?;
                // A byte count and a SCSI command may come first, and a process name always follows.
                let range = || {
                    let sector = payload.by_ref().take_while(|word| *word != b"+").last();
                    match (payload.next(), payload.next()) {
                        (count, Some(_)) => sectors(sector, count),
                        _ => Err(format!("{} lacks `sector + count [process]`", quoted(line))),
                    }
                };
                command.push(nanos()?, volume, range, batch, log)
            })
        } else if let Some(device) = DeviceNumber::parse(name)
            && self.is_chosen(true, log)
        {
            Blkparse(self.action).event(line, device, nanos, payload, batch, log)
        } else {
            if name.starts_with(b"PERF_RECORD_LOST") {
                log.note(LOST_EVENTS);
            }
            Ok(())
        }
    }
}
