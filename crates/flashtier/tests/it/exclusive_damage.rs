//! The exclusive disk on media that lose a sector.

use tierstack_core::{
    BlockDevice, DeviceInfo, Error, ErrorKind, Event, KIB, Loan, MIB, Metrics, Payload, Result,
    SECTOR, Time, WriteFlags,
};
use tierstack_flashtier::MoveLogging;
use tierstack_support::{RecordFormat, Stamp};

use crate::exclusive::{Tier, churn, config, formatted, full};
use crate::{DISK_LATENCY, PAGE, boxed, own, put};

const LOG: RecordFormat = RecordFormat::new(*b"TSEXCLOG", 1);

/// A medium whose sector at this offset cannot be read until it is written.
struct BadSector(Box<dyn BlockDevice>, Option<u64>);

impl BlockDevice for BadSector {
    fn info(&self) -> &DeviceInfo {
        self.0.info()
    }
    fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
        if self.1.is_some_and(|bad| (offset..offset + len).contains(&bad)) {
            return Err(Error::new(ErrorKind::Io, "ram", "a bad sector"));
        }
        self.0.read(now, offset, len)
    }
    fn write(&mut self, now: Time, offset: u64, data: Payload, flags: WriteFlags) -> Result<Time> {
        self.1.take_if(|bad| (offset..offset + data.len()).contains(bad));
        self.0.write(now, offset, data, flags)
    }
    fn flush(&mut self, now: Time) -> Result<Time> {
        self.0.flush(now)
    }
    fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        self.0.trim(now, offset, len)
    }
    fn advance(&mut self, until: Time) -> Result<()> {
        self.0.advance(until)
    }
    fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        self.0.notify(now, event)
    }
    fn metrics(&self, now: Time) -> Metrics {
        self.0.metrics(now)
    }
}

fn open(fast: Box<dyn BlockDevice>, slow: Box<dyn BlockDevice>, now: Time) -> Result<(Tier, Time)> {
    Tier::open(fast, slow, config(PAGE, MoveLogging::Short), now)
}

/// Opens `tier` again once the flash's sector at byte `at` reads as zeroes.
fn blanked((tier, now): (Tier, Time), at: u64) -> Result<(Tier, Time)> {
    let (mut fast, slow) = tier.into_inner();
    let now = fast.trim(now, at, SECTOR)?;
    open(fast, slow, now)
}

/// Two extents in the first frames of 256 KiB of flash, by sector 8 of a log of eight.
fn small() -> (Tier, Time) {
    let (mut tier, now) = formatted(256 * KIB, MIB, config(PAGE, MoveLogging::Short)).unwrap();
    let now = put(&mut tier, now, 0, 2 * PAGE);
    let now = tier.flush(now).unwrap();
    (tier, now)
}

/// What an extent in a slot adds to the digest, as `docs/formats.md` has it.
fn term([extent, slot]: [u32; 2]) -> u32 {
    let times = |number: u64| number.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mixed = times(u64::from(extent) << 32 | u64::from(slot));
    (times(mixed ^ (mixed >> 32)) >> 32) as u32
}

/// Opens [`small`] with more sectors in its log: each a number, an index in its force, and a move.
/// The last one's digests are right if `others` are the extents that it does not move.
fn with_log(sectors: &[(u64, u64, [u32; 2])], others: &[[u32; 2]]) -> Result<(Tier, Time)> {
    let (tier, now) = small();
    let (mut fast, slow) = tier.into_inner();
    let instance = LOG.decode(&fast.read(now, PAGE, SECTOR)?.0.into_bytes()).unwrap().instance;
    let digest = others.iter().fold(0, |sum: u32, &other| sum.wrapping_add(term(other)));
    for &(sequence, index, [extent, slot]) in sectors {
        let words = [digest, term([extent, slot]), extent, slot].map(u32::to_le_bytes);
        let body = [&(index << 48 | sequence).to_le_bytes()[..], words.as_flattened()];
        let mut sector = LOG.encode(instance, &body.concat());
        sector.resize(SECTOR as usize, 0);
        fast.write(now, PAGE + sequence % 8 * SECTOR, sector.into(), WriteFlags::NONE)?;
    }
    open(fast, slow, now)
}

/// The extents of [`small`] and their slots.
const FIRST_TWO: &[[u32; 2]] = &[[0, 1], [1, 2]];

fn assert_corrupt(opened: Result<(Tier, Time)>, cause: &str) {
    let error = opened.err().expect(cause);
    assert!(error.kind() == ErrorKind::Corrupt && error.cause().contains(cause), "{error}");
}

#[test]
fn a_cut_force_may_leave_gaps_which_recovery_fills() {
    let (mut tier, now) = with_log(&[(11, 2, [2, 3])], FIRST_TWO).unwrap();
    assert_eq!(own(&tier, "resident_extents"), 3);
    let now = put(&mut tier, now, 9 * PAGE, PAGE);
    let now = tier.flush(now).unwrap();
    let (fast, slow) = tier.into_inner();
    let (tier, now) = open(fast, slow, now).unwrap();
    assert_eq!(own(&tier, "resident_extents"), 4);
    assert_corrupt(blanked((tier, now), PAGE + SECTOR), "log sector at byte 4608");
}

