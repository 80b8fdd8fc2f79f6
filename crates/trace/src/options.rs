//! How to read a trace, and which part of it.

use std::num::NonZeroU32;
use std::str::FromStr;

use tierstack_core::{Size, Span};

use crate::error::{choose, quoted};
use crate::text::TableFormat;
use crate::{Format, TraceError};

/// The options of [`Trace::open`](crate::Trace::open). Each is named after its command-line
/// option, and each field's type parses from that option's text.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct TraceOptions {
    /// The format; by default it is recognised from the content.
    pub format: Option<Format>,
    /// Reads any table through this mapping. Implies [`Format::Csv`].
    pub columns: Option<Columns>,
    /// What 1 means in a table's time column, in place of the format's own unit.
    pub time_unit: Option<TimeUnit>,
    /// What 1 means in a table's address column, a list of blocks or an oracleGeneral id.
    pub address_unit: Option<Size>,
    /// What 1 means in a table's size column, or the size of each read in a list of blocks.
    pub size_unit: Option<Size>,
    /// The values in a table's operation column that mean a write, with commas between them.
    pub write_flag: Option<String>,
    /// Which event of a Linux block trace counts as the request; by default `D`.
    pub action: Option<Action>,
    /// Keeps only the volume of this name, as [`TraceStats`](crate::TraceStats) lists it.
    pub device: Option<String>,
    /// Keeps only requests at least this long after the first.
    pub from: Option<Span>,
    /// Keeps only requests less than this long after the first.
    pub until: Option<Span>,
    /// Plays the selection this many times, one after the other.
    pub repeat: Option<NonZeroU32>,
    /// Counts malformed records in a warning instead of stopping at the first.
    pub skip_bad: bool,
    /// Keeps the zone commands of a Linux block trace, for a zoned device. Otherwise an append is a
    /// write, and the others are left out.
    pub zones: bool,
    /// Has opening work out what a replay would otherwise make a pass for. It changes no result.
    #[doc(hidden)]
    pub is_for_replay: bool,
}

impl TraceOptions {
    /// The default options, with the format given.
    pub fn for_format(format: Format) -> Self {
        Self { format: Some(format), ..Self::default() }
    }

    /// Refuses values that no trace could satisfy.
    pub(crate) fn check(&self) -> Result<(), TraceError> {
        let mapped = self.columns.is_some();
        let problem = if [self.address_unit, self.size_unit].contains(&Some(Size(0))) {
            "--address-unit and --size-unit must be at least 1B"
        } else if self.until.is_some_and(|until| until <= self.from.unwrap_or_default()) {
            "--until must be later than --from"
        } else if self.format.is_some_and(|format| (format == Format::Csv) != mapped) {
            "--format csv and --columns go together, as in --columns time=1,op=2,offset=3,size=4"
        } else if self.columns.as_ref().is_some_and(|columns| columns.has(Role::Time))
            && self.time_unit.is_none()
        {
            "--columns names a time column, so --time-unit must give its unit (s, ms, us, ns)"
        } else {
            return Ok(());
        };
        Err(TraceError::Invalid(problem.into()))
    }

    /// Refuses options that `format` would ignore.
    pub(crate) fn check_for(&self, format: Format) -> Result<(), TraceError> {
        let fixed = TableFormat::of(format, self).is_none();
        let (list, objects) = (format == Format::Blocks, format == Format::OracleGeneral);
        let ignored = [
            ("--time-unit", fixed && self.time_unit.is_some()),
            ("--address-unit", fixed && !list && !objects && self.address_unit.is_some()),
            ("--size-unit", fixed && !list && self.size_unit.is_some()),
            ("--write-flag", fixed && self.write_flag.is_some()),
            ("--action", !format.has_events() && self.action.is_some()),
        ];
        match ignored.iter().find(|(_, ignored)| *ignored) {
            Some((option, _)) => {
                Err(TraceError::Invalid(format!("{option} does not apply to {format} traces")))
            }
            None => Ok(()),
        }
    }
}

