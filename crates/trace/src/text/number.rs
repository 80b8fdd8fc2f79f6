//! Exact decimal numbers, as programs and spreadsheets write them in any locale.

use crate::error::quoted;
use crate::reader::Fault;

/// What a file puts before a fraction. The other mark groups thousands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Mark {
    Point,
    Comma,
    /// Nothing in the sample tells: each number must speak for itself.
    Unknown,
}

impl Mark {
    /// What `text` proves about its file: `1,5` and `1.234.567` do, `1,234` does not.
    pub(super) fn shown_by(text: &[u8]) -> Self {
        let reads = |mark| Decimal::parse(text, mark).is_some();
        match (reads(Self::Point), reads(Self::Comma)) {
            (true, false) => Self::Point,
            (false, true) => Self::Comma,
            _ => Self::Unknown,
        }
    }
}

/// `digits * 10^exponent`, not negative.
#[derive(Debug, Clone, Copy)]
struct Decimal {
    digits: u128,
    exponent: i32,
    scientific: bool,
}

impl Decimal {
    fn parse(text: &[u8], mark: Mark) -> Option<Self> {
        let (mark, group) = if mark == Mark::Comma { (b',', b'.') } else { (b'.', b',') };
        let text = text.strip_prefix(b"+").unwrap_or(text);
        let (text, power) = match text.iter().position(|byte| byte.eq_ignore_ascii_case(&b'e')) {
            Some(at) => {
                (&text[..at], Some(str::from_utf8(&text[at + 1..]).ok()?.parse::<i16>().ok()?))
            }
            None => (text, None),
        };
        let (whole, fraction) = match text.iter().position(|&byte| byte == mark) {
            Some(at) => (&text[..at], &text[at + 1..]),
            None => (text, &[][..]),
        };
        let whole_is_valid = whole.iter().all(u8::is_ascii_digit) || is_grouped(whole, group);
        if !whole_is_valid || !fraction.iter().all(u8::is_ascii_digit) {
            return None;
        }
        let mut number =
            Self { digits: 0, exponent: power.unwrap_or(0).into(), scientific: power.is_some() };
        for digit in whole.iter().filter(|byte| byte.is_ascii_digit()) {
            number.digits = number.digits.saturating_mul(10).saturating_add((digit - b'0').into());
        }
        // Later digits are far below a nanosecond, and would overflow.
        for digit in fraction {
            if number.digits < 10_u128.pow(24) {
                number.digits = number.digits * 10 + u128::from(digit - b'0');
                number.exponent -= 1;
            }
        }
        (whole.len() + fraction.len() > 0).then_some(number)
    }

    /// The number times `unit`, rounded, and whether that is exact.
    fn times(self, unit: u64) -> Option<(u64, bool)> {
        let product = self.digits.checked_mul(unit.into())?;
        match 10_u128.checked_pow(self.exponent.unsigned_abs()) {
            Some(power) if self.exponent >= 0 => {
                Some((product.checked_mul(power)?.try_into().ok()?, true))
            }
            Some(power) => {
                let rounded = product.checked_add(power / 2)? / power;
                Some((rounded.try_into().ok()?, product.is_multiple_of(power)))
            }
            None => (self.exponent < 0).then_some((0, product == 0)),
        }
    }

    /// Whether an exponent stands in for digits before the decimal mark.
    fn is_rounded(self) -> bool {
        self.scientific && self.exponent > 0 && self.digits > 0
    }
}

/// Whether `text` is digits in groups of three, parted by `group`, spaces or apostrophes.
fn is_grouped(text: &[u8], group: u8) -> bool {
    let marks: [&[u8]; 6] =
        [&[group], b" ", b"'", "\u{a0}".as_bytes(), "\u{202f}".as_bytes(), b"\xa0"];
    let leading = text.iter().take_while(|byte| byte.is_ascii_digit()).count();
    let rest = &text[leading..];
    (1..=3).contains(&leading)
        && text[0] != b'0'
        && marks.iter().any(|mark| {
            rest.chunks(mark.len() + 3).all(|chunk| {
                chunk
                    .strip_prefix(*mark)
                    .is_some_and(|d| d.len() == 3 && d.iter().all(u8::is_ascii_digit))
            })
        })
}

/// The commonest spelling of a number: digits alone, too few to overflow.
#[inline]
fn digits(text: &[u8]) -> Option<u64> {
    let push =
        |sum: u64, byte: &u8| byte.is_ascii_digit().then(|| sum * 10 + u64::from(byte - b'0'));
    (1..=19).contains(&text.len()).then(|| text.iter().try_fold(0, push))?
}

