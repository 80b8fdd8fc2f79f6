//! The contract's sentences on addresses.

use tierstack_core::{BlockDevice, ErrorKind, MAX_TRANSFER, MIB, Op, Payload, SECTOR, WriteFlags};
use tierstack_support::{SectorValue, Stamp};

use super::{Fresh, fresh, require};
use crate::{Action, Subject, Violation, check_actions};

/// Sectors on and beside the boundaries of the usual pages and chunks.
const EDGES: [u64; 10] = [0, 1, 3, 4, 7, 8, 9, 16, 17, 33];

impl<D: BlockDevice> Fresh<D> {
    pub(super) fn put(&mut self, offset: u64, len: u64, stamp: Stamp) -> Result<(), Violation> {
        let written =
            self.device.write(self.now, offset, stamp.payload(offset, len), WriteFlags::NONE);
        self.now = written.map_err(Violation::failed("a write"))?;
        Ok(())
    }

    pub(super) fn expect(
        &mut self,
        offset: u64,
        len: u64,
        stamp: Stamp,
        when: &str,
    ) -> Result<(), Violation> {
        let data;
        (data, self.now) =
            self.device.read(self.now, offset, len).map_err(Violation::failed("a read"))?;
        require(data.len() == len, || format!("a read of {len} bytes gave {}", data.len()))?;
        let mut sectors = SectorValue::of(offset, &data).zip(offset / SECTOR..);
        match sectors.find(|(found, _)| *found != SectorValue::Own(stamp)) {
            Some((found, sector)) => {
                Err(Violation::WrongData { sector, legal: vec![stamp], found, when: when.into() })
            }
            None => Ok(()),
        }
    }

    fn issue(&mut self, op: Op, offset: u64, len: u64) -> tierstack_core::Result<()> {
        let now = self.now;
        self.now = match op {
            Op::Read => self.device.read(now, offset, len)?.1,
            Op::Write => self.device.write(now, offset, Payload::zeroes(len), WriteFlags::NONE)?,
            Op::Trim => self.device.trim(now, offset, len)?,
            Op::Flush => self.device.flush(now)?,
        };
        Ok(())
    }
}

pub(super) fn description<S: Subject>(subject: &S) -> Result<(), Violation> {
    let fresh = fresh(subject)?;
    let info = fresh.device.info();
    [("capacity", info.capacity), ("preferred_io", info.preferred_io)].into_iter().try_for_each(
        |(name, bytes)| {
            require(bytes > 0 && bytes.is_multiple_of(SECTOR), || {
                format!("`{name}` is {bytes}, not a positive multiple of {SECTOR}")
            })
        },
    )
}

/// Bad requests fail with the right kind, name their range and change nothing; empty ones succeed.
pub(super) fn refusals<S: Subject>(subject: &S) -> Result<(), Violation> {
    let mut fresh = fresh(subject)?;
    let capacity = fresh.capacity();
    let (last, huge) = (capacity - SECTOR, u64::MAX - (SECTOR - 1));
    fresh.put(0, SECTOR, Stamp(1))?;
    fresh.put(last, SECTOR, Stamp(1))?;
    for op in [Op::Read, Op::Write, Op::Trim] {
        let too_large = (op != Op::Trim && capacity > MAX_TRANSFER).then_some((
            0,
            MAX_TRANSFER + SECTOR,
            ErrorKind::TooLarge,
        ));
        let cases = [
            (capacity, SECTOR, ErrorKind::OutOfRange),
            (last, 2 * SECTOR, ErrorKind::OutOfRange),
            (capacity + SECTOR, 0, ErrorKind::OutOfRange),
            (huge, 2 * SECTOR, ErrorKind::OutOfRange),
            (SECTOR, huge, ErrorKind::OutOfRange),
            (1, SECTOR - 1, ErrorKind::Misaligned),
            (0, SECTOR - 1, ErrorKind::Misaligned),
        ];
        for (offset, len, kind) in cases.into_iter().chain(too_large) {
            let found = fresh.issue(op, offset, len).err();
            let right = |error: &tierstack_core::Error| {
                error.kind() == kind && error.request() == Some((op, offset, len))
            };
            require(found.as_ref().is_some_and(right), || {
                format!(
                    "{op} of {len} bytes at {offset} must fail as {kind:?} with its range; got {found:?}"
                )
            })?;
        }
        for offset in [0, capacity] {
            fresh.issue(op, offset, 0).map_err(Violation::failed(format!("an empty {op}")))?;
        }
    }
    fresh.expect(0, SECTOR, Stamp(1), "after refused requests")?;
    fresh.expect(last, SECTOR, Stamp(1), "after refused requests")
}

