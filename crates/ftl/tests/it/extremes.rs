use tierstack_core::{BlockDevice, ErrorKind, Time};
use tierstack_devices::{Nand, NandConfig};
use tierstack_ftl::{Candidate, Candidates, Fifo, Ftl, GcPolicy};
use tierstack_support::Stamp;

use crate::{Ssd, flash, spare};

fn refusal(flash: &NandConfig, share: f64) -> Option<String> {
    let formatted = Ftl::format(Nand::new(flash.clone()).unwrap(), spare(share), Time::ZERO);
    formatted
        .err()
        .inspect(|error| assert_eq!(error.setting(), Some("spare")))
        .map(|e| e.to_string())
}

fn named_minimum(flash: &NandConfig) -> f64 {
    let message = refusal(flash, 0.0).unwrap();
    let (_, rest) = message.split_once("the minimum here is ").expect(&message);
    rest.split(',').next().unwrap().parse().unwrap()
}

/// Always takes the fullest block, so it gains nothing while it can help it.
#[derive(Debug)]
struct Perverse;

impl GcPolicy for Perverse {
    fn choose(&mut self, candidates: &Candidates<'_>) -> Option<Candidate> {
        candidates.iter().max_by_key(|block| block.valid_pages)
    }
}

#[test]
fn a_full_device_at_the_named_minimum_is_overwritten_for_ever() {
    // The first two are the smallest that are accepted with their pages a block.
    for (planes, blocks, pages) in [(1, 9, 1), (1, 6, 4), (4, 3, 4), (2, 16, 8), (8, 8, 16)] {
        let flash = flash(planes, blocks, pages, 512);
        let least = named_minimum(&flash);
        assert!(refusal(&flash, least - 0.0001).is_some());
        let policies: [Box<dyn GcPolicy>; 3] = [spare(0.0).gc, Box::new(Fifo), Box::new(Perverse)];
        for (policy, writes) in policies.into_iter().zip([20_000, 2_000, 100]) {
            let mut config = spare(least);
            config.gc = policy;
            let mut ssd = Ssd::new(flash.clone(), config);
            // A trim map takes its page too.
            ssd.fill();
            ssd.now = ssd.ftl.trim(ssd.now, 0, 512).unwrap();
            ssd.fill();
            ssd.churn(ssd.pages(), writes).unwrap();
            ssd.reopen(spare(least)).verify();
        }
    }
}

#[test]
fn impossible_settings_are_refused_with_their_cause() {
    for (flash, share, cause) in [
        (flash(1, 8, 1, 512), 0.5, "flash is too small"),
        (flash(1, 5, 4, 512), 0.5, "flash is too small"),
        (flash(1, 64, 4, 512), 0.9999, "leaves the host no page"),
        (flash(1, 64, 4, 512), f64::NAN, "not a share"),
        (flash(1, 64, 4, 512), 7.0, "not a share"),
    ] {
        let message = refusal(&flash, share).unwrap();
        assert!(message.contains(cause), "{message}");
    }
    let huge = Nand::new(flash(8, 1 << 20, 1024, 4096)).unwrap();
    let error = Ftl::format(huge, spare(0.07), Time::ZERO).unwrap_err();
    assert!(error.to_string().contains("need 160GiB of memory"), "{error}");
}

#[test]
fn opening_blank_flash_or_with_other_settings_is_refused() {
    let mut nand = Nand::new(flash(1, 64, 8, 512)).unwrap();
    let open = |nand: &mut Nand, share| Ftl::open(nand, spare(share), Time::ZERO).map(drop);
    assert_eq!(open(&mut nand, 0.2).unwrap_err().kind(), ErrorKind::NotFormatted);
    let mut ssd = Ssd::new(flash(1, 64, 8, 512), spare(0.2));
    ssd.fill();
    nand = ssd.ftl.into_inner();
    for share in [0.15, 0.5] {
        assert_eq!(open(&mut nand, share).unwrap_err().kind(), ErrorKind::Mismatch);
    }
    assert_eq!(open(&mut nand, 0.2), Ok(()));
}

#[test]
fn trims_across_groups_survive_collection_and_make_it_cheap() {
    let mut ssd = Ssd::new(flash(2, 256, 16, 512), spare(0.1));
    ssd.fill();
    ssd.now = ssd.ftl.trim(ssd.now, 1000 * 512, 6000 * 512).unwrap();
    ssd.stamps[1000..7000].fill(Stamp::ZEROES);
    ssd.write(4000).unwrap();
    let mut ssd = ssd.reopen(spare(0.1));
    ssd.verify();
    ssd.churn(1000, 40_000).unwrap();
    assert!(ssd.figure("write_amplification") < 1.05);
    ssd.reopen(spare(0.1)).verify();
}
