use tierstack_core::{BlockDevice, GIB, KIB, MIB, Op, TIB, Time, WriteFlags};
use tierstack_replay::{Fit, Precondition, Replay, ReplayError};
use tierstack_support::Rng;
use tierstack_trace::Request;

use crate::{ram, replay, request};

fn scattered() -> Vec<Request> {
    vec![
        request(0, Op::Write, TIB + 512, 1024),
        request(1, Op::Read, 4 * GIB - 512, 1024),
        request(2, Op::Write, 0, 4096).on_volume(1),
        request(3, Op::Trim, GIB, 2 * TIB),
        request(4, Op::Read, TIB, 4096),
    ]
}

fn places(size: u64, requests: &Vec<Request>, fit: Fit) -> (Fit, Vec<(u64, u64)>, String) {
    let (report, log) = replay(size, requests, |replay| replay.fit = fit).unwrap();
    (
        report.fit,
        log.iter().map(|done| (done.offset, done.len)).collect(),
        report.warnings.join("; "),
    )
}

#[test]
fn addresses_that_fit_are_kept_and_volumes_follow_each_other() {
    let (fit, places, warnings) = places(4 * TIB, &scattered(), Fit::Auto);
    assert_eq!((fit, places[0], places[2]), (Fit::Exact, (TIB + 512, 1024), (2 * TIB + GIB, 4096)));
    assert!(warnings.contains("2 volumes"), "{warnings}");
}

#[test]
fn addresses_that_do_not_fit_are_packed_in_order_and_keep_their_alignment() {
    let (fit, places, warnings) = places(16 * KIB, &scattered(), Fit::Auto);
    let expected = [(8704, 1024), (3584, 1024), (12288, 4096), (0, 12288), (8192, 4096)];
    assert_eq!((fit, &places[..]), (Fit::Compact, &expected[..]));
    assert!(warnings.contains("packed in order into 16KiB"), "{warnings}");
}

#[test]
fn what_cannot_fit_names_the_size_needed_and_wraps_only_when_asked() {
    let refusal =
        |size, fit| replay(size, &scattered(), |replay| replay.fit = fit).unwrap_err().to_string();
    let packed = refusal(12 * KIB, Fit::Auto);
    assert!(packed.contains("need 16KiB") && packed.contains("--fit wrap"), "{packed}");
    assert!(refusal(GIB, Fit::Exact).contains("need 2TiB"));
    assert!(refusal(2 * KIB, Fit::Wrap).contains("need 4KiB"));
    let (fit, places, warnings) = places(8 * KIB, &scattered(), Fit::Wrap);
    assert_eq!((fit, places[1]), (Fit::Wrap, (7680, 1024)));
    assert!(warnings.contains("wrap around"), "{warnings}");
}

#[test]
fn only_what_is_read_before_it_is_written_is_laid_down() {
    let requests = vec![
        request(0, Op::Write, 0, 2048),
        request(10, Op::Read, 1024, 2048),
        request(20, Op::Write, 2048, 4096),
        request(30, Op::Read, 0, 8192),
    ];
    let (report, _) = replay(MIB, &requests, |_| {}).unwrap();
    assert_eq!(report.precondition.duration.as_micros_f64(), 2.0 + 4.0);
    assert_eq!(report.verified_bytes, Some(2048 + 8192 + 8192));
}

#[test]
fn any_requests_verify_under_every_fit_and_precondition() {
    let mut rng = Rng::new(9);
    for case in 0..60 {
        let fit = [Fit::Auto, Fit::Compact, Fit::Wrap][case % 3];
        let base = [0, GIB, u64::MAX - 200_000][case / 3 % 3];
        let random = |n| {
            let op = [Op::Read, Op::Write, Op::Write, Op::Trim, Op::Flush][rng.below(5) as usize];
            request(n, op, base + rng.below(200_000), rng.below(9000))
                .on_volume(rng.below(3) as u32)
        };
        let requests: Vec<Request> = (0..200).map(random).collect();
        let (_, log) = replay(if fit == Fit::Wrap { 64 * KIB } else { MIB }, &requests, |replay| {
            replay.fit = fit;
            replay.precondition = [Precondition::Reads, Precondition::Steady][case % 2];
        })
        .unwrap();
        assert_eq!(log.len(), 200);
    }
}

#[test]
fn verification_notices_wrong_data() {
    let mut device = ram(MIB);
    device.write(Time::ZERO, 512, vec![1; 512].into(), WriteFlags::NONE).unwrap();
    let mut replay = Replay::default();
    (replay.verify, replay.precondition) = (true, Precondition::None);
    let error =
        replay.run(&mut device, Time::ZERO, &vec![request(0, Op::Read, 0, 4096)]).unwrap_err();
    assert!(
        matches!(error, ReplayError::WrongData { sector: 1, .. }) && !error.is_bad_input(),
        "{error}"
    );
}
