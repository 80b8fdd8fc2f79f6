//! Zipf-distributed positions in constant memory.

use tierstack_support::Rng;

use super::shuffle::Permutation;

/// Draws one of `count` positions, the k-th most popular with weight `k^-theta`.
///
/// Ranks come from Hörmann and Derflinger's "Rejection-inversion to generate variates from
/// monotone discrete distributions". A keyed permutation then scatters them, so that popular
/// positions are not neighbours.
#[derive(Debug, Clone)]
pub(super) struct Zipf {
    count: u64,
    theta: f64,
    /// The range of the hat function's integral from which draws are inverted.
    low: f64,
    high: f64,
    /// A draw this close to its rank is accepted without the full test.
    squeeze: f64,
    scatter: Permutation,
}

impl Zipf {
    pub(super) fn new(count: u64, theta: f64, rng: &mut Rng) -> Self {
        let scatter = Permutation::new(count, rng);
        let mut zipf = Self { count, theta, low: 0.0, high: 0.0, squeeze: 0.0, scatter };
        zipf.low = zipf.integral(1.5) - 1.0;
        zipf.high = zipf.integral(count as f64 + 0.5);
        zipf.squeeze = 2.0 - zipf.inverse(zipf.integral(2.5) - 2_f64.powf(-theta));
        zipf
    }

    pub(super) fn draw(&self, rng: &mut Rng) -> u64 {
        // Nearly every draw is accepted; the bound only guards against rounding.
        let rank = (0..64).find_map(|_| {
            let area = self.high + rng.fraction() * (self.low - self.high);
            let x = self.inverse(area);
            let rank = ((x + 0.5) as u64).clamp(1, self.count);
            let k = rank as f64;
            (k - x <= self.squeeze || area >= self.integral(k + 0.5) - k.powf(-self.theta))
                .then_some(rank)
        });
        self.scatter.of(rank.unwrap_or(1) - 1)
    }

    /// The integral of `t^-theta` from 1 to `x`, in a form that is stable near `theta = 1`.
    fn integral(&self, x: f64) -> f64 {
        let power = 1.0 - self.theta;
        if power == 0.0 { x.ln() } else { (power * x.ln()).exp_m1() / power }
    }

    fn inverse(&self, area: f64) -> f64 {
        let power = 1.0 - self.theta;
        if power == 0.0 { area.exp() } else { ((power * area).max(-1.0).ln_1p() / power).exp() }
    }
}
