//! Measured figures beside simulated ones.

use crate::Point;

/// One point, and what a stack makes of it.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Comparison {
    /// What was measured.
    pub point: Point,
    /// The same figure of the simulation.
    pub simulated: f64,
    /// The options with which `tierstack run` gives that figure. A point that was held out of a fit
    /// has none.
    pub run: Vec<String>,
}

impl Comparison {
    /// By what share of the measured value the simulated one is higher.
    pub fn error(&self) -> f64 {
        self.simulated / self.point.value - 1.0
    }
}

/// How well a stack predicts some points.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Validation {
    /// In the order of the points.
    pub points: Vec<Comparison>,
    /// What makes a comparison doubtful.
    pub warnings: Vec<String>,
}

impl Validation {
    /// The size of error that `percent` of the points do not exceed, as a share. It is interpolated
    /// between the two nearest, and zero if there are no points.
    pub fn percentile_error(&self, percent: f64) -> f64 {
        let errors: Vec<f64> = self.points.iter().map(|point| point.error().abs()).collect();
        percentile(&errors, percent)
    }

    /// The median size of the errors, as a share.
    pub fn median_error(&self) -> f64 {
        self.percentile_error(50.0)
    }

    /// The point with the largest error.
    pub fn worst(&self) -> Option<&Comparison> {
        self.points.iter().max_by(|a, b| a.error().abs().total_cmp(&b.error().abs()))
    }
}

/// The value that `percent` of `values` do not exceed, interpolated between the two nearest. Zero
/// if there are none.
pub fn percentile(values: &[f64], percent: f64) -> f64 {
    let mut values = values.to_vec();
    values.sort_by(f64::total_cmp);
    let rank = values.len().saturating_sub(1) as f64 * (percent / 100.0).clamp(0.0, 1.0);
    let [low, high] = [rank.floor(), rank.ceil()].map(|at| values.get(at as usize));
    low.zip(high).map_or(0.0, |(low, high)| low + (high - low) * rank.fract())
}
