//! Virtual time in integer nanoseconds. All arithmetic saturates, so none of it can panic.

use std::fmt;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Mul, Sub};
use std::str::FromStr;

use crate::units::{UnitError, parse_scaled, write_scaled};

/// A moment: nanoseconds since the start of the run.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(u64);

impl Time {
    /// The start of the run.
    pub const ZERO: Self = Self(0);
    /// The end of virtual time, after 584 years.
    pub const MAX: Self = Self(u64::MAX);

    /// The moment `nanos` after the start.
    pub const fn from_nanos(nanos: u64) -> Self {
        Self(nanos)
    }

    /// Nanoseconds since the start.
    pub const fn as_nanos(self) -> u64 {
        self.0
    }
}

/// A length of time. It is written with a unit, as in `25us`, `1.5ms` or `20d`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span(u64);

const SECOND: u64 = 1_000_000_000;
const DAY: u64 = 86_400 * SECOND;
const UNITS: &[(&str, u64)] = &[
    ("ns", 1),
    ("us", 1_000),
    ("ms", 1_000_000),
    ("s", SECOND),
    ("min", 60 * SECOND),
    ("h", 3_600 * SECOND),
    ("d", DAY),
    ("y", 365 * DAY),
];

impl Span {
    /// No time at all.
    pub const ZERO: Self = Self(0);
    /// The longest span.
    pub const MAX: Self = Self(u64::MAX);

    /// A span of whole nanoseconds.
    pub const fn from_nanos(nanos: u64) -> Self {
        Self(nanos)
    }

    /// A span of whole microseconds.
    pub const fn from_micros(micros: u64) -> Self {
        Self(micros.saturating_mul(1_000))
    }

    /// A span of whole milliseconds.
    pub const fn from_millis(millis: u64) -> Self {
        Self(millis.saturating_mul(1_000_000))
    }

    /// A span of whole seconds.
    pub const fn from_secs(secs: u64) -> Self {
        Self(secs.saturating_mul(SECOND))
    }

    /// The nearest span to `secs`; zero if that is negative or not a number.
    #[inline]
    pub fn from_secs_f64(secs: f64) -> Self {
        Self((secs * 1e9 + 0.5) as u64)
    }

    /// The length in nanoseconds.
    pub const fn as_nanos(self) -> u64 {
        self.0
    }

    /// The length in microseconds.
    pub const fn as_micros_f64(self) -> f64 {
        self.0 as f64 / 1e3
    }

    /// The length in seconds.
    pub const fn as_secs_f64(self) -> f64 {
        self.0 as f64 / 1e9
    }
}

macro_rules! saturating {
    ($trait:ident::$method:ident, $left:ty, $right:ty => $output:ident, $op:ident) => {
        impl $trait<$right> for $left {
            type Output = $output;

            #[inline]
            fn $method(self, other: $right) -> $output {
                $output(self.0.$op(other.0))
            }
        }
    };
}

saturating!(Add::add, Time, Span => Time, saturating_add);
saturating!(Sub::sub, Time, Span => Time, saturating_sub);
saturating!(Sub::sub, Time, Time => Span, saturating_sub);
saturating!(Add::add, Span, Span => Span, saturating_add);
saturating!(Sub::sub, Span, Span => Span, saturating_sub);

impl AddAssign<Span> for Time {
    #[inline]
    fn add_assign(&mut self, span: Span) {
        *self = *self + span;
    }
}

impl AddAssign for Span {
    #[inline]
    fn add_assign(&mut self, span: Span) {
        *self = *self + span;
    }
}

impl Mul<u64> for Span {
    type Output = Self;

    #[inline]
    fn mul(self, times: u64) -> Self {
        Self(self.0.saturating_mul(times))
    }
}

impl Sum for Span {
    fn sum<I: Iterator<Item = Self>>(spans: I) -> Self {
        spans.fold(Self::ZERO, Add::add)
    }
}

impl FromStr for Span {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        if text.trim() == "0" {
            return Ok(Self::ZERO);
        }
        let text = text.replace(['µ', 'μ'], "u");
        parse_scaled(&text, UNITS, "a time such as 25us or 1.5ms (ns, us, ms, s, min, h, d, y)")
            .map(Self)
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_scaled(f, self.0, UNITS)
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{:09}s", self.0 / SECOND, self.0 % SECOND)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_parse_exactly() {
        for (text, nanos) in [("1.5ms", 1_500_000), ("25 µs", 25_000), ("0", 0), ("20D", 20 * DAY)]
        {
            assert_eq!(text.parse(), Ok(Span(nanos)), "{text}");
        }
        for text in ["25", "-1ms", "0.5ns", "600y", "ms", "1,5ms", "5m"] {
            assert!(text.parse::<Span>().is_err(), "{text}");
        }
        assert_eq!(Span(1_500_000).to_string(), "1.5ms");
    }

    #[test]
    fn arithmetic_saturates() {
        assert_eq!(Time::MAX + Span(1), Time::MAX);
        assert_eq!(Time(1) - Time(2), Span::ZERO);
        assert_eq!(Span::MAX * 2, Span::MAX);
        assert_eq!(Span::from_secs_f64(f64::NAN), Span::ZERO);
    }
}
