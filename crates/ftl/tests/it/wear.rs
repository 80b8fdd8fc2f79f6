use tierstack_core::{BlockDevice, ErrorKind};

use crate::{Ssd, flash, spare};

/// The largest spread of erase counts seen while a tenth of the data is rewritten.
fn largest_spread(planes: u32, wear_spread: Option<u32>) -> f64 {
    let mut config = spare(0.15);
    config.wear_spread = wear_spread;
    let mut ssd = Ssd::new(flash(planes, 128 / planes, 16, 512), config);
    ssd.fill();
    let mut largest = 0.0;
    for _ in 0..2000 {
        ssd.churn(ssd.pages() / 10, 50).unwrap();
        largest = (ssd.figure("erase_count_max") - ssd.figure("erase_count_min")).max(largest);
    }
    ssd.verify();
    largest
}

#[test]
fn static_levelling_keeps_the_configured_spread() {
    assert!(largest_spread(4, None) > 200.0);
    for (planes, spread) in [(1, 2), (4, 2), (1, 10), (4, 10), (8, 5), (4, 40)] {
        let largest = largest_spread(planes, Some(spread));
        assert!(largest <= spread.into(), "{largest} on {planes} planes, with {spread} allowed");
    }
}

#[test]
fn dynamic_levelling_alone_evens_out_uniform_writes() {
    let mut config = spare(0.2);
    config.wear_spread = None;
    let mut ssd = Ssd::new(flash(4, 32, 16, 512), config);
    ssd.churn(ssd.pages(), 100_000).unwrap();
    assert!(ssd.figure("erase_count_max") < 1.25 * ssd.figure("erase_count_min"));
}

#[test]
fn factory_and_grown_bad_blocks_lose_nothing() {
    let mut flash = flash(2, 100, 16, 512);
    (flash.factory_bad, flash.program_failure) = (0.05, 0.0005);
    let mut ssd = Ssd::new(flash, spare(0.3));
    let from_factory = ssd.figure("bad_blocks");
    ssd.fill();
    ssd.churn(ssd.pages(), 15_000).unwrap();
    let grown = ssd.figure("grown_bad_blocks");
    assert!(from_factory > 2.0 && grown > 5.0, "{from_factory} {grown}");
    assert_eq!(ssd.figure("bad_blocks"), from_factory + grown);
    ssd.reopen(spare(0.3)).verify();
}

#[test]
fn a_worn_out_device_is_read_only_for_good_and_keeps_its_data() {
    for endurance_spread in [0.0, 0.5] {
        let mut flash = flash(2, 32, 16, 512);
        (flash.endurance, flash.endurance_spread) = (30, endurance_spread);
        let mut ssd = Ssd::new(flash, spare(0.25));
        ssd.fill();
        let error = ssd.churn(ssd.pages(), 1_000_000).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::ReadOnly, "{error}");
        assert!(ssd.figure("erase_count_mean") > 25.0);
        assert!(ssd.metrics().warnings()[0].contains("end of its life"));
        ssd.verify();
        let mut ssd = ssd.reopen(spare(0.25));
        assert_eq!(ssd.write(0).unwrap_err().kind(), ErrorKind::ReadOnly);
        assert_eq!(ssd.ftl.trim(ssd.now, 0, 512).unwrap_err().kind(), ErrorKind::ReadOnly);
        ssd.verify();
    }
}
