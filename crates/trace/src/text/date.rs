//! Calendar times, as monitoring tools export them.

/// Nanoseconds since 1970 of `YYYY-MM-DD HH:MM:SS`, with `T` or a space in the middle, and
/// perhaps a fraction and `Z` or an offset such as `+02:00` at the end.
pub(super) fn nanos(text: &[u8]) -> Option<u64> {
    let number = |text: &str, range: std::ops::RangeInclusive<i64>| {
        let digits = text.bytes().all(|byte| byte.is_ascii_digit());
        text.parse().ok().filter(|value| digits && range.contains(value))
    };
    let (date, clock) = str::from_utf8(text).ok()?.split_once(['T', 't', ' '])?;
    let (year, (month, day)) =
        date.split_once('-').and_then(|(y, md)| Some((y, md.split_once('-')?)))?;
    let (year, month) = (number(year, 1970..=2500)?, number(month, 1..=12)?);
    let leap_days = |year: i64| year / 4 - year / 100 + year / 400;
    let february = 28 + leap_days(year) - leap_days(year - 1);
    let months = &[31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31][..month as usize];
    let (&last_day, earlier) = months.split_last()?;
    let days = (year - 1970) * 365 + leap_days(year - 1) - leap_days(1969)
        + earlier.iter().sum::<i64>()
        + (number(day, 1..=last_day)? - 1);

    let minutes = |text: &str| {
        let (hours, minutes) = text.split_once(':')?;
        Some(number(hours, 0..=23)? * 60 + number(minutes, 0..=59)?)
    };
    let (clock, zone) = match (clock.split_once('+'), clock.split_once('-')) {
        (Some((clock, east)), _) => (clock, minutes(east)?),
        (_, Some((clock, west))) => (clock, -minutes(west)?),
        _ => (clock.trim_end_matches(['Z', 'z']), 0),
    };
    let (hours_and_minutes, seconds) = clock.rsplit_once(':')?;
    let (seconds, fraction) = seconds.split_once(['.', ',']).unwrap_or((seconds, "0"));
    let seconds =
        (days * 1440 + minutes(hours_and_minutes)? - zone) * 60 + number(seconds, 0..=60)?;
    let step = 10_i64.pow(9_u32.checked_sub(fraction.len() as u32)?);
    let fraction = number(fraction, 0..=999_999_999)? * step;
    Some(u64::try_from(seconds).ok()? * 1_000_000_000 + fraction as u64)
}

#[cfg(test)]
mod tests {
    use super::nanos;

    #[test]
    fn dates_agree_with_unix_time() {
        for (text, expected) in [
            ("1970-01-01T00:00:00Z", 0),
            ("2001-09-09 01:46:40.25", 1_000_000_000_250_000_000),
            ("2024-02-29T23:00:00-01:00", 1_709_251_200_000_000_000),
            ("2100-03-01 02:00:00+02:00", 4_107_542_400_000_000_000),
        ] {
            assert_eq!(nanos(text.as_bytes()), Some(expected), "{text}");
        }
        for text in ["2023-02-29 00:00:00", "01/02/2024 00:00:00", "2024-01-02 12:00", "2024-01-02"]
        {
            assert_eq!(nanos(text.as_bytes()), None, "{text}");
        }
    }
}
