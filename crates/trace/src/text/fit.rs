//! Fits a layout to a file's first lines: separator, heading, column order and decimal mark.

use std::cmp::Reverse;

use super::LineParser;
use super::fields::{Separator, split};
use super::layout::{Field, Layout};
use super::number::{Mark, integer, is_number, time};
use super::table::{Shape, Table};
use crate::options::Role;
use crate::reader::{Fault, ReadLog};
use crate::{Format, Request};

type Row<'a> = Vec<&'a [u8]>;

/// A table, and how well it reads a sample.
pub(crate) struct Fit {
    pub(crate) table: Table,
    /// The sampled lines that it reads, and that it refuses.
    pub(crate) good: usize,
    pub(crate) bad: usize,
    /// Whether most lines show what sets this format apart from others of its shape.
    pub(crate) typical: bool,
    /// How many sampled lines have the right number of fields.
    well_split: usize,
    /// What is wrong with the first such line that it refuses.
    pub(crate) objection: Option<Fault>,
}

impl Fit {
    /// The fit with the separator that reads most lines, or the name of a column that the header
    /// should have and lacks.
    pub(crate) fn best(layout: &Layout, sample: &[Vec<u8>]) -> Result<Self, Fault> {
        let fits = Separator::ALL.map(|separator| Self::with(layout, separator, sample));
        let rank = |fit: &Result<Self, (usize, Fault)>| match fit {
            Ok(fit) => (
                fit.good,
                usize::MAX * usize::from(fit.by_header()),
                fit.well_split,
                fit.good + fit.bad,
            ),
            Err((found, _)) => (0, *found, 0, 0),
        };
        let [first, rest @ ..] = fits;
        let best =
            rest.into_iter().fold(first, |a, b| std::cmp::min_by_key(a, b, |f| Reverse(rank(f))));
        best.map_err(|(_, fault)| fault)
    }

    /// Whether a header row names all of the format's columns.
    pub(crate) fn by_header(&self) -> bool {
        self.table.shape.by_header
    }

    /// Fails with the number of named columns that were found, and a message.
    fn with(
        layout: &Layout,
        separator: Separator,
        sample: &[Vec<u8>],
    ) -> Result<Self, (usize, Fault)> {
        let rows: Vec<Row> = sample.iter().map(|line| row(line, separator)).collect();
        let heading = rows.iter().position(|row| is_data(row, separator)).unwrap_or(rows.len());
        let (titles, data) = rows.split_at(heading);
        let width = data.first().map(|row| filled_len(row));
        let header = titles.iter().max_by_key(|row| named(layout, row).flatten().count());
        let header = header.filter(|row| width.is_none_or(|width| row.len() >= width));
        let (roles, by_header) = place(layout, header, data)?;

        let numeric = |row: &Row| -> Vec<Mark> {
            let cells = row.iter().zip(&roles);
            let used =
                cells.filter(|(_, role)| matches!(role, Role::Time | Role::Offset | Role::Size));
            used.map(|(cell, _)| Mark::shown_by(cell)).collect()
        };
        let mark = data.iter().flat_map(numeric).find(|&mark| mark != Mark::Unknown);
        let shape = Shape {
            separator,
            mark: mark.unwrap_or(Mark::Unknown),
            roles,
            by_header,
            heading: sample[..heading].to_vec(),
        };
        let table = Table::new(layout.clone(), shape);

        let (mut trial, mut log, mut batch) = (table.clone(), ReadLog::default(), Vec::new());
        let mut fit =
            Self { table, good: 0, bad: 0, typical: by_header, well_split: 0, objection: None };
        let mut typical = 0;
        for (line, row) in sample[heading..].iter().zip(data) {
            batch.clear();
            let well_split = row.len() == trial.shape.roles.len();
            fit.well_split += usize::from(well_split);
            match (trial.parse(line, &mut batch, &mut log), batch.first()) {
                (Ok(()), Some(request)) => {
                    fit.good += 1;
                    typical +=
                        usize::from(!by_header && is_typical(layout, separator, row, request));
                }
                (outcome, _) => {
                    fit.bad += 1;
                    fit.objection = fit.objection.or(outcome.err().filter(|_| well_split));
                }
            }
        }
        fit.typical |= typical * 2 > fit.good;
        Ok(fit)
    }
}

fn row(line: &[u8], separator: Separator) -> Row<'_> {
    let mut fields = Vec::new();
    split(line, separator, &mut fields);
    fields.into_iter().map(|field| &line[field]).collect()
}

/// The number of fields up to the last that is not empty.
fn filled_len(row: &Row) -> usize {
    row.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
}

