//! The order of all work that no request waits for.

use tierstack_core::{BlockDevice, Phase, Result, Time};
use tierstack_support::{Agenda, Background};

use crate::agent::Agent;
use crate::movement::{Move, Mover};
use crate::promotion::Promotions;
use crate::residency::Residency;

/// Of chores that are due together, the first here goes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Chore {
    Commit,
    Promote,
    Move(Move),
    Demote,
}

/// The parts of a tier, lent to its chores.
pub(crate) struct Chores<'a, F, S> {
    pub(crate) flash: &'a mut Residency<F, S>,
    pub(crate) mover: &'a mut Mover,
    pub(crate) promotions: &'a mut Promotions,
    pub(crate) agent: &'a mut Option<Agent>,
}

impl<F: BlockDevice, S: BlockDevice> Background for Chores<'_, F, S> {
    type Step = Chore;

    #[inline]
    fn next_step(&self, agenda: &Agenda, until: Time) -> Option<(Time, Chore)> {
        let (frames, promotion) = (self.flash.frames(), self.promotions.next());
        let mut next = self.flash.commit_due().map(|due| (due, Chore::Commit));
        let mut offer = |due: Time, chore| {
            if next.is_none_or(|(first, _)| due.max(agenda.clock()) < first) {
                next = Some((due, chore));
            }
        };
        if let Some((due, _)) = promotion.filter(|&(_, needed)| needed <= frames.free()) {
            offer(due.max(frames.ready_at()), Chore::Promote);
        }
        let needed = promotion.map_or(0, |(_, needed)| needed);
        if let Some((due, step)) = self.mover.next_move(self.flash, needed) {
            offer(due, Chore::Move(step));
        }
        if let Some(agent) = &*self.agent
            && let Some(due) = agent.due(self.flash, self.mover, agenda.quiet_at(), until)
        {
            offer(due, Chore::Demote);
        }
        next
    }

    fn take_step(&mut self, now: Time, chore: Chore) -> Result<()> {
        match (chore, &mut *self.agent) {
            (Chore::Commit, _) => {
                let _phase = Phase::enter("eviction");
                self.flash.continue_commit(now)
            }
            (Chore::Promote, _) => self.promotions.promote(self.flash, now),
            (Chore::Move(step), _) => self.mover.take_move(self.flash, now, step),
            (Chore::Demote, Some(agent)) => agent.step(self.flash, self.mover, now),
            (Chore::Demote, None) => Ok(()),
        }
    }

    #[inline]
    fn advance_below(&mut self, until: Time) -> Result<()> {
        self.flash.devices_mut().advance(until)
    }
}
