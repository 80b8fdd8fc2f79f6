//! What the media have been asked lately, and the instants among that at which a cut is telling.

use std::collections::VecDeque;

use tierstack_core::Time;
use tierstack_support::Rng;

/// How many instants the rig remembers, and how many changes each medium can undo at least.
pub(super) const DEPTH: usize = 2048;

/// A moment at which a change was issued, or a request completed. If a layer fails to wait for
/// something, a cut at such a moment shows it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct CutPoint {
    pub(crate) at: Time,
    pub(crate) phase: &'static str,
    /// Something that was called before it was still in flight.
    overlaps: bool,
    /// Something that was called before it was issued for later, so no cut in call order lands here.
    pub(crate) is_out_of_order: bool,
    /// It is that of the last change before a flush, as of the record that ends a commit.
    precedes_flush: bool,
}

/// When a media operation was issued, and when it completes.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Operation {
    pub(crate) issued: Time,
    pub(crate) done: Time,
    pub(crate) phase: &'static str,
    pub(crate) is_raw_flash: bool,
}

#[derive(Debug, Default)]
pub(crate) struct History {
    instants: VecDeque<CutPoint>,
    /// No cut can be dated before this.
    horizon: Time,
    latest_issue: Time,
    latest_completion: Time,
    /// Every operation, while somebody is watching.
    watched: Option<Vec<Operation>>,
}

impl History {
    pub(crate) fn horizon(&self) -> Time {
        self.horizon
    }

    /// Rules out cuts before `time`.
    pub(crate) fn forget_before(&mut self, time: Time) {
        self.horizon = self.horizon.max(time);
    }

    pub(crate) fn latest_issue(&self) -> Time {
        self.latest_issue.max(self.horizon)
    }

    pub(super) fn latest_completion(&self) -> Time {
        self.latest_completion
    }

    /// Starts anew with the power that comes on at `now`.
    pub(super) fn restart(&mut self, now: Time) {
        self.instants.clear();
        self.horizon = now;
    }

    pub(crate) fn note_instant(&mut self, at: Time, phase: &'static str) {
        let (overlaps, is_out_of_order) = (at < self.latest_completion, at < self.latest_issue);
        if self.instants.back().is_none_or(|last| last.at != at) {
            let precedes_flush = false;
            self.instants.push_back(CutPoint {
                at,
                phase,
                overlaps,
                is_out_of_order,
                precedes_flush,
            });
        }
        if self.instants.len() > DEPTH {
            self.instants.pop_front();
        }
    }

    pub(super) fn note_flush(&mut self) {
        self.instants.back_mut().into_iter().for_each(|last| last.precedes_flush = true);
    }

    pub(super) fn note_issue(&mut self, at: Time) {
        self.latest_issue = self.latest_issue.max(at);
    }

    pub(super) fn note_completion(&mut self, operation: Operation) {
        self.latest_completion = self.latest_completion.max(operation.done);
        self.watched.iter_mut().for_each(|watched| watched.push(operation));
    }

    /// The operations since the last call of this.
    pub(crate) fn watch(&mut self) -> Vec<Operation> {
        self.watched.replace(Vec::new()).unwrap_or_default()
    }

    /// The instants at which a cut can be dated, the last called first.
    pub(crate) fn instants(&self) -> impl Iterator<Item = CutPoint> {
        self.instants.iter().rev().copied().filter(|instant| instant.at >= self.horizon)
    }

    /// One of the last three instants of `phase`, if there is one, that a flush has followed.
    pub(crate) fn pick_before_flush(
        &self,
        rng: &mut Rng,
        phase: Option<&'static str>,
    ) -> Option<CutPoint> {
        let fits = |i: &CutPoint| i.precedes_flush && phase.is_none_or(|phase| phase == i.phase);
        self.instants().filter(fits).take(1 + rng.below(3) as usize).last()
    }

    /// An instant for a cut, of `phase` if there is one. Those at which something was in flight or
    /// about to be flushed are preferred, and then recent ones.
    pub(crate) fn pick(&self, rng: &mut Rng, phase: Option<&'static str>) -> Option<CutPoint> {
        let in_phase = |instant: &CutPoint| phase.is_none_or(|phase| phase == instant.phase);
        let filters: [fn(&CutPoint) -> bool; 4] =
            [|i| i.is_out_of_order, |i| i.overlaps, |i| i.precedes_flush, |_| true];
        let mut lists = filters.iter().skip(rng.below(4) as usize).map(|filter| {
            self.instants().filter(in_phase).filter(filter).collect::<Vec<CutPoint>>()
        });
        let candidates = lists.find(|candidates| !candidates.is_empty())?;
        let reach = (candidates.len() as u64).min(1 << rng.below(9));
        Some(candidates[rng.below(reach) as usize])
    }
}
