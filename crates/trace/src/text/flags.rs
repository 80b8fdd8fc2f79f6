//! How a table's operation column is read.

use std::collections::{BTreeMap, BTreeSet};

use tierstack_core::Op;

use super::number::{Mark, integer};
use crate::TraceOptions;
use crate::block::Command;
use crate::error::quoted;

/// How many values of an operation column are remembered, for speed and for warnings.
pub(super) const MAX_VALUES: usize = 32;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Flags {
    /// `R`, `Write`, `flush` and the like, and Linux's RWBS strings.
    Words,
    /// Hexadecimal flags, whose lowest bit is set for this operation.
    LowBit(Op),
    /// 1 for this operation, 0 for the other.
    One(Op),
    /// SCSI operation codes in hexadecimal.
    Scsi,
    /// The user's values for a write.
    Write(WriteFlag),
}

const WORDS: &[(&[&str], Op)] = &[
    (&["write", "w", "ws"], Op::Write),
    (&["read", "r", "rs", "ra"], Op::Read),
    (&["trim", "discard", "unmap", "t", "d"], Op::Trim),
    (&["flush", "sync", "f"], Op::Flush),
];

fn word(text: &[u8]) -> Option<Op> {
    let matches = |word: &&str| text.eq_ignore_ascii_case(word.as_bytes());
    WORDS.iter().find(|(words, _)| words.iter().any(matches)).map(|&(_, op)| op)
}

fn word_or_rwbs(text: &[u8]) -> Option<Command> {
    word(text).map(Command::from).or_else(|| Command::strict_rwbs(text))
}

fn number(text: &[u8]) -> Option<u64> {
    integer(text, Mark::Point).ok().or(integer(text, Mark::Comma).ok())
}

impl Flags {
    /// The reading that `--write-flag` asks for.
    pub(super) fn given(flag: &str) -> Self {
        match integer(flag.trim().as_bytes(), Mark::Point) {
            Ok(0) => Self::One(Op::Read),
            Ok(1) => Self::One(Op::Write),
            _ => Self::Write(WriteFlag::new(flag)),
        }
    }

    pub(super) fn command(&self, text: &[u8]) -> Option<Command> {
        let by_bit = |bit: u64, set: Op| match (bit, set) {
            (1, _) => Some(set.into()),
            (0, Op::Read) => Some(Op::Write.into()),
            (0, _) => Some(Op::Read.into()),
            _ => None,
        };
        let hex = || {
            let bare = || u64::from_str_radix(str::from_utf8(text).ok()?, 16).ok();
            bare().or_else(|| number(text))
        };
        match self {
            Self::Words => word_or_rwbs(text),
            Self::LowBit(set) => by_bit(hex()? & 1, *set),
            Self::One(set) => by_bit(number(text)?, *set),
            Self::Scsi => Some(Command::scsi(hex()?.try_into().ok()?)),
            Self::Write(flag) => Some(flag.read(text)?.0),
        }
    }

    /// The operation, if `text` stands for one plain request.
    pub(super) fn op(&self, text: &[u8]) -> Option<Op> {
        self.command(text)?.plain()
    }

    /// The end of the message for a value that [`command`](Self::command) refuses.
    pub(super) fn complaint(&self) -> &'static str {
        match self {
            Self::Words => "is not read, write, trim or flush; --write-flag names a write's value",
            Self::LowBit(_) => "is not hexadecimal",
            Self::One(_) => "is neither 0 nor 1",
            Self::Scsi => "is not a SCSI operation code in hexadecimal",
            Self::Write(_) => "is neither the --write-flag nor its opposite",
        }
    }
}

/// The values that mean a write, other than a lone 0 or 1.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct WriteFlag {
    values: Vec<(String, Option<u64>)>,
    /// Whether they mean a write anyway, which shows that the column uses the usual words.
    usual: bool,
}

/// How a value got its meaning.
#[derive(Clone, Copy)]
enum Basis {
    /// It is the flag's value with this index.
    Flag(usize),
    Word,
    Guess,
}

