//! A small journalling layer with a switch for each classic mistake.
//!
//! Sector 0 holds the table of journal slots in use, the slots follow, and then the home area.

use tierstack_core::{
    BlockDevice, DeviceInfo, Error, Event, Metrics, Op, Payload, PayloadBuilder, Phase, Result,
    SECTOR, Span, Time, WriteFlags,
};
use tierstack_support::{RecordError, RecordFormat};

const TABLE: RecordFormat = RecordFormat::new(*b"JOURNAL!", 1);
const SLOTS: u64 = 100;
const HOME: u64 = (1 + SLOTS) * SECTOR;
const TRIMMED: u32 = 1 << 31;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Bug {
    None,
    SkipsFlush,
    MetadataBeforeData,
    DoesNotAwaitFlush,
    ErasesBeforeCopying,
    ReusesSlotsEarly,
    ForgetsTrim,
    RevivesAfterCut,
    RevivesAtOnce,
    IgnoresFua,
    TrustsWhatItReads,
    IgnoresDamage,
    SwallowsErrors,
    NoBoundsCheck,
    Clairvoyant,
    KeepsEvents,
    Spins,
}

pub(crate) struct Journal<D> {
    below: D,
    info: DeviceInfo,
    bug: Bug,
    /// The host sector in each slot, perhaps marked `TRIMMED`.
    table: Vec<u32>,
    /// When the last checkpoint's empty table is durable.
    emptied_at: Time,
    failure: Option<Error>,
    last_advance: Time,
}

impl<D: BlockDevice> Journal<D> {
    pub(crate) fn start(below: D, bug: Bug, format: bool, now: Time) -> Result<(Self, Time)> {
        let info = DeviceInfo::new("journal", below.info().capacity - HOME);
        let (table, emptied_at) = (Vec::new(), now);
        let mut this =
            Self { below, info, bug, table, emptied_at, failure: None, last_advance: now };
        if format && bug == Bug::RevivesAfterCut {
            return Ok((this, now));
        } else if format && bug != Bug::RevivesAtOnce {
            let done = this.commit(now)?;
            return Ok((this, done));
        }
        let (sector, done) = this.below.read(now, 0, SECTOR)?;
        match TABLE.decode(&sector.into_bytes()) {
            Ok(record) => {
                this.table =
                    record.body.as_chunks().0.iter().map(|b| u32::from_le_bytes(*b)).collect();
            }
            Err(RecordError::Absent) => {}
            Err(_) if bug == Bug::IgnoresDamage => {}
            Err(error) => return Err(error.about("journal", "the table")),
        }
        // After a restart the table may be in the device's cache only.
        let done = if bug == Bug::TrustsWhatItReads { done } else { this.below.flush(done)? };
        Ok((this, done))
    }

    fn commit(&mut self, mut now: Time) -> Result<Time> {
        match self.bug {
            Bug::MetadataBeforeData => {}
            Bug::DoesNotAwaitFlush => drop(self.below.flush(now)?),
            _ => now = self.below.flush(now)?,
        }
        let keep = |entry: &u32| match self.bug {
            Bug::ForgetsTrim if entry & TRIMMED != 0 => u32::MAX,
            _ => *entry,
        };
        let body: Vec<u8> = self.table.iter().map(keep).flat_map(u32::to_le_bytes).collect();
        let mut sector = TABLE.encode(0, &body);
        sector.resize(SECTOR as usize, 0);
        now = self.below.write(now, 0, sector.into(), WriteFlags::NONE)?;
        if self.bug == Bug::SkipsFlush { Ok(now) } else { self.below.flush(now) }
    }

