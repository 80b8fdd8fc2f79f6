//! What a table's values must show, beyond being readable, for its format to be recognised.

use tierstack_core::SECTOR;

use super::fields::{Row, Separator};
use super::layout::TableFormat;
use super::number::{Mark, integer, is_number, time};
use crate::{Format, Request};

/// 1 January 1970 as a Windows file time, in nanoseconds.
pub(super) const FILE_TIME_1970: u64 = 11_644_473_600_000_000_000;

/// A sampled row, and what it reads as.
pub(super) type Reading<'a> = (&'a Row<'a>, Request);

fn is_unix_seconds(number: u64) -> bool {
    (1_000_000_000..4_000_000_000).contains(&number)
}

/// Whether one row has the marks of the format.
pub(super) fn has_marks(
    layout: &TableFormat,
    separator: Separator,
    (row, request): &Reading,
) -> bool {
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
            number(1).and_then(|sectors| sectors.checked_mul(SECTOR)) == Some(request.len)
        }
        Format::Tencent => {
            let seconds = time(cell(0), 1, Mark::Unknown).map_or(0, |stamp| stamp.nanos);
            let could_be_five_column = separator == Separator::Blanks && number(4) <= Some(1);
            is_unix_seconds(seconds) && !could_be_five_column
        }
        Format::CloudPhysics => {
            matches!(number(0), Some(1 | 2))
                && cell(2).len() == 2
                && request.len.is_multiple_of(SECTOR)
        }
        Format::Blkreplay => {
            let nine_decimals = cell(0).iter().rev().position(|&byte| byte == b'.') == Some(9);
            separator == Separator::Byte(b';') && nine_decimals && matches!(row.len(), 4 | 6)
        }
        Format::Disksim | Format::Ssdsim | Format::Mqsim => number(1).is_some(),
        _ => true,
    }
}

/// What the sample as a whole has that a trace of this format, without a header, would not.
pub(super) fn doubt(layout: &TableFormat, readings: &[Reading]) -> Option<&'static str> {
    let (first_row, first) = readings.first()?;
    let all = |test: fn(&Request) -> bool| readings.iter().all(|(_, request)| test(request));
    let counts_bytes = layout.size_unit == 1;
    if counts_bytes && all(|request| (8..SECTOR).contains(&request.len) && request.len % 8 == 0) {
        return Some("the sizes would be bytes, but look like sectors");
    }
    match layout.format {
        Format::Tencent if all(|r| r.len > 0 && (r.offset | r.len) % (SECTOR * SECTOR) == 0) => {
            Some("the offsets and sizes would be sectors, but look like bytes")
        }
        Format::Msr if !layout.time_unit_given && first.time.as_nanos() < FILE_TIME_1970 => {
            let ticks = first.time.as_nanos() / layout.time_unit;
            let unix = [1, 1000, 1_000_000].iter().any(|scale| is_unix_seconds(ticks / scale));
            (unix || first_row[0].contains(&b'.'))
                .then_some("the times would be Windows file times")
        }
        Format::Spc => {
            let unit = |(row, _): &Reading| integer(row[0], Mark::Unknown).unwrap_or(0);
            let pairs = || readings.windows(2);
            let counts_up = readings.len() > 2 && pairs().all(|p| unit(&p[0]) < unit(&p[1]));
            let unordered = pairs().any(|pair| pair[1].1.time < pair[0].1.time);
            (counts_up && unordered || readings.iter().any(|reading| unit(reading) > 999))
                .then_some("the first column would number a few storage units")
        }
        _ => None,
    }
}