/// Tells a record, even a damaged one, from a title or a header.
fn is_data(row: &Row, separator: Separator) -> bool {
    let numbers = row.iter().filter(|cell| is_number(cell) && !cell.ends_with(b",")).count();
    let words = row.iter().filter(|cell| !cell.is_empty()).count() - numbers;
    // pandas heads a table that has no names with `0,1,2,...`.
    let mut labels = row.iter().skip_while(|cell| cell.is_empty()).zip(0..);
    let counts_up = numbers >= 5 && labels.all(|(cell, n)| integer(cell, Mark::Point) == Ok(n));
    // Only prose is parted by spaces, so a row of another kind may have more words than numbers.
    let delimited = separator != Separator::Blanks && row.len() >= 3;
    // A line break within a quoted field leaves the start of a record, with its quote open.
    let open_quote = |cell: &&[u8]| cell.starts_with(b"\"") && !cell[1..].contains(&b'"');
    let broken =
        separator != Separator::Blanks && row.len() >= 2 && row.last().is_some_and(open_quote);
    broken || numbers >= 2 && (numbers >= words || delimited) && !counts_up
}

/// Where `header` has each of the layout's fields.
fn named<'a>(layout: &'a Layout, header: &'a Row) -> impl Iterator<Item = Option<usize>> + 'a {
    fn letters(name: &[u8]) -> impl Iterator<Item = u8> {
        let kept = name.iter().filter(|byte| byte.is_ascii_alphanumeric() || !byte.is_ascii());
        kept.map(u8::to_ascii_lowercase)
    }
    layout.fields.iter().map(|field| {
        let numbered = layout.format == Format::Csv && field.index.is_some();
        header.iter().position(|cell| !numbered && letters(cell).eq(letters(field.name.as_bytes())))
    })
}

/// The role of each column, and whether the header's names decided that.
fn place(
    layout: &Layout,
    header: Option<&Row>,
    data: &[Row],
) -> Result<(Vec<Role>, bool), (usize, Fault)> {
    let no_header = Row::new();
    let found: Vec<_> = named(layout, header.unwrap_or(&no_header)).collect();
    let fixed = layout.fields.iter().all(|field| field.index.is_some());
    let by_header = !fixed || found.iter().all(Option::is_some);
    let width = match (by_header, layout.names.len()) {
        (true, _) => header.map_or(0, filled_len),
        (false, 0) => data.first().map_or(0, filled_len),
        (false, width) => width,
    };
    let mut roles = vec![Role::Unused; width];
    for (Field { role, name, index }, &in_header) in layout.fields.iter().zip(&found) {
        let count = found.iter().flatten().count();
        match in_header.filter(|_| by_header).or(*index) {
            Some(index) => {
                roles.resize(roles.len().max(index + 1), Role::Unused);
                if std::mem::replace(&mut roles[index], *role) != Role::Unused {
                    return Err((count, format!("column {} is given two roles", index + 1)));
                }
            }
            None if *role == Role::Device && layout.format == Format::Wpa => {}
            None => return Err((count, format!("no header row has a column called `{name}`"))),
        }
    }
    Ok((roles, by_header))
}

/// What a record must show, beyond being readable, for its format to be recognised.
fn is_typical(layout: &Layout, separator: Separator, row: &Row, request: &Request) -> bool {
    let cell = |index: usize| row.get(index).copied().unwrap_or_default();
    let number = |index| integer(cell(index), Mark::Unknown).ok();
    match layout.format {
        Format::Msr => cell(3).len() > 1 && is_number(cell(2)),
        Format::Spc => cell(3).len() == 1 && number(0).is_some(),
        Format::Alibaba => cell(1).len() == 1 && number(0).is_some() && number(4) >= Some(1 << 49),
        Format::Systor => is_number(cell(1)) && number(3).is_some() && cell(2).len() == 1,
        Format::Diskmon => number(0).is_some() && is_number(cell(2)) && cell(4).len() > 1,
        Format::DisksimValidate => !is_number(cell(1)) && is_number(cell(4)),
        Format::Fiu => number(1).is_some() && row.last().is_some_and(|md5| md5.len() >= 32),
        Format::Nexus5 => {
            number(1).and_then(|sectors| sectors.checked_mul(512)) == Some(request.len)
        }
        Format::Tencent => {
            let seconds = time(cell(0), 1, Mark::Unknown).map_or(0, |stamp| stamp.nanos);
            let could_be_five_column = separator == Separator::Blanks && number(4) <= Some(1);
            (1_000_000_000..4_000_000_000).contains(&seconds) && !could_be_five_column
        }
        Format::Disksim | Format::Ssdsim | Format::Mqsim => number(1).is_some(),
        _ => true,
    }
}
