//! Sizes, rates, power and energy, and the one parser of quantities with units.

use std::fmt;
use std::ops::{Add, AddAssign, Mul};
use std::str::FromStr;

use crate::Span;

/// 1,024 bytes.
pub const KIB: u64 = 1 << 10;
/// 1,024 KiB.
pub const MIB: u64 = 1 << 20;
/// 1,024 MiB.
pub const GIB: u64 = 1 << 30;
/// 1,024 GiB.
pub const TIB: u64 = 1 << 40;

/// Text that is not the quantity it should be.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("`{text}` {problem}; expected {expected}")]
pub struct UnitError {
    text: String,
    problem: &'static str,
    expected: &'static str,
}

impl UnitError {
    fn new(text: &str, problem: &'static str, expected: &'static str) -> Self {
        Self { text: text.chars().take(40).collect(), problem, expected }
    }
}

/// Parses a decimal number and one of `units` into a whole count of the smallest unit, exactly.
pub(crate) fn parse_scaled(
    text: &str,
    units: &[(&str, u64)],
    expected: &'static str,
) -> Result<u64, UnitError> {
    let fail = |problem| UnitError::new(text, problem, expected);
    let trimmed = text.trim();
    if trimmed.contains(',') {
        // It means thousands in some countries and a fraction in others.
        return Err(fail("has a comma, but numbers are written as 1024 or 1.5"));
    }
    let split = trimmed.find(|c: char| !c.is_ascii_digit() && c != '.' && c != '_');
    let (number, unit) = trimmed.split_at(split.unwrap_or(trimmed.len()));
    let number = number.replace('_', "");
    let (whole, fraction) = number.split_once('.').unwrap_or((&number, ""));
    let digits: u128 = format!("{whole}{fraction}").parse().map_err(|_| fail("is not a number"))?;
    let (_, scale) = units
        .iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(unit.trim_start()))
        .ok_or_else(|| fail(if unit.is_empty() { "has no unit" } else { "has an unknown unit" }))?;
    let divisor = u32::try_from(fraction.len()).ok().and_then(|len| 10_u128.checked_pow(len));
    let (scaled, divisor) =
        digits.checked_mul(u128::from(*scale)).zip(divisor).ok_or_else(|| fail("is too long"))?;
    if !scaled.is_multiple_of(divisor) {
        return Err(fail("is finer than the smallest unit"));
    }
    u64::try_from(scaled / divisor).map_err(|_| fail("is too large"))
}

/// Writes `value` to two decimals in the largest of the ascending `units` that it reaches.
pub(crate) fn write_scaled(
    f: &mut fmt::Formatter<'_>,
    value: u64,
    units: &[(&str, u64)],
) -> fmt::Result {
    let (name, scale) = units.iter().rfind(|(_, scale)| *scale <= value).unwrap_or(&units[0]);
    let number = format!("{:.2}", value as f64 / *scale as f64);
    f.pad(&format!("{}{name}", number.trim_end_matches('0').trim_end_matches('.')))
}

const BINARY: &[(&str, u64)] =
    &[("B", 1), ("KiB", KIB), ("MiB", MIB), ("GiB", GIB), ("TiB", TIB), ("PiB", 1 << 50)];
const DECIMAL: &[(&str, u64)] = &[
    ("B", 1),
    ("kB", 1_000),
    ("MB", 1_000_000),
    ("GB", 1_000_000_000),
    ("TB", 1_000_000_000_000),
    ("PB", 1_000_000_000_000_000),
];
const SHORT: &[(&str, u64)] = &[("", 1), ("K", KIB), ("M", MIB), ("G", GIB), ("T", TIB)];

/// A number of bytes as people write it.
///
/// `KiB`, `MiB`, ... and the bare letters `K`, `M`, ... are powers of 1,024; `kB`, `MB`, ... are
/// powers of 1,000. Letter case does not matter, but `Mb` and the like are refused: data sheets
/// mean bits by them. Display rounds to two decimals.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Size(pub u64);

impl FromStr for Size {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        const EXPECTED: &str = "a size such as 512B, 4KiB, 64MiB or 2GB";
        if ["Kb", "Mb", "Gb", "Tb", "Pb"].iter().any(|bits| text.trim_end().ends_with(bits)) {
            return Err(UnitError::new(text, "looks like bits, but bytes are needed", EXPECTED));
        }
        parse_scaled(text, &[BINARY, DECIMAL, SHORT].concat(), EXPECTED).map(Self)
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_scaled(f, self.0, BINARY)
    }
}

/// A transfer rate above zero, written as a size per second: `400MB/s`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rate(u64);

impl Rate {
    /// `bytes` per second, and at least one.
    pub const fn per_second(bytes: u64) -> Self {
        Self(if bytes == 0 { 1 } else { bytes })
    }

    /// The rate in bytes per second.
    pub const fn bytes_per_second(self) -> u64 {
        self.0
    }

    /// How long `bytes` take, rounded up to a nanosecond.
    #[inline]
    pub fn time_for(self, bytes: u64) -> Span {
        Span::from_nanos(match bytes.checked_mul(1_000_000_000) {
            Some(product) => product.div_ceil(self.0),
            None => (u128::from(bytes) * 1_000_000_000)
                .div_ceil(u128::from(self.0))
                .try_into()
                .unwrap_or(u64::MAX),
        })
    }
}

