//! Which block garbage collection takes next.

use std::fmt::Debug;
use std::num::NonZeroU32;

use tierstack_support::Rng;

use crate::{Candidate, Candidates};

/// Chooses victims. The FTL asks for one from the plane that is shortest of erased pages.
///
/// A policy cannot endanger data or progress: the FTL takes the block with the fewest valid pages
/// instead if the answer is `None` or no candidate, if a whole device's worth of answers has
/// gained nothing, or if it is nearly out of erased pages.
///
/// ```
/// use tierstack_ftl::{Candidate, Candidates, FtlConfig, GcPolicy};
///
/// /// Greedy, but each erase counts as much as a valid page.
/// #[derive(Debug)]
/// struct WearAware;
///
/// impl GcPolicy for WearAware {
///     fn choose(&mut self, candidates: &Candidates<'_>) -> Option<Candidate> {
///         candidates.iter().min_by_key(|block| block.valid_pages + block.erase_count)
///     }
/// }
///
/// let mut config = FtlConfig::default();
/// config.gc = Box::new(WearAware);
/// ```
pub trait GcPolicy: Debug + Send {
    /// The block to collect.
    fn choose(&mut self, candidates: &Candidates<'_>) -> Option<Candidate>;
}

/// Takes the block with the fewest valid pages.
#[derive(Debug, Clone, Copy, Default)]
pub struct Greedy;

impl GcPolicy for Greedy {
    fn choose(&mut self, candidates: &Candidates<'_>) -> Option<Candidate> {
        candidates.fewest_valid()
    }
}

/// Takes the block that filled up first, however much of it is valid.
#[derive(Debug, Clone, Copy, Default)]
pub struct Fifo;

impl GcPolicy for Fifo {
    fn choose(&mut self, candidates: &Candidates<'_>) -> Option<Candidate> {
        candidates.oldest()
    }
}

/// Takes the block with the highest `age * (1 - u) / 2u`, where `u` is its valid share.
/// It looks at every block of the plane.
#[derive(Debug, Clone, Copy, Default)]
pub struct CostBenefit;

impl GcPolicy for CostBenefit {
    fn choose(&mut self, candidates: &Candidates<'_>) -> Option<Candidate> {
        let score = |block: Candidate| {
            let benefit = (block.age + 1) as f64 * f64::from(block.invalid_pages);
            (benefit / f64::from(block.valid_pages), block)
        };
        candidates.iter().map(score).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, block)| block)
    }
}

/// Takes the block with the fewest valid pages among `d` drawn at random.
#[derive(Debug, Clone)]
pub struct DChoice {
    d: NonZeroU32,
    rng: Rng,
}

impl DChoice {
    /// Draws `d` blocks for each choice, from the sequence of `seed`.
    pub fn new(d: NonZeroU32, seed: u64) -> Self {
        Self { d, rng: Rng::new(seed) }
    }
}

impl GcPolicy for DChoice {
    fn choose(&mut self, candidates: &Candidates<'_>) -> Option<Candidate> {
        if self.d.get() as usize >= candidates.len() {
            return candidates.fewest_valid();
        }
        (0..self.d.get())
            .filter_map(|_| candidates.get(self.rng.below(candidates.len() as u64) as usize))
            .min_by_key(|block| block.valid_pages)
    }
}
