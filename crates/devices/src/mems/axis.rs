//! Motion along one axis, in metres from the centre of travel and in seconds.
//!
//! The actuator pushes with full force and then brakes with full force, while the spring pulls to
//! the centre: `x'' = ±a - a x / c`. Each phase is part of a harmonic swing around `±c`.

use super::MemsConfig;

/// Below this spring factor the swing's formula loses more to rounding than the spring adds.
const NO_SPRING: f64 = 1e-6;

#[derive(Debug, Clone, Copy)]
pub(super) struct Axis {
    acceleration: f64,
    /// `c`: where the spring would balance the actuator.
    balance: Option<f64>,
}

impl Axis {
    pub(super) fn new(config: &MemsConfig) -> Self {
        let (edge, spring) = (f64::from(config.travel_nm) * 1e-9 / 2.0, config.spring_factor);
        let balance = (spring >= NO_SPRING).then(|| edge / spring);
        Self { acceleration: config.acceleration, balance }
    }

    /// The shortest move between two places that starts and ends at `speed`, headed the same way.
    pub(super) fn travel(self, from: f64, to: f64, speed: f64) -> f64 {
        let (a, low, high) = (self.acceleration, from.min(to), from.max(to));
        let Some(c) = self.balance else {
            return 2.0 * ((speed * speed + a * (high - low)).sqrt() - speed) / a;
        };
        let omega = (a / c).sqrt();
        let switch = (low + high) / 2.0 + (high * high - low * low) / (4.0 * c);
        // The angle of a swing between two distances from its centre; `speed` is that at `far`.
        let swing = |far: f64, near: f64| {
            let across_far = speed / omega;
            let across_near = ((far - near) * (far + near) + across_far.powi(2)).max(0.0).sqrt();
            (far * across_near - near * across_far).atan2(far * near + across_far * across_near)
        };
        (swing(c - low, c - switch) + swing(c + high, c + switch)) / omega
    }

    /// The time to reverse `velocity` at a place. The spring helps a sled that moves outward.
    pub(super) fn turnaround(self, at: f64, velocity: f64) -> f64 {
        let help = self.balance.map_or(0.0, |c| at * velocity.signum() / c);
        2.0 * velocity.abs() / (self.acceleration * (1.0 + help))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Pushes forward from `from` and backward from `to` in small steps, until the two meet.
    fn integrated(config: &MemsConfig, from: f64, to: f64, speed: f64) -> f64 {
        let (a, step) = (config.acceleration, 2e-9);
        let spring = |x: f64| -a * config.spring_factor * x / 50e-6;
        let (mut start, mut end, mut time) = ((from, speed), (to, speed), 0.0);
        while start.0 < end.0 {
            if start.1 <= end.1 {
                start = (start.0 + start.1 * step, start.1 + (a + spring(start.0)) * step);
            } else {
                end = (end.0 - end.1 * step, end.1 + (a - spring(end.0)) * step);
            }
            time += step;
        }
        time
    }

    #[test]
    fn the_closed_form_agrees_with_integration() {
        for spring_factor in [0.0, 1e-5, 0.75, 0.99] {
            let config = MemsConfig { spring_factor, ..MemsConfig::g2() };
            for (from, to) in [(-45e-6, 48e-6), (10e-6, 40e-6), (-30e-6, -29e-6)] {
                for speed in [0.0, 0.028] {
                    let time = Axis::new(&config).travel(to, from, speed);
                    let ratio = time / integrated(&config, from, to, speed);
                    assert!((ratio - 1.0).abs() < 1e-3, "{spring_factor} {from} {speed}: {ratio}");
                }
            }
        }
    }

    #[test]
    fn the_spring_shortens_only_an_outward_turnaround() {
        let axis = Axis::new(&MemsConfig::g2());
        let free = axis.turnaround(0.0, 0.028);
        assert!((free - 2.0 * 0.028 / 803.6).abs() < 1e-12);
        assert!((free / axis.turnaround(-50e-6, -0.028) - 1.75).abs() < 1e-9);
        assert!((free / axis.turnaround(-50e-6, 0.028) - 0.25).abs() < 1e-9);
    }
}