/// The same for a time, with a point and too many decimals for it to be a thousands mark.
fn plain_time(text: &[u8], unit: u64) -> Option<u64> {
    let (whole, fraction) = text.split_at(text.iter().position(|&byte| byte == b'.')?);
    let power = 10_u64.checked_pow(fraction.len() as u32 - 1)?;
    let step = (power > 1000 && unit.is_multiple_of(power)).then(|| unit / power)?;
    digits(whole)?.checked_mul(unit)?.checked_add(digits(&fraction[1..])? * step)
}

fn hex(text: &[u8]) -> Option<u64> {
    let ([b'0', b'x' | b'X'], digits) = text.split_first_chunk()? else { return None };
    u64::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()
}

pub(super) fn is_number(text: &[u8]) -> bool {
    let text = text.strip_prefix(b"-").unwrap_or(text);
    hex(text).is_some()
        || [Mark::Point, Mark::Comma].iter().any(|&m| Decimal::parse(text, m).is_some())
}

pub(super) fn fault(field: &str, text: &[u8], problem: &str) -> Fault {
    if text.is_empty() {
        format!("{field} is missing")
    } else {
        format!("{field} {} {problem}", quoted(text))
    }
}

fn not_a_number(text: &[u8]) -> &'static str {
    match (text.starts_with(b"-"), is_number(text)) {
        (true, true) => "is negative",
        (false, true) => "has another decimal mark than the numbers before it",
        (_, false) => "is not a number",
    }
}

const AMBIGUOUS: &str = "may hold a decimal mark or a thousands mark; save the file without \
    thousands marks and with decimal points";

/// A whole number, in decimal or with `0x`.
pub(super) fn integer(text: &[u8], mark: Mark) -> Result<u64, &'static str> {
    if let Some(value) = digits(text).or_else(|| hex(text)) {
        return Ok(value);
    }
    if mark == Mark::Unknown && !text.iter().all(u8::is_ascii_digit) {
        // `16.384` can only be grouped, since it must be whole; `16.000` can be either.
        return match (integer(text, Mark::Point), integer(text, Mark::Comma)) {
            (Ok(a), Ok(b)) if a != b => Err(AMBIGUOUS),
            (Err(_), Ok(value)) => Ok(value),
            (point, _) => point,
        };
    }
    let number = Decimal::parse(text, mark).ok_or_else(|| not_a_number(text))?;
    match number.times(1).ok_or("is too large")? {
        _ if number.is_rounded() => Err("has lost digits, as in a spreadsheet; use the original"),
        (value, true) => Ok(value),
        (_, false) => Err("is not a whole number"),
    }
}

/// A time that has been read.
pub(super) struct Timestamp {
    pub(super) nanos: u64,
    /// Whether it was written like `1.28166E+17`.
    pub(super) rounded: bool,
}

/// A number of `unit`s of time, to the nearest nanosecond, or a date and time.
pub(super) fn time(text: &[u8], unit: u64, mut mark: Mark) -> Result<Timestamp, &'static str> {
    if let Some(nanos) = plain_time(text, unit).filter(|_| mark != Mark::Comma) {
        return Ok(Timestamp { nanos, rounded: false });
    } else if text.contains(&b':') {
        let nanos = super::date::nanos(text).ok_or("is not a time like 2024-01-31 23:59:59.5")?;
        return Ok(Timestamp { nanos, rounded: false });
    }
    if mark == Mark::Unknown {
        mark = Mark::shown_by(text);
        if mark == Mark::Unknown && text.contains(&b',') && is_number(text) {
            return Err(AMBIGUOUS);
        }
    }
    let number = Decimal::parse(text, mark).ok_or_else(|| not_a_number(text))?;
    let (nanos, _) = number.times(unit).ok_or("is beyond 584 years; is the time unit right?")?;
    Ok(Timestamp { nanos, rounded: number.is_rounded() })
}

/// A time in a format that only programs write.
pub(super) fn time_field(field: &str, text: Option<&[u8]>, unit: u64) -> Result<u64, Fault> {
    let text = text.unwrap_or_default();
    let stamp = time(text, unit, Mark::Point).map_err(|problem| fault(field, text, problem))?;
    Ok(stamp.nanos)
}

/// A whole number in a format that only programs write.
pub(super) fn whole_field(field: &str, text: Option<&[u8]>) -> Result<u64, Fault> {
    let text = text.unwrap_or_default();
    integer(text, Mark::Point).map_err(|problem| fault(field, text, problem))
}
