//! Checks of settings that have a range.

use std::fmt::Display;
use std::ops::RangeInclusive;

use tierstack_core::{Error, Result};

/// Refuses a `value` of `setting` outside `range`, or one that is not a number.
pub(crate) fn within<T: PartialOrd + Display>(
    kind: &'static str,
    setting: &'static str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<()> {
    if range.contains(&value) {
        return Ok(());
    }
    let cause = format!("{value} is not between {} and {}", range.start(), range.end());
    Err(Error::config(kind, setting, cause))
}

/// Refuses a `size` above what the medium `holds`.
pub(crate) fn at_most(kind: &'static str, size: u64, holds: u64) -> Result<()> {
    if size <= holds {
        return Ok(());
    }
    let cause = format!("{size} bytes are more than the {holds} that this medium holds");
    Err(Error::config(kind, "size", cause))
}
