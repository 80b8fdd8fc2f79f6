//! One round of a [`CrashTest`]: some requests, perhaps another fault, and one or two cuts.

use tierstack_core::WriteFlags;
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
            let phase = working_phase(session, &mut rng);
            session.plan_restart(soon, Dating::Any(Rng::new(rng.next_u64()), phase));
            run_until_cut(session, &mut workload, PATIENCE)?;
            // What the restart left in doubt is at risk only until the media are flushed.
            session.run(if rng.chance(0.3) { &[Action::Flush] } else { &[] })?;
            let dating = if rng.chance(0.7) { Dating::Latest } else { cut.dating };
            session.plan_cut(PlannedCut { dating, ..cut }, countdown(&mut rng, 5), None);
            return run_until_cut(session, &mut workload, 3);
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
    let (sector, count) = workload.extent();
    let (read, write) =
        (Action::Read { sector, count }, |flags| Action::Write { sector, count, flags });
    session.run(match rng.below(3) {
        0 => &[Action::Drain],
        1 => &[Action::Flush],
        _ => &[],
    })?;
    session.run(&[read, read, Action::Fail { after: countdown(rng, 3) / 2 }])?;
    let change = match rng.below(4) {
        0 => write(workload.flags()),
        1 => write(WriteFlags::FUA),
        _ => Action::Trim { sector, count },
    };
    let sync = if rng.chance(0.3) { Action::Drain } else { Action::Flush };
    session.run(&[change, Action::Overlap, read, Action::Overlap, sync])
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
fn countdown(rng: &mut Rng, bits: u64) -> u64 {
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
