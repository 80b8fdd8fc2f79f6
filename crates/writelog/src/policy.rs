//! Which segments the cleaner takes next.

use std::fmt::Debug;

use crate::layout::bytes;
use crate::segment::{SegmentId, SegmentList, Sequence};

/// A segment that may be cleaned.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Candidate {
    sequence: Sequence,
    /// How many segments have been opened since this one.
    pub age: u64,
    /// The data that cleaning it would write home.
    pub live_bytes: u64,
}

/// The closed segments of a log that are not being cleaned already.
#[derive(Debug)]
pub struct Candidates<'a>(&'a SegmentList);

impl Candidates<'_> {
    /// The candidates, oldest first.
    pub fn iter(&self) -> impl Iterator<Item = Candidate> {
        self.0.by_age().filter(|&(id, _)| self.0.is_candidate(id)).map(|(_, segment)| Candidate {
            sequence: segment.head.sequence,
            age: self.0.next_sequence().0 - segment.head.sequence.0 - 1,
            live_bytes: bytes(segment.live),
        })
    }
}

/// Chooses victims.
///
/// A policy cannot endanger data or progress: what is no candidate or beyond the count is ignored,
/// and if nothing is left the oldest segments are taken.
///
/// ```
/// use tierstack_writelog::{Candidate, Candidates, VictimPolicy, WriteLogConfig};
///
/// /// Takes segments that cost nothing to clean, if there are any.
/// #[derive(Debug)]
/// struct DeadFirst;
///
/// impl VictimPolicy for DeadFirst {
///     fn choose(&mut self, candidates: &Candidates<'_>, count: usize) -> Vec<Candidate> {
///         candidates.iter().filter(|segment| segment.live_bytes == 0).take(count).collect()
///     }
/// }
///
/// let mut config = WriteLogConfig::default();
/// config.victim = Box::new(DeadFirst);
/// ```
pub trait VictimPolicy: Debug + Send {
    /// Up to `count` segments to clean together.
    fn choose(&mut self, candidates: &Candidates<'_>, count: usize) -> Vec<Candidate>;
}

/// Takes the oldest segments, as the paper does.
#[derive(Debug, Clone, Copy, Default)]
pub struct Oldest;

impl VictimPolicy for Oldest {
    fn choose(&mut self, candidates: &Candidates<'_>, count: usize) -> Vec<Candidate> {
        candidates.iter().take(count).collect()
    }
}

/// Takes the segments with the least live data, and the oldest among equals.
#[derive(Debug, Clone, Copy, Default)]
pub struct LeastLive;

impl VictimPolicy for LeastLive {
    fn choose(&mut self, candidates: &Candidates<'_>, count: usize) -> Vec<Candidate> {
        let mut all: Vec<Candidate> = candidates.iter().collect();
        if count < all.len() {
            all.select_nth_unstable_by_key(count, |segment| (segment.live_bytes, segment.sequence));
            all.truncate(count);
        }
        all
    }
}

/// The valid part of the policy's answer, oldest first. Empty only if there is no candidate.
pub(crate) fn victims(
    policy: &mut dyn VictimPolicy,
    list: &SegmentList,
    count: usize,
) -> Vec<SegmentId> {
    let ask = |policy: &mut dyn VictimPolicy| -> Vec<SegmentId> {
        let mut chosen = policy.choose(&Candidates(list), count);
        chosen.truncate(count);
        chosen.sort_unstable_by_key(|segment| segment.sequence);
        chosen.dedup_by_key(|segment| segment.sequence);
        let ids = chosen.iter().filter_map(|segment| list.numbered(segment.sequence));
        ids.filter(|&id| list.is_candidate(id)).collect()
    };
    let chosen = ask(policy);
    if chosen.is_empty() { ask(&mut Oldest) } else { chosen }
}