#[test]
fn an_older_sector_is_a_gap_only_in_the_last_force() {
    assert_eq!(own(&with_log(&[(10, 1, [2, 3])], FIRST_TWO).unwrap().0, "resident_extents"), 3);
    assert_corrupt(with_log(&[(10, 0, [2, 3])], FIRST_TWO), "log sector at byte 4608");
}

#[test]
fn impossible_records_are_refused() {
    assert_corrupt(with_log(&[(9, 0, [2, 1])], FIRST_TWO), "the same slot");
    for (index, record) in [(0, [u32::MAX, 3]), (0, [2, u32::MAX]), (0, [2, 0]), (4, [2, 3])] {
        assert_corrupt(with_log(&[(9, index, record)], FIRST_TWO), "is damaged");
    }
}

#[test]
fn any_blank_sector_of_the_log_is_refused_from_the_first_force_on() {
    for sector in 0..8 {
        assert_corrupt(blanked(small(), PAGE + sector * SECTOR), "log sector");
    }
    let (tier, now) = small();
    let (mut fast, slow) = tier.into_inner();
    fast.trim(now, PAGE, 8 * SECTOR).unwrap();
    assert_corrupt(open(fast, slow, now), "the log on the flash is lost");
}

#[test]
fn a_sector_of_the_table_that_turns_blank_or_back_is_refused() {
    let (table, sectors) = (PAGE + 16 * SECTOR, 7);
    let (tier, now) = full(MoveLogging::Short);
    let (mut fast, slow) = tier.into_inner();
    let older = fast.read(now, table, sectors * SECTOR).unwrap().0;
    let (mut tier, now) = open(fast, slow, now).unwrap();
    let now = churn(&mut tier, now, 400);
    let (mut fast, mut slow) = tier.into_inner();
    for (within, at) in (0..sectors).map(|sector| (sector * SECTOR, table + sector * SECTOR)) {
        let current = fast.read(now, at, SECTOR).unwrap().0;
        for damaged in [Payload::zeroes(SECTOR), older.slice(within, SECTOR)] {
            fast.write(now, at, damaged, WriteFlags::NONE).unwrap();
            let ((lent_fast, fast_back), (lent_slow, slow_back)) =
                (Loan::new(fast), Loan::new(slow));
            assert_corrupt(open(boxed(lent_fast), boxed(lent_slow), now), "table on the flash");
            (fast, slow) = (fast_back.try_recv().unwrap(), slow_back.try_recv().unwrap());
        }
        fast.write(now, at, current, WriteFlags::NONE).unwrap();
    }
    open(fast, slow, now).unwrap();
}

#[test]
fn an_unreadable_frame_does_not_keep_the_others_from_leaving() {
    let (tier, now) = small();
    let first_frame = 256 * KIB - own(&tier, "capacity_extents") * PAGE;
    let (fast, slow) = tier.into_inner();
    let (mut tier, now) = open(Box::new(BadSector(fast, Some(first_frame))), slow, now).unwrap();
    let now =
        (2..200).fold(now, |now, page| put(&mut tier, now, page * PAGE, PAGE) + DISK_LATENCY * 3);
    assert!(own(&tier, "moves_to_disk") > 130, "{}", own(&tier, "moves_to_disk"));
    assert_eq!(tier.read(now, 0, SECTOR).unwrap_err().kind(), ErrorKind::Io);
    let rest = 200 * PAGE - SECTOR;
    assert_eq!(tier.read(now, SECTOR, rest).unwrap().0, Stamp(1).payload(SECTOR, rest));
}

#[test]
fn an_unreadable_sector_of_the_disk_fails_only_its_own_reads_until_it_is_written() {
    let (mut tier, now) = small();
    let now = tier.notify(now, Event::DropCaches).unwrap();
    let (fast, slow) = tier.into_inner();
    let (mut tier, now) = open(fast, Box::new(BadSector(slow, Some(SECTOR))), now).unwrap();
    let (data, mut now) = tier.read(now, 0, SECTOR).unwrap();
    assert_eq!(data, Stamp(1).payload(0, SECTOR));
    let mut expected = Stamp(1).payload(0, PAGE);
    for at in [2 * SECTOR, SECTOR] {
        for (offset, len) in [(SECTOR, SECTOR), (0, PAGE)] {
            assert_eq!(tier.read(now, offset, len).unwrap_err().kind(), ErrorKind::Io);
        }
        now = tier.write(now, at, Stamp(2).payload(at, SECTOR), WriteFlags::FUA).unwrap();
        expected = expected.patched(at, Stamp(2).payload(at, SECTOR));
    }
    assert_eq!(tier.read(now, 0, PAGE).unwrap().0, expected);
}
