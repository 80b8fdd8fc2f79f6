//! Short ways to drive a device.

use std::fmt::Debug;

use tierstack_core::{BlockDevice, ErrorKind, Payload, Result, Span, Time, WriteFlags};

pub(crate) fn read(device: &mut dyn BlockDevice, now: Time, offset: u64, len: u64) -> Time {
    device.read(now, offset, len).unwrap().1
}

pub(crate) fn write(device: &mut dyn BlockDevice, now: Time, offset: u64, len: u64) -> Time {
    device.write(now, offset, Payload::zeroes(len), WriteFlags::NONE).unwrap()
}

/// [`read`] or [`write`].
pub(crate) type Access = fn(&mut dyn BlockDevice, Time, u64, u64) -> Time;

/// Megabytes per second over `count` requests of `len` bytes, each issued as the last completes.
pub(crate) fn stream(
    device: &mut dyn BlockDevice,
    access: Access,
    from: u64,
    len: u64,
    count: u64,
) -> f64 {
    let end = (0..count).fold(Time::ZERO, |now, n| access(device, now, from + n * len, len));
    (count * len) as f64 / (device.flush(end).unwrap() - Time::ZERO).as_micros_f64()
}

pub(crate) fn millis(span: Span) -> f64 {
    span.as_secs_f64() * 1e3
}

pub(crate) fn figure(device: &dyn BlockDevice, now: Time, key: &str) -> f64 {
    device.metrics(now).real(key).unwrap()
}

#[track_caller]
pub(crate) fn assert_near(found: f64, expected: f64, tolerance: f64) {
    let error = (found / expected - 1.0).abs();
    assert!(error <= tolerance, "{found} is not within {tolerance} of {expected}");
}

/// A setting, and a change that makes it impossible.
pub(crate) type Mistake<C> = (&'static str, fn(&mut C));

/// Checks that `build` refuses each mistake in `good` and names its setting.
#[track_caller]
pub(crate) fn assert_refused<C: Clone, D: Debug>(
    good: &C,
    build: impl Fn(C) -> Result<D>,
    mistakes: &[Mistake<C>],
) {
    for (setting, spoil) in mistakes {
        let mut config = good.clone();
        spoil(&mut config);
        let error = build(config).expect_err(setting);
        assert_eq!((error.kind(), error.setting()), (ErrorKind::Config, Some(*setting)), "{error}");
    }
}