impl FromStr for Rate {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        let fail = |problem| UnitError::new(text, problem, "a rate such as 400MB/s");
        let size = text.trim().strip_suffix(['s', 'S']).and_then(|rest| rest.strip_suffix('/'));
        match size.ok_or_else(|| fail("does not end in /s"))?.parse() {
            Ok(Size(0)) => Err(fail("is zero")),
            Ok(Size(bytes)) => Ok(Self(bytes)),
            Err(error) => Err(fail(error.problem)),
        }
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_scaled(f, self.0, DECIMAL)?;
        f.write_str("/s")
    }
}

/// Electrical power, written as `82.5mW` or `7W`. Multiplying by a [`Span`] gives [`Energy`].
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Power(u64);

const WATTS: &[(&str, u64)] = &[("uW", 1), ("mW", 1_000), ("W", 1_000_000)];

impl Power {
    /// No power.
    pub const ZERO: Self = Self(0);

    /// A power of whole microwatts.
    pub const fn from_microwatts(microwatts: u64) -> Self {
        Self(microwatts)
    }

    /// A power of whole milliwatts.
    pub const fn from_milliwatts(milliwatts: u64) -> Self {
        Self(milliwatts.saturating_mul(1_000))
    }

    /// The power in watts.
    pub const fn as_watts(self) -> f64 {
        self.0 as f64 / 1e6
    }
}

impl FromStr for Power {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        let text = text.replace(['µ', 'μ'], "u");
        parse_scaled(&text, WATTS, "a power such as 50uW, 82.5mW or 7W").map(Self)
    }
}

impl fmt::Display for Power {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_scaled(f, self.0, WATTS)
    }
}

impl Mul<Span> for Power {
    type Output = Energy;

    #[inline]
    fn mul(self, span: Span) -> Energy {
        Energy(self.as_watts() * span.as_secs_f64())
    }
}

/// An amount of energy, written as `20pJ` or `1.5J`.
#[derive(Debug, Clone, Copy, Default, PartialEq, PartialOrd)]
pub struct Energy(f64);

impl Energy {
    /// No energy.
    pub const ZERO: Self = Self(0.0);

    /// An amount in joules.
    pub const fn from_joules(joules: f64) -> Self {
        Self(joules)
    }

    /// The amount in joules.
    pub const fn as_joules(self) -> f64 {
        self.0
    }
}

impl FromStr for Energy {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        let units = [
            ("pJ", 1),
            ("nJ", 1_000),
            ("uJ", 1_000_000),
            ("mJ", 1_000_000_000),
            ("J", 1_000_000_000_000),
        ];
        parse_scaled(&text.replace(['µ', 'μ'], "u"), &units, "an energy such as 20pJ or 1.5J")
            .map(|picojoules| Self(picojoules as f64 / 1e12))
    }
}

impl Add for Energy {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl AddAssign for Energy {
    fn add_assign(&mut self, other: Self) {
        self.0 += other.0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_tell_binary_from_decimal() {
        for (text, bytes) in [
            ("4K", 4096),
            ("4kB", 4000),
            (" 1.5 gib ", 3 * GIB / 2),
            ("512", 512),
            ("1_000B", 1000),
            ("16383PiB", 16383 << 50),
        ] {
            assert_eq!(text.parse(), Ok(Size(bytes)), "{text}");
        }
    }

    #[test]
    fn bad_quantities_name_their_problem() {
        for (text, problem) in [
            ("", "is not a number"),
            ("-4KiB", "is not a number"),
            ("1.2.3K", "is not a number"),
            ("4 potatoes", "unknown unit"),
            ("1,024MiB", "has a comma"),
            ("1,5 GiB", "has a comma"),
            ("256Gb", "looks like bits"),
            ("16384PiB", "too large"),
            ("0.3KiB", "finer than"),
        ] {
            let error = text.parse::<Size>().unwrap_err().to_string();
            assert!(error.contains(problem), "{text}: {error}");
        }
        assert!("6Gb/s".parse::<Rate>().unwrap_err().to_string().contains("looks like bits"));
        assert!("1,200MB/s".parse::<Rate>().unwrap_err().to_string().contains("has a comma"));
        assert!("2,5ms".parse::<Span>().unwrap_err().to_string().contains("has a comma"));
        assert!("0MB/s".parse::<Rate>().unwrap_err().to_string().contains("is zero"));
    }

    #[test]
    fn rates_and_power_convert() {
        let rate: Rate = "400MB/s".parse().unwrap();
        assert_eq!(rate.time_for(4096), Span::from_nanos(10_240));
        assert_eq!(rate.time_for(400 * 1_000_000_000), Span::from_secs(1000));
        let power: Power = "250mW".parse().unwrap();
        assert_eq!(power * Span::from_secs(6), "1.5J".parse().unwrap());
        assert_eq!(
            format!("{rate} {power} {} {}", Size(0), Size(100 * MIB)),
            "400MB/s 250mW 0B 100MiB"
        );
    }
}
