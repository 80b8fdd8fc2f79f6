//! Conversion keeps what the format can carry, and says what it cannot.

use tierstack_core::Op::{Flush, Read, Trim, Write};
use tierstack_core::{GIB, Time};
use tierstack_trace::{Conversion, Format, Pacing, Source, Trace, TraceError, Workload, convert};

use crate::support::{all, assert_warns, open, request};
use crate::workload::source;

pub(crate) fn round_trip(source: &dyn Source, format: Format) -> (Trace, Conversion) {
    let mut text = Vec::new();
    let conversion = convert(source, format, &mut text).unwrap();
    (open(text, &format!("--format {format}")), conversion)
}

#[test]
fn a_converted_trace_is_the_same_to_its_resolution() {
    let spec = "randrw bsrange=512-64k rate_iops=900 rate_process=poisson number_ios=3000";
    let original = all(&spec.parse::<Workload>().unwrap().on(1 << 42, 3).unwrap());
    let original: Vec<_> = original.iter().zip(0..).map(|(r, n)| r.on_volume(n % 3)).collect();
    for (&format, tick) in Format::WRITABLE.iter().zip([100, 1, 1, 1, 1000]) {
        let mut expected = original.clone();
        for request in &mut expected {
            request.time = Time::from_nanos(request.time.as_nanos() / tick * tick);
        }
        let (trace, conversion) = round_trip(&original, format);
        assert!(all(&trace) == expected, "{format}");
        assert_eq!((conversion.requests, conversion.warnings.len()), (3000, usize::from(tick > 1)));
    }
}

#[test]
fn losses_are_counted() {
    let original = vec![
        request(0, Write, 500, 20).with_fua(true),
        request(1, Flush, 0, 0),
        request(2, Trim, 0, 5 * GIB),
        request(3, Read, 512, 0),
    ];
    let (trace, conversion) = round_trip(&original, Format::Mqsim);
    assert_eq!(all(&trace), [request(0, Write, 0, 1024), original[3]]);
    for loss in ["trims; left out: 1", "flushes; left out: 1", "plain writes: 1", "whole ones: 1"] {
        assert_warns(&conversion.warnings, loss);
    }
    let (trace, conversion) = round_trip(&original, Format::Fio);
    assert_eq!(all(&trace)[..2], [request(0, Write, 500, 20), original[1]]);
    assert_eq!((trace.stats().trims, trace.stats().bytes_trimmed), (3, 5 * GIB));
    assert_warns(&conversion.warnings, "no bytes; left out: 1");
}

#[test]
fn a_fio_log_has_no_time_of_zero_and_says_what_its_trims_need() {
    let (mut text, original) =
        (Vec::new(), vec![request(0, Read, 0, 512), request(7, Trim, 0, 512)]);
    let conversion = convert(&original, Format::Fio, &mut text).unwrap();
    let expected = "fio version 3 iolog\n1 volume0.img add\n1 volume0.img open\n\
        1 volume0.img read 0 512\n8 volume0.img trim 0 512\n8 volume0.img close\n";
    assert_eq!(String::from_utf8(text).unwrap(), expected);
    assert_warns(&conversion.warnings, "from version 3.34, and only on a block device");
}

#[test]
fn a_closed_loop_is_kept_or_reported() {
    let saturating = source("write number_ios=20");
    let (trace, conversion) = round_trip(&saturating, Format::Fio);
    assert_eq!((trace.pacing(), all(&trace)), (Pacing::Gaps, all(&saturating)));
    assert_eq!(conversion.warnings, [""; 0]);
    assert_warns(&round_trip(&saturating, Format::Msr).1.warnings, "at a depth of 1");

    let thinking = source("write thinktime=1ms thinktime_blocks=4 number_ios=20");
    let (trace, conversion) = round_trip(&thinking, Format::Fio);
    assert_eq!((trace.pacing(), all(&trace)), (Pacing::Timed, all(&thinking)));
    assert_warns(&conversion.warnings, "think times became arrival gaps");
}

#[test]
fn failures_are_errors() {
    let one = vec![request(0, Read, 0, 512)];
    assert!(matches!(convert(&one, Format::Msr, &mut [0; 8][..]), Err(TraceError::Write(_))));
    let error = convert(&one, Format::Vscsi, Vec::new()).unwrap_err();
    assert!(error.to_string().starts_with("vscsi cannot be written; choose msr, disksim"));
}
