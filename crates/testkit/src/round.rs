//! One round of a [`CrashTest`]: some requests, perhaps another fault, and one or two cuts.

use tierstack_core::{Span, Time, WriteFlags};
use tierstack_support::{Rng, pieces};

use crate::request_mix::RequestMix;
use crate::rig::{Fate, Pace};
use crate::session::{Dating, PlannedCut, Session};
use crate::{Action, CrashTest, Subject, Violation};

/// Requests after which a cut that is still waiting for its trigger is made anyway.
const PATIENCE: u64 = 200;

pub(crate) fn round(
    test: &CrashTest,
    session: &mut Session<'_, impl Subject>,
    mut rng: Rng,
) -> Result<(), Violation> {
    let room_for_two = test.cuts - session.tally.cuts >= 2;
    let mut workload = RequestMix::new(rng.next_u64(), session.sectors);
    session.rig.set_pace(if rng.chance(0.75) { Pace::erratic(rng.next_u64()) } else { Pace::Own });
    let fate = if rng.chance(0.3) { Fate::NewestOnly } else { Fate::random(rng.next_u64()) };
    let mut cut = PlannedCut { dating: dating(&mut rng), ..PlannedCut::new(fate) };
    let (soon, second_cut) = (countdown(&mut rng, 10), rng.chance(0.1) && room_for_two);
    match rng.below(100) {
        0..=2 => {
            session.step(Action::Churn { requests: 20, seed: rng.next_u64() })?;
            let last_words = Action::Write { sector: soon, count: 8, flags: WriteFlags::NONE };
            session.run(&[last_words, Action::Flush])?;
            session.step(Action::Reformat { interrupt_after: second_cut.then_some(soon) })?;
            session
                .step(Action::Churn { requests: 3 * rng.below(2) as u32, seed: rng.next_u64() })?;
            session.cut_now(cut)?;
            return fill(session);
        }
        3..=7 if test.io_errors => {
            for _ in 0..=rng.below(2) {
                session.step(Action::Fail { after: countdown(&mut rng, 7) })?;
                session.step(Action::Churn { requests: 30, seed: rng.next_u64() })?;
            }
            return session.cut_now(cut);
        }
        8..=17 if test.io_errors => {
            fail_and_show(session, &mut workload, &mut rng)?;
            return session.cut_now(PlannedCut { dating: Dating::Back(0), ..cut });
        }
        18..=21 if test.damage => {
            session.step(Action::Churn { requests: 20, seed: rng.next_u64() })?;
            session.step(Action::Damage { seed: rng.next_u64() })?;
        }
        22..=33 => {
            let (phase, dice) = (working_phase(session, &mut rng), Rng::new(rng.next_u64()));
            let is_aimed = rng.chance(0.6);
            let dating =
                if is_aimed { Dating::BeforeFlush(dice, phase) } else { Dating::Any(dice, phase) };
            session.plan_restart(if is_aimed { 100 + rng.below(900) } else { soon }, dating);
            run_until_cut(session, &mut workload, PATIENCE)?;
            if is_aimed && rng.chance(0.6) {
                // Recovery has seen a record that is not durable, and one write builds on it.
                let (sector, count) = workload.extent();
                session.step(Action::Write { sector, count, flags: WriteFlags::NONE })?;
                return session.cut_now(PlannedCut {
                    dating: Dating::LastChange,
                    ..PlannedCut::new(Fate::NewestOnly)
                });
            }
            // What the restart left in doubt is at risk only until the media are flushed.
            session.run(if rng.chance(0.3) { &[Action::Flush] } else { &[] })?;
            let dating = if rng.chance(0.7) { Dating::Latest } else { cut.dating };
            session.plan_cut(PlannedCut { dating, ..cut }, countdown(&mut rng, 5), None);
            return run_until_cut(session, &mut workload, 3);
        }
        34..=40 => {
            let due = postdate_and_hurry(session, &mut workload, &mut rng)?;
            let fate = Fate::random(rng.next_u64());
            return session
                .cut_now(PlannedCut { dating: Dating::Before(due), ..PlannedCut::new(fate) });
        }
        41..=53 => {
            write_each_twice(session, &mut workload, &mut rng)?;
            let mut dating = Dating::Any(Rng::new(rng.next_u64()), None);
            if rng.chance(0.4) {
                session.run(&[Action::Overlap, Action::Flush])?;
                dating = Dating::Back(0);
            }
            return session.cut_now(PlannedCut { dating, ..PlannedCut::new(Fate::NewestOnly) });
        }
        _ => {}
    }
    cut.during_recovery = second_cut.then_some(soon);
    let mut patience = PATIENCE;
    match rng.below(6) {
        0 | 1 => {
            let phase = working_phase(session, &mut rng);
            if let Dating::Any(_, wanted) = &mut cut.dating {
                *wanted = phase;
            }
            session.plan_cut(cut, countdown(&mut rng, 5), phase);
        }
        2 => {
            patience = countdown(&mut rng, 7);
            session.plan_cut(cut, u64::MAX, None);
        }
        _ => session.plan_cut(cut, countdown(&mut rng, 10), None),
    }
    run_until_cut(session, &mut workload, patience)
}