/// The unit of a time column: `s`, `ms`, `us`, `ns`, or a multiple such as `100ns`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TimeUnit(Span);

impl TimeUnit {
    /// The length of one unit, which is above zero.
    pub const fn span(self) -> Span {
        self.0
    }
}

impl FromStr for TimeUnit {
    type Err = TraceError;

    fn from_str(text: &str) -> Result<Self, TraceError> {
        let one = if text.trim().starts_with(char::is_alphabetic) { "1" } else { "" };
        match format!("{one}{text}").parse() {
            Ok(span) if span > Span::ZERO => Ok(Self(span)),
            _ => Err(TraceError::Invalid(format!(
                "{} is not a time unit such as s, ms, us, ns or 100ns",
                quoted(text)
            ))),
        }
    }
}

/// The step in a request's life that a Linux block trace is read at.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// `D`: sent to the device, after merging and scheduling.
    #[default]
    Issue,
    /// `Q`: handed to the block layer.
    Queue,
    /// `C`: completed by the device.
    Complete,
}

impl Action {
    pub(crate) fn letter(self) -> char {
        match self {
            Self::Issue => 'D',
            Self::Queue => 'Q',
            Self::Complete => 'C',
        }
    }
}

impl FromStr for Action {
    type Err = TraceError;

    fn from_str(text: &str) -> Result<Self, TraceError> {
        let (d, q, c) = (Self::Issue, Self::Queue, Self::Complete);
        let names = [("D", d), ("Q", q), ("C", c), ("issue", d), ("queue", q), ("complete", c)];
        choose("action", text, &names)
    }
}

/// What a column of a table holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Time,
    Op,
    Offset,
    Size,
    Device,
    /// The machine that a device belongs to.
    Host,
    Unused,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Column {
    /// Counted from zero.
    Index(usize),
    Named(String),
}

/// Where a table keeps each part of a request, as in `time=1,op=Type,offset=LBA,size=5`.
///
/// A column is given by its number, counted from one, or by its name in the header row. `op`,
/// `offset` and `size` are required; `time` and `device` are optional.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Columns(pub(crate) Vec<(Role, Column)>);

impl Columns {
    pub(crate) fn has(&self, role: Role) -> bool {
        self.0.iter().any(|(given, _)| *given == role)
    }
}

impl FromStr for Columns {
    type Err = TraceError;

    fn from_str(text: &str) -> Result<Self, TraceError> {
        const ROLES: [(&str, Role); 5] = [
            ("op", Role::Op),
            ("offset", Role::Offset),
            ("size", Role::Size),
            ("time", Role::Time),
            ("device", Role::Device),
        ];
        let fail = |problem: String| {
            TraceError::Invalid(format!(
                "{problem}; expected a list such as time=1,op=2,offset=LBA,size=4"
            ))
        };
        let mut columns = Self(Vec::new());
        for pair in text.split(',') {
            let (key, value) =
                pair.split_once('=').ok_or_else(|| fail(format!("{} has no `=`", quoted(pair))))?;
            let role = choose("column role", key, &ROLES)?;
            let column = match value.trim().parse::<usize>() {
                Ok(number @ 1..=4096) => Column::Index(number - 1),
                Err(_) if !value.trim().is_empty() => Column::Named(value.trim().into()),
                _ => return Err(fail(format!("{} is no column from 1 to 4096", quoted(pair)))),
            };
            if columns.has(role) || columns.0.iter().any(|(_, given)| *given == column) {
                return Err(fail(format!("{} repeats a role or a column", quoted(pair))));
            }
            columns.0.push((role, column));
        }
        match ROLES[..3].iter().find(|(_, role)| !columns.has(*role)) {
            Some((name, _)) => Err(fail(format!("no column is given for `{name}`"))),
            None => Ok(columns),
        }
    }
}
