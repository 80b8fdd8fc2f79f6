//! What becomes of the things that a cut leaves in doubt.

use tierstack_support::Rng;

/// Decides which of the things in doubt at a cut reach the medium.
#[derive(Debug)]
pub(crate) enum Fate {
    Random {
        rng: Rng,
        /// The chance that a write survives, and that it is torn instead.
        survival: f64,
        tearing: f64,
    },
    /// What was issued at the moment of the cut survives, and nothing else. That is the worst for a
    /// layer that has not waited.
    NewestOnly,
    /// Bit `n` of `answers` decides the `n`th sector or flash operation.
    Scripted { answers: u64, asked: u32 },
    /// Only the program died. The media keep all that had been issued, durable or not.
    Spared,
}

impl Fate {
    pub(crate) fn random(seed: u64) -> Self {
        let mut rng = Rng::new(seed);
        let survival = [0.0, 0.2, 0.5, 0.5, 0.8, 0.95, 1.0][rng.below(7) as usize];
        let tearing = [0.0, 0.1, 0.5][rng.below(3) as usize];
        Self::Random { rng, survival, tearing }
    }

    /// Whether the next write's sectors go their separate ways.
    pub(super) fn tears(&mut self) -> bool {
        match self {
            Self::Random { rng, tearing, .. } => rng.chance(*tearing),
            Self::Scripted { .. } => true,
            Self::NewestOnly | Self::Spared => false,
        }
    }

    pub(super) fn survives(&mut self, torn: bool, is_newest: bool) -> bool {
        match self {
            Self::Random { rng, survival, .. } => rng.chance(if torn { 0.5 } else { *survival }),
            Self::NewestOnly => is_newest,
            Self::Spared => true,
            Self::Scripted { answers, asked } => {
                *asked += 1;
                answers.checked_shr(*asked - 1).is_some_and(|bits| bits & 1 == 1)
            }
        }
    }
}
