//! Amounts of money.

use std::fmt;
use std::ops::{Add, Mul, Sub};
use std::str::FromStr;

use crate::CostError;

/// An amount, written as `80`, `$80` or `0.05`. It is shown in dollars, but any one currency works.
#[derive(Debug, Clone, Copy, Default, PartialEq, PartialOrd)]
pub struct Money(f64);

impl Money {
    /// So many dollars.
    pub const fn new(dollars: f64) -> Self {
        Self(dollars)
    }

    /// The amount as a number.
    pub const fn dollars(self) -> f64 {
        self.0
    }

    /// Refuses what cannot be a price. The bounds keep every formula finite.
    pub(crate) fn checked(self) -> Result<Self, CostError> {
        match self.0 {
            1e-12..=1e15 => Ok(self),
            amount if amount <= 0.0 => Err(CostError::new(format!("{amount} is not above zero"))),
            amount => Err(CostError::new(format!("{amount:e} is not a credible amount"))),
        }
    }
}

/// Takes only amounts above zero.
impl FromStr for Money {
    type Err = CostError;

    fn from_str(text: &str) -> Result<Self, CostError> {
        let number = text.trim().trim_start_matches('$').trim_start().replace('_', "");
        let amount = number.parse().map_err(|_| {
            let hint = if text.contains(',') { ", with no comma" } else { "" };
            let text: String = text.chars().take(40).flat_map(char::escape_debug).collect();
            CostError::new(format!("`{text}` is not an amount such as 1200 or $79.99{hint}"))
        })?;
        Self(amount).checked()
    }
}

/// Cents, or three significant digits if those are finer.
impl fmt::Display for Money {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let decimals = if self.0 > 0.0 { 2.0 - self.0.log10().floor() } else { 0.0 };
        f.pad(&format!("${:.*}", decimals.clamp(2.0, 12.0) as usize, self.0))
    }
}

impl Add for Money {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl Sub for Money {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}

impl Mul<f64> for Money {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self(self.0 * factor)
    }
}