impl WriteFlag {
    fn new(flag: &str) -> Self {
        let values = flag.split(',').map(str::trim);
        let is_write =
            |value: &str| word_or_rwbs(value.as_bytes()).is_some_and(|command| command.writes());
        let usual = values.clone().all(is_write);
        Self { values: values.map(|v| (v.into(), number(v.as_bytes()))).collect(), usual }
    }

    fn read(&self, text: &[u8]) -> Option<(Command, Basis)> {
        let value = number(text);
        let is_flag = |(flag, number): &(String, Option<u64>)| {
            text.eq_ignore_ascii_case(flag.as_bytes()) || number.is_some() && *number == value
        };
        let usual = word_or_rwbs(text).filter(|_| self.usual);
        if let Some(index) = self.values.iter().position(is_flag) {
            Some((usual.unwrap_or(Op::Write.into()), Basis::Flag(index)))
        } else if let Some(command) = usual {
            Some((command, Basis::Word))
        } else if self.values.iter().all(|(_, number)| number.is_some()) {
            value.map(|_| (Op::Read.into(), Basis::Guess))
        } else {
            // Among other words an initial may stand for anything, as `F` beside `T` for false.
            let boolean = self.values.iter().any(|(flag, _)| flag.eq_ignore_ascii_case("t"));
            match word(text) {
                Some(op @ (Op::Read | Op::Write)) => Some((op.into(), Basis::Word)),
                Some(op) if text.len() > 1 => Some((op.into(), Basis::Word)),
                Some(op) if !boolean => Some((op.into(), Basis::Guess)),
                _ => (!text.is_empty()).then_some((Op::Read.into(), Basis::Guess)),
            }
        }
    }
}

/// What a pass has met in an operation column that is read by a [`WriteFlag`].
#[derive(Default)]
pub(crate) struct FlagValues {
    matched: BTreeSet<usize>,
    /// By the name of the operation that they were taken for.
    guessed: BTreeMap<&'static str, BTreeSet<Vec<u8>>>,
}

impl FlagValues {
    pub(super) fn add(&mut self, flag: &WriteFlag, text: &[u8]) {
        match flag.read(text).map(|(command, basis)| (command.plain(), basis)) {
            Some((_, Basis::Flag(index))) => _ = self.matched.insert(index),
            Some((Some(op), Basis::Guess)) => {
                let values = self.guessed.entry(op.name()).or_default();
                if values.len() <= MAX_VALUES && !values.contains(text) {
                    values.insert(text.into());
                }
            }
            _ => {}
        }
    }

    /// The warnings about `--write-flag`, or what is wrong with it if the whole trace shows that.
    pub(crate) fn review(
        &self,
        options: &TraceOptions,
        read_whole: bool,
    ) -> Result<Vec<String>, String> {
        let Some(Flags::Write(flag)) = options.write_flag.as_deref().map(Flags::given) else {
            return Ok(Vec::new());
        };
        let list = |(op, values): (&&str, &BTreeSet<Vec<u8>>)| {
            let listed: Vec<_> = values.iter().take(MAX_VALUES).map(quoted).collect();
            let more = if values.len() > MAX_VALUES { " and more" } else { "" };
            let plural = if op.ends_with('h') { "es" } else { "s" };
            format!("values taken as {op}{plural}: {}{more}", listed.join(", "))
        };
        let mut findings: Vec<_> = self.guessed.iter().map(list).collect();
        let unmatched = flag.values.iter().enumerate().filter(|(at, _)| !self.matched.contains(at));
        let unmatched: Vec<_> = unmatched.map(|(_, (value, _))| quoted(value)).collect();
        if !unmatched.is_empty() {
            // A trace of the usual words that has no writes is read rightly all the same.
            let harmless = flag.usual && findings.is_empty();
            findings.insert(0, format!("--write-flag {} matches nothing", unmatched.join(", ")));
            if read_whole && !harmless {
                return Err(findings.join("; "));
            }
        }
        Ok(findings)
    }
}
