//! The fixed requests that the checks of time make.

use tierstack_core::{BlockDevice, MIB, Payload, SECTOR, Time, WriteFlags};
use tierstack_support::Stamp;

use super::require;
use crate::request_mix::RequestMix;
use crate::{Action, Violation};

/// Requests on the first mebibyte of a device.
#[derive(Debug, Clone, Copy)]
pub(super) struct Script {
    sectors: u64,
}

impl Script {
    pub(super) fn new(device: &impl BlockDevice) -> Self {
        Self { sectors: device.info().capacity.min(MIB) / SECTOR }
    }

    /// 150 actions in each of so many `tempers`.
    pub(super) fn actions(self, tempers: u64) -> impl Iterator<Item = Action> {
        (0..tempers).flat_map(move |seed| {
            let mut workload = RequestMix::new(seed, self.sectors);
            (0..150).map(move |_| workload.next_action())
        })
    }

    /// Makes the request of `action`, or a flush if it is none, and says when that completes.
    pub(super) fn request(
        self,
        device: &mut impl BlockDevice,
        now: Time,
        action: Action,
        stamp: Stamp,
    ) -> Result<Time, Violation> {
        let bytes = |sector: u64, count: u64| {
            let first = sector % self.sectors;
            (first * SECTOR, count.min(self.sectors - first) * SECTOR)
        };
        let done = match action {
            Action::Write { sector, count, flags } => {
                let (offset, len) = bytes(sector, count);
                device.write(now, offset, stamp.payload(offset, len), flags)
            }
            Action::WriteZeroes { sector, count } => {
                let (offset, len) = bytes(sector, count);
                device.write(now, offset, Payload::zeroes(len), WriteFlags::NONE)
            }
            Action::Read { sector, count } => {
                let (offset, len) = bytes(sector, count);
                device.read(now, offset, len).map(|(_, done)| done)
            }
            Action::Trim { sector, count } => {
                let (offset, len) = bytes(sector, count);
                device.trim(now, offset, len)
            }
            _ => device.flush(now),
        };
        let done = done.map_err(Violation::failed("a request"))?;
        require(done >= now, || format!("a request issued at {now} completed at {done}"))?;
        Ok(done)
    }
}
