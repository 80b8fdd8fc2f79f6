//! Fits a layout to a file's first lines: separator, heading, column order and decimal mark.

use std::cmp::Reverse;

use super::fields::{Row, Separator, filled_len};
use super::header::{self, named};
use super::layout::{Field, TableFormat, US};
use super::number::{Mark, integer, is_number};
use super::table::{Shape, Table};
use super::{LineParser, Sample, typical};
use crate::Format;
use crate::error::quoted;
use crate::options::Role;
use crate::reader::{Fault, ReadLog};

/// A table, and how well it reads a sample.
pub(crate) struct Fit {
    pub(crate) table: Table,
    /// The sampled lines that it reads, and that it refuses.
    pub(crate) good: usize,
    pub(crate) bad: usize,
    /// Whether the header and the values set this format apart from others of its shape.
    pub(crate) typical: bool,
    /// How many sampled lines have the right number of fields.
    well_split: usize,
    /// What rules the format out, or is wrong with the first such line that it refuses.
    pub(crate) objection: Option<Fault>,
}

impl Fit {
    /// The fit with the separator that reads most lines, or the name of a column that the header
    /// should have and lacks.
    pub(crate) fn best(layout: &TableFormat, sample: &Sample) -> Result<Self, Fault> {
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

    /// Whether any sampled line has the table's number of fields.
    pub(crate) fn has_rows(&self) -> bool {
        self.well_split > 0
    }

    /// Fails with the number of named columns that were found, and a message.
    fn with(
        layout: &TableFormat,
        separator: Separator,
        sample: &Sample,
    ) -> Result<Self, (usize, Fault)> {
        let rows: Vec<Row> = sample.lines.iter().map(|line| separator.row(line)).collect();
        let heading = rows.iter().position(|row| is_data(row, separator)).unwrap_or(rows.len());
        let (titles, data) = rows.split_at(heading);
        let width = data.first().map(filled_len);
        let comments = sample.comments_before(heading);
        let comments: Vec<_> =
            comments.filter_map(|text| header::in_comment(text, width?)).collect();
        let header =
            comments.iter().chain(titles).max_by_key(|row| named(layout, row).flatten().count());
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
            heading: sample.lines[..heading].to_vec(),
            start: None,
        };
        let table = Table::new(with_time_unit(layout, &shape, data), shape);
        let mut fit =
            Self { table, good: 0, bad: 0, typical: false, well_split: 0, objection: None };
        let readings = fit.try_out(&sample.lines[heading..], data);
        fit.table.shape.start = readings.first().map(|(_, request)| request.time);

        // Four plain words are not enough to tell blkreplay's header from anyone's.
        let names_format = by_header
            && (layout.format != Format::Blkreplay
                || header.is_some_and(|row| row.iter().any(|cell| cell.starts_with(b"replay_"))));
        if names_format {
            fit.typical = fit.good > 0 || fit.bad == 0;
            return Ok(fit);
        }
        let marked =
            readings.iter().filter(|reading| typical::has_marks(layout, separator, reading));
        // Nearly any small number is some SCSI command, so the rows left out count against it.
        let judged = if layout.format == Format::CloudPhysics { data.len() } else { fit.good };
        if marked.count() * 2 > judged {
            let titles = titles.iter().map(|row| (row, separator == Separator::Blanks));
            let mut headers = titles.chain(comments.iter().map(|row| (row, true)));
            let foreign = headers.find(|(row, could_be_prose)| {
                header::is_header(row, width.unwrap_or(0), *could_be_prose)
                    && !header::agrees(layout, row)
            });
            // Five columns between spaces are never accepted unasked, so any names may head them.
            let doubt = match foreign
                .filter(|_| !layout.format.is_five_column() || separator != Separator::Blanks)
            {
                Some((row, _)) => Some(format!(
                    "the header would be `{}`, not {}",
                    layout.names.join(","),
                    quoted(row.join(&b','))
                )),
                None => typical::doubt(layout, &readings).map(Into::into),
            };
            fit.typical = doubt.is_none() && fit.good >= fit.bad;
            fit.objection = doubt.or(fit.objection);
        }
        Ok(fit)
    }

    /// Counts the `lines` that the table reads and refuses, and returns those that it reads.
    fn try_out<'a>(&mut self, lines: &[Vec<u8>], rows: &'a [Row<'a>]) -> Vec<typical::Reading<'a>> {
        let (mut trial, mut log, mut batch) = (self.table.clone(), ReadLog::default(), Vec::new());
        let mut readings = Vec::new();
        for (line, row) in lines.iter().zip(rows) {
            let well_split = row.len() == trial.shape.roles.len();
            self.well_split += usize::from(well_split);
            if let Err(fault) = trial.parse(line, &mut batch, &mut log) {
                self.bad += 1;
                self.objection = self.objection.take().or(well_split.then_some(fault));
            }
            readings.extend(batch.drain(..).next_back().map(|request| (row, request)));
        }
        self.good = readings.len();
        readings
    }
}

/// libCacheSim has published CloudPhysics' times since boot in microseconds and in seconds.
fn with_time_unit(layout: &TableFormat, shape: &Shape, data: &[Row]) -> TableFormat {
    let first = || {
        let column = shape.roles.iter().position(|&role| role == Role::Time)?;
        integer(data.first()?.get(column)?, shape.mark).ok()
    };
    let mut layout = layout.clone();
    if layout.format == Format::CloudPhysics && !layout.time_unit_given && first() >= Some(1 << 32)
    {
        layout.time_unit = US;
    }
    layout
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

/// The role of each column, and whether the header's names decided that.
fn place(
    layout: &TableFormat,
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