/// The start, middle and end are blank, distinct and usable, and all can be trimmed at once.
pub(super) fn both_ends<S: Subject>(subject: &S) -> Result<(), Violation> {
    let mut fresh = fresh(subject)?;
    let sectors = fresh.capacity() / SECTOR;
    let mut offsets = [0, sectors / 2, sectors - 1].map(|sector| sector * SECTOR).to_vec();
    offsets.dedup();
    for &offset in &offsets {
        fresh.expect(offset, SECTOR, Stamp::ZEROES, "before any write")?;
        fresh.put(offset, SECTOR, Stamp(1))?;
    }
    offsets
        .iter()
        .try_for_each(|&offset| fresh.expect(offset, SECTOR, Stamp(1), "after a write"))?;
    fresh
        .issue(Op::Trim, 0, sectors * SECTOR)
        .map_err(Violation::failed("a trim of everything"))?;
    offsets
        .iter()
        .try_for_each(|&offset| fresh.expect(offset, SECTOR, Stamp::ZEROES, "after a trim"))
}

/// Applies `change` between each two edges of live data, and reads everything around it.
fn between_edges<S: Subject>(subject: &S, change: fn(u64, u64) -> Action) -> Result<(), Violation> {
    let around = Action::Read { sector: 0, count: 48 };
    let mut actions = Vec::new();
    for (index, &start) in EDGES.iter().enumerate() {
        for &end in &EDGES[index + 1..] {
            actions.push(Action::Write { sector: 0, count: 48, flags: WriteFlags::NONE });
            actions.extend((end % 2 == 0).then_some(Action::Drain));
            actions.extend([change(start, end - start), around, Action::Flush, around]);
        }
    }
    check_actions(subject, 48 * SECTOR, &actions)
}

pub(super) fn overlap<S: Subject>(subject: &S) -> Result<(), Violation> {
    between_edges(subject, |sector, count| Action::Write {
        sector,
        count,
        flags: WriteFlags::NONE,
    })?;
    between_edges(subject, |sector, count| Action::WriteZeroes { sector, count })
}

pub(super) fn trim_beside_live_data<S: Subject>(subject: &S) -> Result<(), Violation> {
    between_edges(subject, |sector, count| Action::Trim { sector, count })
}

/// One request may be larger than any buffer of a small stack.
pub(super) fn long_requests<S: Subject>(subject: &S) -> Result<(), Violation> {
    let mut fresh = fresh(subject)?;
    let len = fresh.capacity().min(6 * MIB);
    fresh.put(0, len, Stamp(1))?;
    fresh.put(SECTOR, len - SECTOR, Stamp(2))?;
    fresh.expect(0, SECTOR, Stamp(1), "after a long write")?;
    fresh.expect(SECTOR, len - SECTOR, Stamp(2), "after a long write")
}

/// However much of the old instance's work the new one repeats, none of the rest comes back.
pub(super) fn formatting_again<S: Subject>(subject: &S) -> Result<(), Violation> {
    let commit = |n: u64| {
        [Action::Write { sector: n * 8, count: 8, flags: WriteFlags::NONE }, Action::Flush]
    };
    (0..4).try_for_each(|repeated| {
        let mut actions: Vec<Action> = (0..6).flat_map(commit).collect();
        actions.push(Action::Reformat { interrupt_after: None });
        actions.extend((0..repeated).flat_map(commit));
        check_actions(subject, 48 * SECTOR, &actions)
    })
}
