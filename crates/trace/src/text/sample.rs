//! The start of a text file, by which its format and punctuation are judged.

use super::fields::words;
use super::{LineParser, Lines, is_comment, is_empty_row};
use crate::TraceError;
use crate::error::quoted;
use crate::input::Input;
use crate::reader::{Fault, ReadLog};

/// How many lines are looked at, and how many comments.
const LINES: usize = 200;

#[derive(Default)]
pub(crate) struct Sample {
    /// The first lines that are neither blank nor comments.
    pub(crate) lines: Vec<Vec<u8>>,
    /// The comments among them, each with the number of `lines` before it.
    comments: Vec<(usize, Vec<u8>)>,
}

impl Sample {
    pub(crate) fn of(input: &Input) -> Result<Self, TraceError> {
        let (mut lines, mut log) = (Lines::new(input)?, ReadLog::default());
        let mut sample = Self::default();
        while sample.lines.len() < LINES
            && let Some(line) = lines.next(&mut log)?
        {
            if is_comment(line) {
                // A header is the last of the comments before the records.
                if sample.lines.is_empty() && sample.comments.len() == LINES {
                    sample.comments.drain(..LINES / 2);
                }
                if sample.comments.len() < LINES {
                    sample.comments.push((sample.lines.len(), line.into()));
                }
            } else if !is_empty_row(line) {
                sample.lines.push(line.into());
            }
        }
        Ok(sample)
    }

    /// The comments that come before the line at `index`, without their marks. A `#` that stands
    /// alone in a field is the name of a column.
    pub(super) fn comments_before(&self, index: usize) -> impl Iterator<Item = &[u8]> {
        self.comments.iter().take_while(move |(at, _)| *at <= index).map(|(_, comment)| {
            let marks = comment.iter().take_while(|byte| b"#%/".contains(byte)).count();
            match &comment[marks..] {
                [b'\t' | b',' | b';' | b'|', ..] => &comment[..],
                text => text.trim_ascii_start(),
            }
        })
    }

    /// The lines before the first that starts with a number, and the rest.
    pub(super) fn titles_and_records(&self) -> (&[Vec<u8>], &[Vec<u8>]) {
        let is_title = |line: &&Vec<u8>| {
            !matches!(line[..], [b'0'..=b'9', ..] | [b'"' | b'-', b'0'..=b'9', ..])
        };
        self.lines.split_at(self.lines.iter().take_while(is_title).count())
    }

    /// What rules out a format that has no header or mark: a line that its `parser` refuses, or a
    /// title that is too short to be prose and is not `allowed`.
    pub(super) fn misfit(
        &self,
        mut parser: impl LineParser,
        allowed: impl Fn(&[u8]) -> bool,
        skip_bad: bool,
    ) -> Option<Fault> {
        let (titles, records) = self.titles_and_records();
        let is_prose = |line: &[u8]| words(line).filter(|word| !word.ends_with(b",")).count() >= 4;
        if let Some(header) = titles.iter().find(|line| !is_prose(line) && !allowed(line)) {
            return Some(format!("there would be no header {}", quoted(header)));
        }
        let (mut batch, mut log) = (Vec::new(), ReadLog::default());
        let faults =
            records.iter().filter_map(|line| parser.parse(line, &mut batch, &mut log).err());
        let faults: Vec<_> = faults.collect();
        let tolerated = if skip_bad { records.len() / 2 } else { 0 };
        (faults.len() > tolerated).then(|| faults[0].clone())
    }
}
