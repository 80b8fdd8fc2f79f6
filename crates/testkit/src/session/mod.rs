//! Runs actions on a subject, and holds every answer against the model.

mod reboot;

use std::collections::BTreeMap;
use std::ops::Range;

use tierstack_core::{BlockDevice, Event, MIB, Payload, SECTOR, Span, Time, WriteFlags};
use tierstack_support::{SectorValue, Stamp};

use crate::rig::{Fate, Fault, Trigger};
use crate::workload::Workload;
use crate::{Action, Model, Rig, Subject, Violation};

/// The bytes at the start of a device that tests use unless told otherwise.
pub(crate) const DEFAULT_WORKING_SET: u64 = MIB;

/// What the faults of a session have shown.
#[derive(Debug, Clone, Default)]
pub(crate) struct Tally {
    pub(crate) cuts: u64,
    pub(crate) phases: BTreeMap<&'static str, u64>,
    pub(crate) recoveries: u64,
    pub(crate) recovery_total: Span,
    pub(crate) recovery_max: Span,
    pub(crate) lossy_cuts: u64,
    pub(crate) lost_sectors: u64,
    pub(crate) damage_survived: u64,
    pub(crate) damage_reported: u64,
}

/// A cut that is waiting for its trigger.
#[derive(Debug)]
pub(crate) struct PlannedCut {
    pub(crate) fate: Fate,
    pub(crate) during_recovery: Option<u64>,
}

pub(crate) struct Session<'a, S: Subject> {
    subject: &'a S,
    pub(crate) rig: Rig,
    /// Absent only while the power is being cycled.
    device: Option<S::Device>,
    model: Model,
    /// The working set's size.
    pub(crate) sectors: u64,
    /// When the last request was issued, and when all so far will have completed.
    now: Time,
    quiet_at: Time,
    overlap: bool,
    last_stamp: Stamp,
    backup_power: bool,
    suspects: Vec<reboot::Suspect>,
    pub(crate) planned: Option<PlannedCut>,
    /// The rig's count of I/O errors when the stack was opened.
    io_errors_at_boot: u64,
    /// How many things were in doubt at the last scripted cut.
    pub(crate) doubts: u32,
    /// The flash has reached the end of its life, so writes may be refused.
    pub(crate) worn_out: bool,
    pub(crate) tally: Tally,
}

impl<'a, S: Subject> Session<'a, S> {
    /// Formats the subject on a new rig.
    pub(crate) fn start(subject: &'a S, working_set: u64) -> Result<Self, Violation> {
        let mut rig = Rig::new();
        rig.begin_call();
        let (device, now) = subject(&mut rig).map_err(Violation::failed("formatting"))?;
        let sectors = (device.info().capacity.min(working_set) / SECTOR).max(1);
        let mut session = Self {
            subject,
            rig,
            model: Model::new(sectors, device.info().durability),
            sectors,
            now,
            quiet_at: now,
            overlap: false,
            last_stamp: Stamp::ZEROES,
            backup_power: device.metrics(now).has_backup_power(),
            device: Some(device),
            suspects: Vec::new(),
            planned: None,
            io_errors_at_boot: 0,
            doubts: 0,
            worn_out: false,
            tally: Tally::default(),
        };
        session.adopt_formatted()?;
        Ok(session)
    }

    pub(crate) fn run(&mut self, actions: &[Action]) -> Result<(), Violation> {
        actions.iter().try_for_each(|&action| self.step(action))
    }

    /// Runs one action, and recovers if the power failed in it.
    pub(crate) fn step(&mut self, action: Action) -> Result<(), Violation> {
        match action {
            Action::Write { sector, count, flags } => {
                self.last_stamp.0 += 1;
                self.write(self.fold(sector, count), self.last_stamp, flags)?;
            }
            Action::WriteZeroes { sector, count } => {
                self.write(self.fold(sector, count), Stamp::ZEROES, WriteFlags::NONE)?;
            }
            Action::Trim { sector, count } => {
                let sectors = self.fold(sector, count);
                let (offset, len) = bytes(&sectors);
                let done = self.call("a trim", |device, now| device.trim(now, offset, len))?;
                self.model.write(sectors, Stamp::ZEROES, done, false);
            }
            Action::Read { sector, count } => self.check_read(self.fold(sector, count))?,
            Action::Flush => self.flush("a flush", |device, now| device.flush(now))?,
            Action::Drain => {
                self.flush("a drain", |device, now| device.notify(now, Event::Drain))?
            }
            Action::Idle(span) => {
                self.quiet_at += span;
                self.overlap = false;
                self.call("idling", |_, now| Ok(now))?;
            }
            Action::Overlap => self.overlap = true,
            Action::Churn { requests, seed } => {
                let mut workload = Workload::new(seed, self.sectors);
                (0..requests).try_for_each(|_| self.step(workload.next_action()))?;
            }
            Action::Cut { after, during_recovery, seed } => {
                let cut = PlannedCut { fate: Fate::random(seed), during_recovery };
                match after {
                    Some(after) => self.plan_cut(cut, after, None),
                    None => self.cut_now(cut)?,
                }
            }
            Action::Restart { after } => {
                let honours_flush = |device: &S::Device| device.info().durability.honours_flush();
                if !self.backup_power && self.device.as_ref().is_some_and(honours_flush) {
                    self.plan_cut(
                        PlannedCut { fate: Fate::Spared, during_recovery: None },
                        after,
                        None,
                    );
                }
            }
            Action::Fail { after } => self.rig.fail_after(after),
            Action::Damage { seed } => self.damage(seed)?,
            Action::Reformat { interrupt_after } => self.reformat(interrupt_after)?,
        }
        if self.rig.cut_phase().is_some() { self.carry_out_planned_cut() } else { Ok(()) }
    }

