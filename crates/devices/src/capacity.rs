//! The rule for a medium's `size`.

use tierstack_core::{DeviceInfo, Error, Result, SECTOR};

/// The description of a medium of `size` bytes, which must be a whole number of sectors.
pub(crate) fn sized(kind: &'static str, size: u64) -> Result<DeviceInfo> {
    if size == 0 || !size.is_multiple_of(SECTOR) {
        let cause = format!("{size} bytes is not a positive multiple of {SECTOR}");
        return Err(Error::config(kind, "size", cause));
    }
    Ok(DeviceInfo::new(kind, size))
}
