//! Every cut of a short sequence, with every outcome.

use crate::rig::{AnySubject, Fate, boxed};
use crate::session::{Dating, PlannedCut, Session};
use crate::violation::guarded;
use crate::{Action, Subject, Violation};

const MAX_DOUBTS: u32 = 14;

/// Runs `before`, then cuts `actions` at each media operation, after each action and at each instant
/// that is out of call order, with every subset of the sectors and flash operations that are in
/// doubt. Returns the number of cases.
///
/// Each case formats anew, uses the first `working_set` bytes, and after recovery runs `actions`
/// again to show that the stack still works. More than 14 things in doubt at once are refused as a
/// [`Violation::Contract`], so keep `actions` short and end `before` with a flush.
pub fn check_every_cut(
    subject: impl Subject,
    working_set: u64,
    before: &[Action],
    actions: &[Action],
) -> Result<u64, Violation> {
    cut_everywhere(&boxed(subject), working_set, before, actions)
}

fn cut_everywhere(
    subject: AnySubject<'_, '_>,
    working_set: u64,
    before: &[Action],
    actions: &[Action],
) -> Result<u64, Violation> {
    let mut cases = 0;
    // Tries all outcomes of one cut; false if the actions end without reaching it.
    let mut all_outcomes = |after: u64, actions_first: usize, dating: Dating| {
        let (mut answers, mut outcomes, mut fired) = (0, 1, false);
        while answers < outcomes {
            let mut session = Session::start(&subject, working_set)?;
            session.run(before)?;
            let start = session.rig.history().latest_issue();
            session.rig.history().forget_before(start);
            let cut = PlannedCut::new(Fate::Scripted { answers, asked: 0 });
            session.plan_cut(PlannedCut { dating: dating.clone(), ..cut }, after, None);
            for &action in &actions[..actions_first] {
                if session.planned.is_some() {
                    session.step(action)?;
                }
            }
            fired = session.planned.is_none();
            if let Dating::OutOfOrder(number) = dating {
                fired =
                    session.rig.history().instants().filter(|i| i.is_out_of_order).count() > number;
                if !fired {
                    break;
                }
            }
            session.carry_out_planned_cut()?;
            if session.doubts > MAX_DOUBTS {
                let problem =
                    format!("{} things are in doubt: too many to enumerate", session.doubts);
                return Err(Violation::Contract(problem));
            }
            (answers, outcomes, cases) = (answers + 1, 1 << session.doubts, cases + 1);
            session.run(actions)?;
            session.finish()?;
        }
        Ok(fired)
    };
    guarded(|| {
        (0..actions.len())
            .try_for_each(|count| all_outcomes(u64::MAX, count, Dating::Latest).map(drop))?;
        let (mut after, mut number) = (0, 0);
        while all_outcomes(after, actions.len(), Dating::Latest)? {
            after += 1;
        }
        while all_outcomes(u64::MAX, actions.len(), Dating::OutOfOrder(number))? {
            number += 1;
        }
        Ok(())
    })?;
    Ok(cases)
}
