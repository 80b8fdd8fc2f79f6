//! When members leave and join of their own accord.

use tierstack_core::Time;

use crate::Failure;
use crate::roll::{Health, Roll};

#[derive(Debug, Clone, Copy)]
pub(crate) enum Turn {
    Fail(usize),
    /// A blank device takes the place of the one that was chosen to fail.
    Replace(usize),
    /// A member that was found blank or stale is taken in.
    Recruit(usize),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Stage {
    AwaitingReset,
    /// Counting from this time.
    Sound(Time),
    Failed(Time),
    Over,
}

#[derive(Debug)]
pub(crate) struct Mishaps {
    failure: Option<Failure>,
    stage: Stage,
    recruits: Vec<usize>,
    /// Whether a failure waits for the end of a resync.
    is_patient: bool,
}

impl Mishaps {
    /// The member that is to fail has done so already if it is among the `recruits`.
    pub(crate) fn new(
        now: Time,
        failure: Option<Failure>,
        mut recruits: Vec<usize>,
        is_patient: bool,
    ) -> Self {
        let stage = match failure {
            None => Stage::Over,
            Some(failure) if recruits.contains(&failure.member) => Stage::Failed(now),
            Some(failure) if failure.awaits_reset => Stage::AwaitingReset,
            Some(_) => Stage::Sound(now),
        };
        recruits.retain(|&member| failure.is_none_or(|failure| failure.member != member));
        Self { failure, stage, recruits, is_patient }
    }

    /// Starts the count towards the failure again, unless that has happened.
    pub(crate) fn restart(&mut self, now: Time) {
        if matches!(self.stage, Stage::AwaitingReset | Stage::Sound(_)) {
            self.stage = Stage::Sound(now);
        }
    }

    /// The same, unless the count has yet to start.
    pub(crate) fn restart_if_counting(&mut self, now: Time) {
        if self.stage != Stage::AwaitingReset {
            self.restart(now);
        }
    }

    /// Whether a member that is out will join without anybody's help.
    pub(crate) fn expects(&self, member: usize) -> bool {
        let is_replaced = |f: Failure| f.member == member && f.replace_after.is_some();
        self.recruits.contains(&member)
            || matches!(self.stage, Stage::Failed(_)) && self.failure.is_some_and(is_replaced)
    }

    pub(crate) fn next(&self, roll: &Roll) -> Option<(Time, Turn)> {
        if let Some(&member) = self.recruits.last() {
            return Some((Time::ZERO, Turn::Recruit(member)));
        }
        let Failure { member, after, replace_after, .. } = self.failure?;
        match self.stage {
            Stage::Sound(since) => {
                let is_bearable = roll.health(member) != Health::Out
                    && roll.can_lose(member)
                    && (roll.unsynced().is_empty() || !self.is_patient);
                is_bearable.then_some((since + after, Turn::Fail(member)))
            }
            Stage::Failed(at) => replace_after.map(|wait| (at + wait, Turn::Replace(member))),
            Stage::AwaitingReset | Stage::Over => None,
        }
    }

    pub(crate) fn note(&mut self, now: Time, turn: Turn) {
        match turn {
            Turn::Fail(_) => self.stage = Stage::Failed(now),
            Turn::Replace(_) => self.stage = Stage::Over,
            Turn::Recruit(_) => drop(self.recruits.pop()),
        }
    }
}
