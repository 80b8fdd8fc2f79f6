//! The order in which pages leave their frames.
//!
//! A page is *active* until it is chosen, *leaving* until it is clean, and then *retired* until its
//! frame is freed. It serves hits all along, and a hit makes it active again.

use std::ops::Range;
use std::panic::AssertUnwindSafe;

use crate::ReplacementPolicy;
use crate::stages::{Stage, Stages};
use crate::table::grown;

/// Why a frame is read or written.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Access<'a> {
    Host,
    /// A copy from the disk, for a miss on these pages.
    Fetch(&'a Range<u64>),
}

/// A policy, which holds exactly the active frames.
#[derive(Debug)]
struct Chooser {
    /// The layers are unwind safe, and check what the policy answers.
    policy: AssertUnwindSafe<Box<dyn ReplacementPolicy>>,
    /// The frames that were fetched along with others, and that the host has yet to use.
    is_unused: Vec<bool>,
}

impl Chooser {
    #[inline(never)]
    fn note(&mut self, frame: u32, page: u64, is_active: bool, access: Access<'_>) {
        let is_unused = grown(&mut self.is_unused, frame);
        match access {
            Access::Fetch(_) if is_active => {}
            Access::Host if is_active && !*is_unused => self.policy.hit(frame),
            _ => {
                if is_active {
                    self.policy.remove(frame);
                }
                *is_unused = matches!(access, Access::Fetch(missed) if !missed.contains(&page));
                self.policy.insert(frame, (!*is_unused).then_some(page));
            }
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Order {
    /// The active one is the LRU chain.
    stages: Stages,
    /// The leaving frames, if there are any, are a sweep.
    is_sorted: bool,
    /// Without one the chain decides.
    chooser: Option<Chooser>,
}

impl Order {
    /// Lets `policy` choose from now on. `page_in` gives a frame's page.
    pub(crate) fn set_policy(
        &mut self,
        policy: Box<dyn ReplacementPolicy>,
        page_in: impl Fn(u32) -> u64,
    ) {
        let mut chooser = Chooser { policy: AssertUnwindSafe(policy), is_unused: Vec::new() };
        for frame in self.stages.oldest_first(Stage::Active) {
            chooser.note(frame, page_in(frame), false, Access::Host);
        }
        self.chooser = Some(chooser);
    }

    #[inline]
    pub(crate) fn has_policy(&self) -> bool {
        self.chooser.is_some()
    }

    #[inline]
    pub(crate) fn stages(&self) -> &Stages {
        &self.stages
    }

    /// Makes room for the frames below `count`.
    pub(crate) fn grow_to(&mut self, count: usize) {
        self.stages.grow_to(count);
    }

    #[inline]
    pub(crate) fn can_retire(&self) -> bool {
        self.stages.len(Stage::Active) + self.stages.len(Stage::Leaving) > 0
    }

    #[inline]
    pub(crate) fn is_sorted(&self) -> bool {
        self.is_sorted && self.stages.len(Stage::Leaving) > 0
    }

    /// Makes a frame active that is in no stage.
    #[inline]
    pub(crate) fn add(&mut self, frame: u32, page: u64, access: Access<'_>) {
        self.stages.add(frame, Stage::Active);
        if let Some(chooser) = &mut self.chooser {
            chooser.note(frame, page, false, access);
        }
    }

    /// [`add`](Self::add)s `frames`, which have the pages from `first` on.
    pub(crate) fn add_all(&mut self, frames: &[u32], first: u64, access: Access<'_>) {
        self.stages.add_all(frames, Stage::Active);
        if let Some(chooser) = &mut self.chooser {
            for (&frame, page) in frames.iter().zip(first..) {
                chooser.note(frame, page, false, access);
            }
        }
    }

    #[inline]
    pub(crate) fn touch(&mut self, frame: u32, page: u64, access: Access<'_>) {
        let is_active = self.stages.put(frame, Stage::Active) == Some(Stage::Active);
        if let Some(chooser) = &mut self.chooser {
            chooser.note(frame, page, is_active, access);
        }
    }

    /// The frame that is to be retired next.
    #[inline]
    pub(crate) fn next(&mut self) -> Option<u32> {
        if self.has_policy() && self.stages.len(Stage::Leaving) == 0 {
            let chosen = self.choose()?;
            self.stages.add(chosen, Stage::Leaving);
            self.is_sorted = false;
        }
        self.stages.oldest(Stage::Leaving).or_else(|| self.stages.oldest(Stage::Active))
    }

    /// Makes up to `count` frames leave, in the order of their keys.
    pub(crate) fn sort_out<K: Ord>(&mut self, count: usize, key: impl Fn(u32) -> K) {
        let mut chosen: Vec<u32> = self.stages.oldest_first(Stage::Leaving).collect();
        let more = count.saturating_sub(chosen.len());
        chosen.extend(std::iter::from_fn(|| self.choose()).take(more));
        chosen.sort_by_cached_key(|&frame| key(frame));
        for frame in chosen {
            self.stages.put(frame, Stage::Leaving);
        }
        self.is_sorted = true;
    }

    /// Takes an active frame out of its stage.
    fn choose(&mut self) -> Option<u32> {
        let oldest = self.stages.oldest(Stage::Active)?;
        let chosen = self.chooser.as_mut().and_then(|chooser| chooser.policy.evict());
        let Some(frame) = chosen.filter(|&f| self.stages.of(f) == Some(Stage::Active)) else {
            self.remove(&[oldest]);
            return Some(oldest);
        };
        self.stages.remove(frame);
        Some(frame)
    }

    /// Retires the frames that are [next](Self::next) while they are `wanted`, until `goal` are
    /// retired. Gives the first that is not wanted.
    #[inline]
    pub(crate) fn retire(
        &mut self,
        goal: usize,
        wanted: impl Fn(u32) -> bool + Copy,
    ) -> Option<u32> {
        while let missing @ 1.. = goal.saturating_sub(self.stages.len(Stage::Retired)) {
            let next = self.next()?;
            if !wanted(next) {
                return Some(next);
            }
            self.stages.put_oldest((self.stages.of(next)?, Stage::Retired), missing, wanted);
        }
        None
    }

    pub(crate) fn remove(&mut self, frames: &[u32]) {
        if self.stages.remove_oldest(Stage::Retired, frames) {
            return;
        }
        for &frame in frames {
            if self.stages.remove(frame) == Some(Stage::Active) {
                self.chooser.iter_mut().for_each(|chooser| chooser.policy.remove(frame));
            }
        }
    }
}