    /// Arranges a cut after `after` more media operations, of one phase or of any.
    pub(crate) fn plan_cut(&mut self, cut: PlannedCut, after: u64, phase: Option<&'static str>) {
        let fault = if self.backup_power { Fault::Warning } else { Fault::Cut };
        self.rig.arm(Some(Trigger { fault, after, phase }));
        self.planned = Some(cut);
    }

    /// Makes the planned cut now, whether or not its trigger has fired.
    pub(crate) fn carry_out_planned_cut(&mut self) -> Result<(), Violation> {
        self.planned.take().map_or(Ok(()), |cut| self.cut_now(cut))
    }

    /// Reads the working set back, then cuts the power and reads it again.
    pub(crate) fn finish(&mut self) -> Result<(), Violation> {
        self.carry_out_planned_cut()?;
        self.step(Action::Read { sector: 0, count: self.sectors })?;
        self.step(Action::Cut { after: None, during_recovery: None, seed: self.last_stamp.0 })
    }

    fn fold(&self, sector: u64, count: u64) -> Range<u64> {
        let first = sector % self.sectors;
        first..first + count.min(self.sectors - first)
    }

    /// Issues a request. Gives its completion time, or `None` if a fault excuses its failure.
    fn call(
        &mut self,
        doing: &str,
        request: impl FnOnce(&mut S::Device, Time) -> tierstack_core::Result<Time>,
    ) -> Result<Option<Time>, Violation> {
        if !std::mem::take(&mut self.overlap) {
            self.now = self.quiet_at;
        }
        self.rig.begin_call();
        let (now, Some(device)) = (self.now, self.device.as_mut()) else { return Ok(None) };
        match device.advance(now).and_then(|()| request(device, now)) {
            Ok(done) if done < now => {
                Err(Violation::Contract(format!("{doing} issued at {now} completed at {done}")))
            }
            Ok(done) => {
                self.quiet_at = self.quiet_at.max(done);
                Ok(Some(done))
            }
            Err(_) if self.rig.is_off() || self.rig.io_errors() > self.io_errors_at_boot => {
                Ok(None)
            }
            Err(error) if self.rig.explains_as_wear(&error) => {
                self.worn_out = true;
                Ok(None)
            }
            Err(error) => Err(Violation::failed(doing)(error)),
        }
    }

    fn write(
        &mut self,
        sectors: Range<u64>,
        stamp: Stamp,
        flags: WriteFlags,
    ) -> Result<(), Violation> {
        let (offset, len) = bytes(&sectors);
        let data = stamp.payload(offset, len);
        let done = self.call("a write", |device, now| device.write(now, offset, data, flags))?;
        self.model.write(sectors, stamp, done, flags.contains(WriteFlags::FUA));
        Ok(())
    }

    fn flush(
        &mut self,
        doing: &str,
        request: impl FnOnce(&mut S::Device, Time) -> tierstack_core::Result<Time>,
    ) -> Result<(), Violation> {
        self.call(doing, request)?.into_iter().for_each(|done| self.model.flush(done));
        Ok(())
    }

    fn read(&mut self, sectors: &Range<u64>) -> Result<Option<Payload>, Violation> {
        let ((offset, len), mut found) = (bytes(sectors), None);
        self.call("a read", |device, now| {
            let (data, done) = device.read(now, offset, len)?;
            found = Some(data);
            Ok(done)
        })?;
        match found {
            Some(data) if data.len() != len => {
                Err(Violation::Contract(format!("a read of {len} bytes gave {}", data.len())))
            }
            found => Ok(found),
        }
    }

    fn check_read(&mut self, sectors: Range<u64>) -> Result<(), Violation> {
        let Some(data) = self.read(&sectors)? else { return Ok(()) };
        for (found, sector) in SectorValue::of(sectors.start * SECTOR, &data).zip(sectors) {
            if !self.model.visible(sector).any(|stamp| found == SectorValue::Own(stamp)) {
                let legal = self.model.visible(sector).collect();
                return Err(Violation::WrongData {
                    sector,
                    legal,
                    found,
                    when: "while running".into(),
                });
            }
        }
        Ok(())
    }
}

/// The offset and length in bytes.
fn bytes(sectors: &Range<u64>) -> (u64, u64) {
    (sectors.start * SECTOR, (sectors.end - sectors.start) * SECTOR)
}