    fn checkpoint(&mut self, now: Time) -> Result<Time> {
        let _phase = Phase::enter("checkpoint");
        let mut now = self.commit(now)?;
        let table = self.table.clone();
        if self.bug == Bug::ErasesBeforeCopying {
            self.table.clear();
            now = self.commit(now)?;
        }
        for (entry, slot) in table.into_iter().zip(1..).filter(|(entry, _)| *entry != u32::MAX) {
            let mut data = Payload::zeroes(SECTOR);
            if entry & TRIMMED == 0 {
                (data, now) = self.below.read(now, slot * SECTOR, SECTOR)?;
            }
            let home = HOME + u64::from(entry & !TRIMMED) * SECTOR;
            now = self.below.write(now, home, data, WriteFlags::NONE)?;
        }
        self.table.clear();
        self.emptied_at = self.commit(now)?;
        Ok(self.emptied_at)
    }

    fn append(&mut self, mut now: Time, offset: u64, data: &Payload, mark: u32) -> Result<Time> {
        for at in (0..data.len()).step_by(SECTOR as usize) {
            if self.table.len() as u64 == SLOTS {
                now = self.checkpoint(now)?;
            }
            if self.bug != Bug::ReusesSlotsEarly {
                now = now.max(self.emptied_at);
            }
            let slot = (1 + self.table.len() as u64) * SECTOR;
            now = match self.below.write(now, slot, data.slice(at, SECTOR), WriteFlags::NONE) {
                Err(_) if self.bug == Bug::SwallowsErrors => now,
                written => written?,
            };
            self.table.push(((offset + at) / SECTOR) as u32 | mark);
        }
        Ok(now)
    }

    /// Refuses all changes once one has failed.
    fn change(&mut self, work: impl FnOnce(&mut Self) -> Result<Time>) -> Result<Time> {
        self.failure.clone().map_or(Ok(()), Err)?;
        work(self).inspect_err(|error| self.failure = Some(error.clone()))
    }
}

impl<D: BlockDevice> BlockDevice for Journal<D> {
    fn info(&self) -> &DeviceInfo {
        &self.info
    }

    fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
        if self.bug != Bug::NoBoundsCheck {
            self.info.check(Op::Read, offset, len)?;
        }
        let (home, mut now) = self.below.read(now, HOME + offset, len)?;
        let mut data = PayloadBuilder::new(len);
        data.put(0, home);
        for (&entry, slot) in self.table.iter().zip(1..) {
            let at = u64::from(entry & !TRIMMED) * SECTOR;
            if (offset..offset + len).contains(&at) {
                let sector;
                (sector, now) = self.below.read(now, slot * SECTOR, SECTOR)?;
                data.put(at - offset, sector);
            }
        }
        Ok((data.finish(), now))
    }

    fn write(&mut self, now: Time, offset: u64, data: Payload, flags: WriteFlags) -> Result<Time> {
        self.info.check(Op::Write, offset, data.len())?;
        let done = self.change(|this| this.append(now, offset, &data, 0))?;
        let forced = flags.contains(WriteFlags::FUA) && self.bug != Bug::IgnoresFua;
        if forced { self.flush(done) } else { Ok(done) }
    }

    fn flush(&mut self, now: Time) -> Result<Time> {
        while self.bug == Bug::Spins {
            self.below.read(now, 0, 0)?;
        }
        self.change(|this| this.commit(now))
    }

    fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        self.info.check(Op::Trim, offset, len)?;
        self.change(|this| this.append(now, offset, &Payload::zeroes(len), TRIMMED))
    }

    fn advance(&mut self, until: Time) -> Result<()> {
        let start = std::mem::replace(&mut self.last_advance, until);
        if self.bug == Bug::Clairvoyant && until - start > Span::from_secs(1) {
            self.change(|this| this.checkpoint(start))?;
        }
        self.below.advance(until)
    }

    fn notify(&mut self, mut now: Time, event: Event) -> Result<Time> {
        if event == Event::Drain {
            now = self.change(|this| this.checkpoint(now))?;
        }
        if self.bug == Bug::KeepsEvents { Ok(now) } else { self.below.notify(now, event) }
    }

    fn metrics(&self, now: Time) -> Metrics {
        Metrics::new("journal").with_below(self.below.metrics(now))
    }
}