/// One of the phases that the stack has shown while it was running.
fn working_phase(session: &Session<'_, impl Subject>, rng: &mut Rng) -> Option<&'static str> {
    let mut phases = session.rig.phases();
    phases.retain(|phase| !["format", "formatting", "recovery"].contains(phase));
    phases.get(rng.below(phases.len() as u64) as usize).copied()
}

fn dating(rng: &mut Rng) -> Dating {
    if rng.chance(0.8) { Dating::Any(Rng::new(rng.next_u64()), None) } else { Dating::Latest }
}

/// Fails a change of data that a layer may have clean or dirty, reads what that has left, and
/// flushes or drains without waiting.
fn fail_and_show(
    session: &mut Session<'_, impl Subject>,
    workload: &mut RequestMix,
    rng: &mut Rng,
) -> Result<(), Violation> {
    (0..countdown(rng, 5)).try_for_each(|_| session.request_from(workload))?;
    let (sector, count) = if rng.chance(0.3) { (0, session.sectors) } else { workload.extent() };
    let (read, write) =
        (Action::Read { sector, count }, |flags| Action::Write { sector, count, flags });
    session.run(match rng.below(3) {
        0 => &[Action::Drain],
        1 => &[Action::Flush],
        _ => &[],
    })?;
    session.run(&[read, read][..rng.below(3) as usize])?;
    session.run(&[Action::Fail { after: countdown(rng, 3) / 2 }])?;
    let change = match rng.below(4) {
        0 => write(workload.flags()),
        1 => write(WriteFlags::FUA),
        _ => Action::Trim { sector, count },
    };
    let sync = if rng.chance(0.3) { Action::Drain } else { Action::Flush };
    session.run(&[change, Action::Overlap, read, Action::Overlap, sync])
}

/// Issues a change for much later, and gives the stack reasons to move that data at once. Says for
/// when the change was issued.
fn postdate_and_hurry(
    session: &mut Session<'_, impl Subject>,
    workload: &mut RequestMix,
    rng: &mut Rng,
) -> Result<Time, Violation> {
    let (sector, count) = workload.extent();
    let write = |(sector, count), flags| Action::Write { sector, count, flags };
    let hint = workload.flags().without(WriteFlags::FUA);
    let change =
        if rng.chance(0.7) { write((sector, count), hint) } else { Action::Trim { sector, count } };
    session.run(if rng.chance(0.5) { &[Action::Drain] } else { &[] })?;
    session.run(&[Action::Postdate(Span::from_millis(500)), change])?;
    let due = session.last_issue();
    session.run(&[Action::Read { sector, count }, write((sector + count / 2, 1), hint)])?;
    for _ in 0..countdown(rng, 6) {
        session.step(write((rng.below(session.sectors), 32), hint))?;
    }
    session.run(if rng.chance(0.6) { &[Action::Overlap, Action::Drain] } else { &[] })?;
    Ok(due)
}

/// Writes new places, each again before its first write can have completed. That one may have had
/// to wait for room, which the second must not forget.
fn write_each_twice(
    session: &mut Session<'_, impl Subject>,
    workload: &mut RequestMix,
    rng: &mut Rng,
) -> Result<(), Violation> {
    let flags = if rng.chance(0.5) { WriteFlags::PREFER_FAST } else { WriteFlags::NONE };
    for _ in 0..=countdown(rng, 5) {
        let (sector, count) = workload.extent();
        let write = Action::Write { sector, count, flags };
        session.step(write)?;
        for _ in 0..=rng.below(3) {
            session.run(&[Action::Overlap, write])?;
        }
    }
    Ok(())
}

/// Makes requests until the planned cut has happened, and makes it happen after `patience` of them.
fn run_until_cut(
    session: &mut Session<'_, impl Subject>,
    workload: &mut RequestMix,
    patience: u64,
) -> Result<(), Violation> {
    for _ in 0..patience {
        if session.planned.is_some() {
            session.request_from(workload)?;
        }
    }
    session.carry_out_planned_cut()
}

/// A number below `2^bits`, with small ones as likely as large ones.
pub(crate) fn countdown(rng: &mut Rng, bits: u64) -> u64 {
    let bound = 2 << rng.below(bits);
    rng.below(bound)
}

/// Writes the whole working set.
pub(crate) fn fill(session: &mut Session<'_, impl Subject>) -> Result<(), Violation> {
    pieces(0, session.sectors, 64).try_for_each(|piece| {
        session.step(Action::Write {
            sector: piece.position,
            count: piece.len,
            flags: WriteFlags::NONE,
        })
    })
}
