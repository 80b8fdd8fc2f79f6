//! The contract's sentences on time and events.

use tierstack_core::{BlockDevice, Event, Metrics, SECTOR, Span, Time, WriteFlags};
use tierstack_support::Stamp;

use super::script::Script;
use super::{fresh, require};
use crate::{Action, Subject, Violation};

const YEAR: Span = Span::from_secs(365 * 86_400);

/// A way of making the same requests that must not change when they complete.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Manner {
    Plain,
    OnlyZeroes,
    PausesInSteps,
}

/// The completion times of a fixed workload, and the figures at its end.
fn completions<S: Subject>(subject: &S, manner: Manner) -> Result<(Vec<Time>, Metrics), Violation> {
    let mut fresh = fresh(subject)?;
    let (device, mut now, mut times) = (&mut fresh.device, fresh.now, Vec::new());
    let script = Script::new(device);
    for (action, stamp) in script.actions(6).zip(1..) {
        let stamp = if manner == Manner::OnlyZeroes { Stamp::ZEROES } else { Stamp(stamp) };
        device.advance(now).map_err(Violation::failed("idling"))?;
        now = match action {
            Action::Overlap | Action::Postdate(_) => continue,
            Action::Idle(span) => {
                let steps = if manner == Manner::PausesInSteps { 12 } else { 0 };
                let mut ends = (0..=steps).rev().map(|halvings| span.as_nanos() >> halvings);
                let idled = ends.try_for_each(|end| device.advance(now + Span::from_nanos(end)));
                idled.map_err(Violation::failed("idling"))?;
                now + span
            }
            _ => script.request(device, now, action, stamp)?,
        };
        times.push(now);
    }
    Ok((times, device.metrics(now)))
}

fn same_times<S: Subject>(
    subject: &S,
    manner: Manner,
    change: &str,
) -> Result<[Metrics; 2], Violation> {
    let ((plain, first), (other, second)) =
        (completions(subject, Manner::Plain)?, completions(subject, manner)?);
    match plain.iter().zip(&other).position(|(left, right)| left != right) {
        Some(n) => Err(Violation::Contract(format!(
            "request {n} completed at {}, but at {} {change}",
            plain[n], other[n]
        ))),
        None => Ok([first, second]),
    }
}

pub(super) fn determinism<S: Subject>(subject: &S) -> Result<(), Violation> {
    let [first, second] = same_times(subject, Manner::Plain, "in a second run")?;
    require(first == second, || {
        format!("two runs gave different metrics: {first:?} and {second:?}")
    })
}

pub(super) fn content_blind<S: Subject>(subject: &S) -> Result<(), Violation> {
    same_times(subject, Manner::OnlyZeroes, "when only zeroes were written").map(drop)
}

pub(super) fn no_clairvoyance<S: Subject>(subject: &S) -> Result<(), Violation> {
    same_times(subject, Manner::PausesInSteps, "when pauses were advanced in steps").map(drop)
}

/// Calls take effect in call order even when their times run backwards.
pub(super) fn call_order<S: Subject>(subject: &S) -> Result<(), Violation> {
    let mut fresh = fresh(subject)?;
    let start = fresh.now;
    for (stamp, delay) in [(1, 900), (2, 0), (3, 50), (4, 1)] {
        let now = start + Span::from_millis(delay);
        fresh.now = now;
        fresh.put(0, SECTOR, Stamp(stamp))?;
        require(fresh.now >= now, || {
            format!("a write issued at {now} completed at {}", fresh.now)
        })?;
        fresh.now = start;
        fresh.expect(0, SECTOR, Stamp(stamp), "after a write that was issued for a later time")?;
    }
    Ok(())
}

/// Years of silence cost little, and the end of time is no cause for panic.
pub(super) fn long_gaps<S: Subject>(subject: &S) -> Result<(), Violation> {
    let mut fresh = fresh(subject)?;
    fresh.put(0, SECTOR, Stamp(1))?;
    fresh.now += YEAR * 3;
    fresh.device.advance(fresh.now).map_err(Violation::failed("three idle years"))?;
    fresh.expect(0, SECTOR, Stamp(1), "after three idle years")?;
    fresh.now = Time::MAX - Span::from_micros(1);
    let data = Stamp(2).payload(0, SECTOR);
    let written = fresh.device.write(fresh.now, 0, data, WriteFlags::FUA);
    fresh.now = written.map_err(Violation::failed("a write at the end of time"))?;
    fresh.expect(0, SECTOR, Stamp(2), "at the end of time")
}

/// Every event reaches every medium, and none but a power failure touches the data.
pub(super) fn events<S: Subject>(subject: &S) -> Result<(), Violation> {
    let mut fresh = fresh(subject)?;
    fresh.put(0, SECTOR, Stamp(1))?;
    for event in [
        Event::DropCaches,
        Event::ResetMetrics,
        Event::Drain,
        Event::DropCaches,
        Event::PowerFailing,
    ] {
        fresh.expect(0, SECTOR, Stamp(1), &format!("before {event:?}"))?;
        let before = fresh.rig.events();
        fresh.now = fresh
            .device
            .notify(fresh.now, event)
            .map_err(Violation::failed(format!("{event:?}")))?;
        for ((name, before), (_, after)) in before.into_iter().zip(fresh.rig.events()) {
            require(after > before, || format!("{event:?} did not reach `{name}`"))?;
        }
    }
    let media = fresh.rig.events().len();
    let reported =
        fresh.device.metrics(fresh.now).devices().filter(|d| d.below().is_empty()).count();
    require(reported >= media, || format!("the metrics show {reported} of the {media} media"))
}
