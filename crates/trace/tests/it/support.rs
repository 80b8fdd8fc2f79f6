//! What the tests share.

use tierstack_core::{Op, Time};
use tierstack_trace::{Request, Source, Trace, TraceError, TraceOptions};

/// Options as the command line spells them.
pub(crate) fn options(text: &str) -> TraceOptions {
    let mut options = TraceOptions::default();
    let mut words = text.split_whitespace();
    while let Some(option) = words.next() {
        let mut value = || words.next().unwrap();
        match option {
            "--format" => options.format = Some(value().parse().unwrap()),
            "--columns" => options.columns = Some(value().parse().unwrap()),
            "--time-unit" => options.time_unit = Some(value().parse().unwrap()),
            "--address-unit" => options.address_unit = Some(value().parse().unwrap()),
            "--size-unit" => options.size_unit = Some(value().parse().unwrap()),
            "--write-flag" => options.write_flag = Some(value().into()),
            "--action" => options.action = Some(value().parse().unwrap()),
            "--device" => options.device = Some(value().into()),
            "--from" => options.from = Some(value().parse().unwrap()),
            "--until" => options.until = Some(value().parse().unwrap()),
            "--repeat" => options.repeat = Some(value().parse().unwrap()),
            "--skip-bad" => options.skip_bad = true,
            _ => panic!("unknown option {option}"),
        }
    }
    options
}

pub(crate) fn try_open(bytes: impl AsRef<[u8]>, flags: &str) -> Result<Trace, TraceError> {
    Trace::from_reader("t", bytes.as_ref(), options(flags))
}

#[track_caller]
pub(crate) fn open(bytes: impl AsRef<[u8]>, flags: &str) -> Trace {
    try_open(&bytes, flags).unwrap_or_else(|e| panic!("{e}\n{}", bytes.as_ref().escape_ascii()))
}

#[track_caller]
pub(crate) fn assert_refused(bytes: impl AsRef<[u8]>, flags: &str, expected: &str) {
    let error = try_open(bytes, flags).map(drop).expect_err(expected).to_string();
    assert!(error.contains(expected), "`{error}` lacks `{expected}`");
}

#[track_caller]
pub(crate) fn assert_warns(warnings: &[String], expected: &str) {
    assert!(warnings.iter().any(|w| w.contains(expected)), "{warnings:?} lacks `{expected}`");
}

pub(crate) fn all(source: &dyn Source) -> Vec<Request> {
    source.requests().unwrap().map(Result::unwrap).collect()
}

pub(crate) fn request(micros: u64, op: Op, offset: u64, len: u64) -> Request {
    Request::new(Time::from_nanos(micros * 1000), op, offset, len)
}
