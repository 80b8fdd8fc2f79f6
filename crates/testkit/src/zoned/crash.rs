//! Random commands, valid and not, between power cuts.

use tierstack_core::{ErrorKind, KIB, MIB, SECTOR, Span, Time, ZoneAction, ZoneState};
use tierstack_support::Rng;

use super::rules::Command;
use super::session::Session;
use crate::crash::MAX_VIOLATIONS;
use crate::rig::{Fate, Fault, Pace, Trigger};
use crate::round::countdown;
use crate::violation::guarded;
use crate::{CrashReport, CrashTest, Subject, Violation};

const LONGEST_WRITE: u64 = 128 * KIB;
/// A larger zone is seldom finished, because that programs all the rest of it.
const SMALL_ZONE: u64 = 16 * MIB;

pub(crate) fn crash(
    test: &CrashTest,
    subject: &impl Subject,
    mut progress: impl FnMut(u64),
) -> CrashReport {
    let mut report = CrashReport { seed: test.seed, ..CrashReport::default() };
    let (mut recoveries, mut rounds) = (Vec::new(), 0);
    // After a violation, or when flash has worn out, the run goes on with new media.
    while report.cuts < test.cuts && report.violations.len() < MAX_VIOLATIONS {
        let mut reach = report.cuts + 1;
        let outcome = guarded(|| {
            let mut session = Session::start(subject)?;
            while report.cuts < test.cuts && !session.worn_out {
                (reach, rounds) = (report.cuts + 2, rounds + 1);
                let rng = Rng::stream(test.seed, rounds);
                recoveries
                    .push(Round { test, session: &mut session, report: &mut report, rng }.play()?);
                progress(report.cuts);
            }
            Ok(session.worn_out)
        });
        match outcome {
            Ok(worn_out) => report.worn_out += u64::from(worn_out),
            Err(violation) => report.violations.push((reach.min(test.cuts), violation)),
        }
    }
    let total: Span = recoveries.iter().copied().sum();
    report.recovery_mean = Span::from_nanos(total.as_nanos() / recoveries.len().max(1) as u64);
    report.recovery_max = recoveries.into_iter().max().unwrap_or_default();
    report
}

/// Issues one command at random: overlapping with the last, for later, or after a pause.
pub(super) fn any_command(
    session: &mut Session<'_, impl Subject>,
    rng: &mut Rng,
) -> Result<(), Violation> {
    let (zoning, zones) = (session.zoning, &session.zones);
    let mut draw = || zones[rng.below(zones.len() as u64) as usize];
    let found = [draw(), draw()].into_iter().max_by_key(|zone| zone.state.is_active());
    let Some(found) = found else { return Ok(()) };
    let (zone, block, pointer) = (found.id, zoning.block_size, found.write_pointer.unwrap_or(0));
    let (room, longest) = (zoning.zone_capacity - pointer, LONGEST_WRITE >> rng.below(7));
    let (len, fua) = ((block * (1 + rng.below(longest / block))).min(room), rng.chance(0.05));
    let all_or_one = Some(zone).filter(|_| rng.chance(0.9));
    let command = match rng.below(100) {
        0..=49 if found.state == ZoneState::Full => Command::Manage(ZoneAction::Reset, Some(zone)),
        0..=24 => Command::Write { zone, offset: None, len, fua },
        25..=49 => Command::Write { zone, offset: Some(pointer), len, fua },
        50..=59 => Command::ViewWrite { zone, len },
        60..=62 => {
            let offset = Some(pointer + SECTOR * rng.below(2) * (1 + rng.below(16)));
            let len = [len, len + SECTOR, room + block][rng.below(3) as usize];
            Command::Write { zone, offset, len, fua }
        }
        63..=68 => Command::Flush,
        69..=72 => Command::Manage(ZoneAction::Open, all_or_one),
        73..=77 => Command::Manage(ZoneAction::Close, all_or_one),
        78..=80 if zoning.zone_capacity <= SMALL_ZONE || rng.chance(0.01) => {
            Command::Manage(ZoneAction::Finish, all_or_one)
        }
        81..=82 => Command::Manage(ZoneAction::Reset, all_or_one),
        83 => Command::Trim(zone),
        _ => {
            let end = found.write_pointer.unwrap_or(zoning.zone_capacity) + block;
            Command::Read { zone, offset: rng.below(end / SECTOR) * SECTOR, len }
        }
    };
    let pause = Span::from_micros(1 << rng.below(15));
    let mut delay = Span::ZERO;
    match rng.below(20) {
        0..=5 => {}
        6 => delay = pause,
        7..=11 => session.present = session.quiet + pause,
        _ => session.present = session.quiet,
    }
    session.quiet = session.quiet.max(session.present + delay);
    session.step(session.present + delay, command)
}

struct Round<'a, 's, S: Subject> {
    test: &'a CrashTest,
    session: &'a mut Session<'s, S>,
    report: &'a mut CrashReport,
    rng: Rng,
}

