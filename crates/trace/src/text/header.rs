//! Header rows: which line is one, and what it says about a table's format.

use super::fields::{Row, Separator, filled_len};
use super::layout::TableFormat;
use super::number::is_number;
use crate::Format;
use crate::options::Role;

/// Parts of the names that people give to the columns of a trace.
const COLUMN_WORDS: &str =
    "time stamp lba lbn sector block offset addr size len byte op type dev disk";

fn letters(name: &[u8]) -> impl Iterator<Item = u8> {
    let kept = name.iter().filter(|byte| byte.is_ascii_alphanumeric() || !byte.is_ascii());
    kept.map(u8::to_ascii_lowercase)
}

/// Whether `cell` is `name`, whatever its case and punctuation.
pub(super) fn is_named(cell: &[u8], name: &str) -> bool {
    letters(cell).eq(letters(name.as_bytes()))
}

/// Where `header` has each of the layout's fields.
pub(super) fn named<'a>(
    layout: &'a TableFormat,
    header: &'a Row,
) -> impl Iterator<Item = Option<usize>> + 'a {
    layout.fields.iter().map(|field| {
        let numbered = layout.format == Format::Csv && field.index.is_some();
        header.iter().position(|cell| !numbered && is_named(cell, &field.name))
    })
}

/// The cells of a comment, if it has one for each of `width` columns. It may start with a label
/// such as `Columns:`, and may be parted otherwise than the records.
pub(super) fn in_comment(comment: &[u8], width: usize) -> Option<Row<'_>> {
    let label = comment.iter().take_while(|byte| byte.is_ascii_alphabetic() || **byte == b' ');
    let text = comment[label.count()..].strip_prefix(b":").unwrap_or(comment);
    // With spaces between cells, `Duration (s)` would count as two.
    let is_unit = |cell: &&[u8]| matches!(cell, [b'(' | b'[', ..]);
    let mut rows = Separator::ALL.iter().rev().map(|separator| separator.row(text));
    rows.find(|row| filled_len(row) == width && !row.iter().any(is_unit))
}

/// Whether `row` names the columns of a table of `width`, and is not a title or a remark.
pub(super) fn is_header(row: &Row, width: usize, could_be_prose: bool) -> bool {
    let is_column = |cell: &&&[u8]| {
        let name: Vec<_> = letters(cell).collect();
        COLUMN_WORDS.split(' ').any(|word| memchr::memmem::find(&name, word.as_bytes()).is_some())
    };
    let columns = row.iter().filter(is_column).count();
    let mut filled = row.iter().filter(|cell| !cell.is_empty());
    let wide = match (could_be_prose, filled.clone().count()) {
        (true, count) => count == width && columns >= 3,
        (false, count) => count >= width || count >= 3 && columns >= 3,
    };
    wide && !filled.any(|cell| is_number(cell))
}

/// Whether `header` has the format's columns in the format's order, under names that cannot mean
/// another unit or polarity.
pub(super) fn agrees(layout: &TableFormat, header: &Row) -> bool {
    layout.fields.iter().all(|field| {
        // MSR's values identify it, so its names may be freer.
        let aliases = match (layout.format, field.role) {
            (Format::Blkreplay, Role::Time) => "orig_start",
            (_, Role::Time) => "time timestamp ts",
            (_, Role::Op) => "op opcode operation type io_type rw",
            (Format::Msr, Role::Host) => "host server",
            (Format::Msr, Role::Device) => "disk disk_id disk_no disk_num device dev volume",
            (Format::Msr, Role::Size) => "length len bytes io_size",
            _ => "",
        };
        let mut names = aliases.split_terminator(' ').chain([&*field.name]);
        let cell = field.index.and_then(|index| header.get(index));
        cell.is_some_and(|cell| names.any(|name| is_named(cell, name)))
    })
}
