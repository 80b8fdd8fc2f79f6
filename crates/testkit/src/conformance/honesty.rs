//! The contract's sentences on honest time: real costs, no work ahead of its time, shared buses.

use tierstack_core::{AccessCost, BlockDevice, KIB, Payload, SECTOR, Span, Time, WriteFlags};
use tierstack_support::Stamp;

use super::script::Script;
use super::{Fresh, fresh, fresh_at_pace, require};
use crate::rig::{Operation, Pace};
use crate::{Action, Subject, Violation};

/// One call of a script, with the media operations that it made.
struct Call {
    /// `None` for `advance`, which is for the time `now`.
    request: Option<Action>,
    now: Time,
    done: Time,
    operations: Vec<Operation>,
}

/// Runs a script with overlapping requests, and shows `check` every call.
fn watch<S: Subject>(
    subject: &S,
    pace: Pace,
    mut check: impl FnMut(Call) -> Result<(), Violation>,
) -> Result<(), Violation> {
    let Fresh { rig, mut device, mut now } = fresh_at_pace(subject, pace)?;
    let (script, mut quiet_at, mut overlaps) = (Script::new(&device), now, false);
    rig.history().watch();
    for action in script.actions(12) {
        match action {
            Action::Overlap | Action::Postdate(_) => overlaps = true,
            Action::Idle(span) => (quiet_at, overlaps) = (quiet_at + span, false),
            _ => {
                now = if std::mem::take(&mut overlaps) { now } else { quiet_at };
                device.advance(now).map_err(Violation::failed("idling"))?;
                let operations = rig.history().watch();
                check(Call { request: None, now, done: now, operations })?;
                let done = script.request(&mut device, now, action, Stamp::ZEROES)?;
                let operations = rig.history().watch();
                check(Call { request: Some(action), now, done, operations })?;
                quiet_at = quiet_at.max(done);
            }
        }
    }
    Ok(())
}

/// No completion time follows from a nominal cost. The media claim a day, and take what they take.
pub(super) fn real_costs<S: Subject>(subject: &S) -> Result<(), Violation> {
    const DAY: Span = Span::from_secs(86_400);
    let mut media_done = Time::ZERO;
    watch(subject, Pace::Misstated(AccessCost::new(DAY, None)), |call| {
        media_done = call.operations.iter().fold(media_done, |done, op| done.max(op.done));
        require(call.done - call.now.max(media_done) < DAY, || {
            format!(
                "a request issued at {} completed at {}, by the nominal cost of a medium that was \
                 done at {media_done}",
                call.now, call.done
            )
        })
    })
}

/// A call issues nothing for later than the last operation that it waits for.
///
/// Only a layer that rests on media can be judged: one further down cannot tell whether anybody
/// waits for it. A write to raw flash may book the whole collection that makes room for it.
pub(super) fn no_booking_ahead<S: Subject>(subject: &S) -> Result<(), Violation> {
    let Fresh { device, now, .. } = fresh(subject)?;
    if device.metrics(now).below().iter().any(|below| !below.below().is_empty()) {
        return Ok(());
    }
    watch(subject, Pace::Late(Span::from_micros(100)), |call| {
        let awaited = call.operations.iter().filter(|op| op.done <= call.done);
        let last = awaited.fold(call.now, |last, op| last.max(op.issued));
        let may_collect = call.request.is_some_and(|action| !matches!(action, Action::Read { .. }));
        let is_ahead = |op: &&Operation| op.issued > last && !(op.is_raw_flash && may_collect);
        let Some(ahead) = call.operations.iter().find(is_ahead) else { return Ok(()) };
        let what = match call.request {
            Some(action) => format!("{action:?} at {} did not wait for", call.now),
            None => format!("advancing to {} issued", call.now),
        };
        Err(Violation::Contract(format!(
            "{what} an operation ({}) that is dated {}, and holds up what comes before",
            ahead.phase, ahead.issued
        )))
    })
}

/// If a longer request takes longer, then many at once take longer than one. A layer is judged on
/// media that take no time, so that all time is its own.
pub(super) fn shared_transfers<S: Subject>(subject: &S) -> Result<(), Violation> {
    const CROWD: u64 = 512;
    let Fresh { device, now, .. } = fresh(subject)?;
    let pace = if device.metrics(now).below().is_empty() { Pace::Own } else { Pace::Instant };
    let Fresh { mut device, mut now, .. } = fresh_at_pace(subject, pace)?;
    let long = device.info().capacity.min(32 * KIB);
    for is_write in [true, false] {
        let mut time_for = |count: u64, len: u64| -> tierstack_core::Result<Span> {
            let start = now;
            device.advance(start)?;
            for _ in 0..count {
                now = now.max(match is_write {
                    true => device.write(start, 0, Payload::zeroes(len), WriteFlags::NONE)?,
                    false => device.read(start, 0, len)?.1,
                });
            }
            Ok(now - start)
        };
        // The first warms any cache.
        let [warm, short, lone, crowd] = [(1, long), (1, SECTOR), (1, long), (CROWD, long)]
            .map(|(count, len)| time_for(count, len).map_err(Violation::failed("a request")));
        let (short, lone, crowd) = (warm.and(short)?, lone?, crowd?);
        require(lone <= short || crowd >= lone + (lone - short), || {
            let op = if is_write { "write" } else { "read" };
            format!(
                "a {op} of {long} bytes takes {lone} and one of {SECTOR} takes {short}, but {CROWD} long ones at once take {crowd}"
            )
        })?;
    }
    Ok(())
}