impl<S: Subject> Round<'_, '_, S> {
    /// Half of the faults aim at a phase that the subject has shown, so that rare ones get theirs.
    fn arm(&mut self, fault: Fault) {
        let mut phases = self.session.rig.phases();
        phases.retain(|phase| !["format", "recovery"].contains(phase));
        let phase = phases.get(self.rng.below(2 * phases.len() as u64) as usize).copied();
        let after = countdown(&mut self.rng, if phase.is_some() { 5 } else { 9 });
        self.session.rig.arm(Some(Trigger { fault, after, phase }));
    }

    /// Some commands, perhaps another fault, and one or two cuts. Says how long recovery took.
    fn play(mut self) -> Result<Span, Violation> {
        let (kind, pace) = (self.rng.below(100), Pace::erratic(self.rng.next_u64()));
        self.session.rig.set_pace(if self.rng.chance(0.5) { pace } else { Pace::Own });
        let fault = match kind {
            0..=7 if self.test.io_errors => Fault::IoError,
            _ if self.session.needs_warning => Fault::Warning,
            _ => Fault::Cut,
        };
        self.arm(fault);
        let io_errors = self.session.rig.io_errors();
        for _ in 0..=countdown(&mut self.rng, 8) {
            let session = &mut *self.session;
            if session.has_failed || session.worn_out || session.rig.cut_phase().is_some() {
                break;
            }
            any_command(session, &mut self.rng)?;
        }
        self.report.io_errors += self.session.rig.io_errors() - io_errors;
        let (moment, is_promised, phase) = self.cut(true)?;

        let mut booted = None;
        if self.rng.chance(0.25) && self.report.cuts + 1 < self.test.cuts {
            self.arm(Fault::Cut);
            booted = Some(self.session.boot());
            if self.session.rig.is_off() {
                booted = None;
                self.cut(true)?;
            }
        }
        self.session.rig.set_pace(Pace::Own);
        let when = format!("after a cut ({phase})");
        let booted = booted.unwrap_or_else(|| self.session.boot());
        let taken = booted.map_err(Violation::failed(format!("recovery {when}")))?;
        self.session.judge(moment, is_promised, &when)?;
        match kind {
            _ if self.session.worn_out => {}
            8..=11 if self.test.damage => self.damage()?,
            12..=13 => {
                self.cut(false)?;
                match self.session.format() {
                    Err(Violation::Failed { error, .. })
                        if self.session.rig.explains_as_wear(&error) =>
                    {
                        self.session.worn_out = true;
                    }
                    outcome => outcome?,
                }
            }
            _ => {}
        }
        Ok(taken)
    }

    /// Cycles the power. Says when and in what phase it went, and whether anything is promised.
    fn cut(&mut self, counts: bool) -> Result<(Time, bool, &'static str), Violation> {
        let mut phase = self.session.rig.cut_phase().unwrap_or("between requests");
        let is_warned = self.session.needs_warning && !self.session.rig.is_off();
        let is_promised = self.session.shut_down()?;
        let rig = &mut self.session.rig;
        let mut moment = rig.history().latest_issue().max(self.session.present);
        if !is_warned
            && self.rng.chance(0.7)
            && let Some(instant) = rig.history().pick(&mut self.rng, None)
        {
            (moment, phase) = (instant.at, instant.phase);
        }
        let seed = self.rng.next_u64();
        let mut fate = if self.rng.chance(0.3) { Fate::NewestOnly } else { Fate::random(seed) };
        let moment =
            rig.power_cycle_with(moment, &mut fate).map_err(Violation::failed("the rig"))?;
        if counts {
            self.report.cuts += 1;
            *self.report.phases.entry(phase).or_default() += 1;
        }
        Ok((moment, is_promised, phase))
    }

    /// Damaged metadata is survived or reported, and reporting it destroys nothing.
    fn damage(&mut self) -> Result<(), Violation> {
        let moment = self.cut(false)?.0;
        let place = self.session.rig.damage_metadata(self.rng.next_u64());
        let place = place.map_err(Violation::failed("the rig"))?;
        let when = format!("after damage to {}", place.as_deref().unwrap_or("nothing"));
        let reopen = |session: &mut Session<'_, S>, when: &str| {
            session.boot().map_err(Violation::failed(format!("recovery {when}")))?;
            session.judge(moment, true, when)
        };
        match reopen(self.session, &when) {
            Ok(()) => self.report.damage_survived += u64::from(place.is_some()),
            Err(Violation::Failed { error, .. }) if error.kind() == ErrorKind::Corrupt => {
                self.report.damage_reported += 1;
            }
            Err(violation) => return Err(violation),
        }
        self.cut(false)?;
        self.session.rig.repair_metadata().map_err(Violation::failed("the rig"))?;
        reopen(self.session, &format!("{when} was undone"))
    }
}
