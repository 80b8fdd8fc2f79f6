//! Splits a line into fields, forgiving what editors and spreadsheets add.

use std::ops::Range;

/// The fields of a line.
pub(super) type Row<'a> = Vec<&'a [u8]>;

/// The number of fields up to the last that is not empty.
pub(super) fn filled_len(row: &Row) -> usize {
    row.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
}

/// What stands between fields.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Separator {
    /// Any run of spaces and tabs.
    Blanks,
    Byte(u8),
}

impl Separator {
    pub(super) const ALL: [Self; 5] =
        [Self::Blanks, Self::Byte(b','), Self::Byte(b';'), Self::Byte(b'\t'), Self::Byte(b'|')];

    pub(super) fn row(self, line: &[u8]) -> Row<'_> {
        let mut fields = Vec::new();
        split(line, self, &mut fields);
        fields.into_iter().map(|field| &line[field]).collect()
    }

    #[inline]
    pub(super) fn matches(self, byte: u8) -> bool {
        match self {
            Self::Blanks => byte == b' ' || byte == b'\t',
            Self::Byte(separator) => byte == separator,
        }
    }
}

/// Spaces, NUL padding, DOS's end-of-file mark, byte-order marks and invisible spaces.
const PADDING: &[&[u8]] = &[
    b" ",
    b"\t",
    b"\r",
    b"\n",
    b"\0",
    b"\x0c",
    b"\x1a",
    "\u{feff}".as_bytes(),
    "\u{a0}".as_bytes(),
    "\u{200b}".as_bytes(),
    b"\xa0",
];

fn trimmed(bytes: &[u8], mut range: Range<usize>) -> Range<usize> {
    while bytes[range.clone()].first().is_some_and(|byte| !byte.is_ascii_graphic())
        && let Some(pad) = PADDING.iter().find(|pad| bytes[range.clone()].starts_with(pad))
    {
        range.start += pad.len();
    }
    while bytes[range.clone()].last().is_some_and(|byte| !byte.is_ascii_graphic())
        && let Some(pad) = PADDING.iter().find(|pad| bytes[range.clone()].ends_with(pad))
    {
        range.end -= pad.len();
    }
    range
}

pub(super) fn trim(bytes: &[u8]) -> &[u8] {
    &bytes[trimmed(bytes, 0..bytes.len())]
}

/// The words of a line of a format that has no quoting.
pub(super) fn words(line: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    line.split(|&byte| Separator::Blanks.matches(byte)).filter_map(|word| match word {
        [] => None,
        [b'!'..=b'~'] | [b'!'..=b'~', .., b'!'..=b'~'] => Some(word),
        _ => Some(trim(word)).filter(|word| !word.is_empty()),
    })
}

/// Replaces `fields` by the places of the fields of `line`, without padding and quotes.
pub(super) fn split(line: &[u8], separator: Separator, fields: &mut Vec<Range<usize>>) {
    fields.clear();
    // A spreadsheet that did not split a row saves all of it in one pair of quotes.
    let (mut at, line) = match line {
        [b'"', inner @ .., b'"'] if !inner.contains(&b'"') => (1, &line[..line.len() - 1]),
        _ => (0, line),
    };
    while at <= line.len() {
        let mut in_quotes = false;
        let len = line[at..].iter().position(|&byte| {
            in_quotes ^= byte == b'"';
            !in_quotes && separator.matches(byte)
        });
        let end = len.map_or(line.len(), |len| at + len);
        let comment = line[at..end].windows(2).position(|pair| pair == b" #" || pair == b"\t#");
        let comment = comment.filter(|_| len.is_none() && !line[at..end].contains(&b'"'));
        let field = trimmed(line, at..comment.map_or(end, |len| at + len));
        match &line[field.clone()] {
            [] if separator == Separator::Blanks => {}
            [b'#', ..] if separator == Separator::Blanks && !fields.is_empty() => return,
            [b'=', b'"', .., b'"'] => fields.push(trimmed(line, field.start + 2..field.end - 1)),
            [b'"', .., b'"'] | [b'\'', .., b'\''] => {
                fields.push(trimmed(line, field.start + 1..field.end - 1));
            }
            [b'\'', ..] => fields.push(field.start + 1..field.end),
            _ => fields.push(field),
        }
        at = end + 1;
    }
}
