//! How often a chunk will be written in the next period.

use std::collections::hash_map::Entry;
use std::fmt::Debug;

use rustc_hash::FxHashMap;
use tierstack_core::{Error, Result};

use crate::{Chunk, KIND};

/// Predicts write counts from one period to the next.
pub trait Predictor: Debug + Send {
    /// The writes to expect in the next period, when `expected` were predicted for the one that has
    /// ended and `count` were made.
    ///
    /// It is called once a period for each *active* chunk. A chunk is active from a write until its
    /// prediction is below 0.005, so predictions should get there once the writes stop.
    fn predict(&mut self, chunk: Chunk, count: u32, expected: f64) -> f64;
}

/// Expects the last period to repeat.
#[derive(Debug, Clone, Copy, Default)]
pub struct LastPeriod;

impl Predictor for LastPeriod {
    fn predict(&mut self, _: Chunk, count: u32, _: f64) -> f64 {
        count.into()
    }
}

/// The exponentially weighted moving average of the paper's equation 1.
#[derive(Debug, Clone, Copy)]
pub struct Ewma {
    alpha: f64,
}

impl Ewma {
    /// Gives the last period the weight `alpha`, which is `2 / (N + 1)` for the paper's EWMA*N*.
    pub fn new(alpha: f64) -> Result<Self> {
        if (0.01..=1.0).contains(&alpha) {
            return Ok(Self { alpha });
        }
        Err(Error::config(KIND, "alpha", format!("{alpha} is not from 0.01 to 1")))
    }
}

/// EWMA2, whose `alpha` is 2/3.
impl Default for Ewma {
    fn default() -> Self {
        Self { alpha: 2.0 / 3.0 }
    }
}

impl Predictor for Ewma {
    fn predict(&mut self, _: Chunk, count: u32, expected: f64) -> f64 {
        self.alpha * f64::from(count) + (1.0 - self.alpha) * expected
    }
}

const MAX_WINDOW: usize = 8;

/// The mean of the last few periods. It keeps their counts for each active chunk.
#[derive(Debug, Clone)]
pub struct MovingAverage {
    /// Newest first; they add up to one.
    weights: Vec<f64>,
    history: FxHashMap<Chunk, [u32; MAX_WINDOW]>,
}

impl MovingAverage {
    /// The paper's MA: `window` periods count the same.
    pub fn simple(window: u32) -> Result<Self> {
        Self::with_weights(window, |_| 1.0)
    }

    /// The paper's WMA: the weights fall from `window` for the last period to 1.
    pub fn weighted(window: u32) -> Result<Self> {
        Self::with_weights(window, |age| f64::from(window - age))
    }

    fn with_weights(window: u32, weight: impl Fn(u32) -> f64) -> Result<Self> {
        if !(1..=MAX_WINDOW as u32).contains(&window) {
            let cause = format!("{window} is not from 1 to {MAX_WINDOW}");
            return Err(Error::config(KIND, "window", cause));
        }
        let total: f64 = (0..window).map(&weight).sum();
        let weights = (0..window).map(|age| weight(age) / total).collect();
        Ok(Self { weights, history: FxHashMap::default() })
    }
}

impl Predictor for MovingAverage {
    fn predict(&mut self, chunk: Chunk, count: u32, _: f64) -> f64 {
        let mut entry = match self.history.entry(chunk) {
            Entry::Occupied(entry) => entry,
            Entry::Vacant(entry) => entry.insert_entry([0; MAX_WINDOW]),
        };
        let counts = entry.get_mut();
        counts.rotate_right(1);
        counts[0] = count;
        let mean = self.weights.iter().zip(*counts).map(|(w, count)| w * f64::from(count)).sum();
        if mean == 0.0 {
            entry.remove();
        }
        mean
    }
}
