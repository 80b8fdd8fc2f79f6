use std::num::NonZeroU32;

use tierstack_core::{BlockDevice, Payload, WriteFlags};
use tierstack_ftl::{CostBenefit, DChoice, Fifo, GcPolicy, Greedy};

use crate::{Ssd, flash, spare};

/// The write amplification of `workload` after it has run long enough to settle.
fn settled(mut ssd: Ssd, workload: impl Fn(&mut Ssd, u64)) -> f64 {
    let pages = ssd.pages();
    ssd.patterns = false;
    ssd.fill();
    workload(&mut ssd, 2 * pages);
    ssd.reset_metrics();
    workload(&mut ssd, 2 * pages);
    ssd.figure("write_amplification")
}

fn uniform(ssd: &mut Ssd, count: u64) {
    ssd.churn(ssd.pages(), count).unwrap();
}

fn ssd(planes: u32, blocks: u32, share: f64, policy: impl GcPolicy + 'static) -> Ssd {
    let mut config = spare(share);
    config.gc = Box::new(policy);
    Ssd::new(flash(planes, blocks, 64, 4096), config)
}

/// The expected figures come from an independent, idealised FTL.
#[test]
fn uniform_writes_agree_with_theory() {
    for (share, greedy, fifo) in
        [(0.07, 6.61, 7.31), (0.10, 4.83, 5.18), (0.20, 2.60, 2.69), (0.28, 1.94, 1.99)]
    {
        for (ssd, theory) in
            [(ssd(1, 4096, share, Greedy), greedy), (ssd(1, 4096, share, Fifo), fifo)]
        {
            let measured = settled(ssd, uniform);
            // The README's 1.4%, from a figure that is given to two decimals.
            assert!(
                (measured - theory).abs() < 0.014 * theory + 0.005,
                "{measured} against {theory} at {share}"
            );
        }
    }
}

#[test]
fn a_trim_before_each_write_costs_one_program_and_no_collection() {
    let with_trims = |ssd: &mut Ssd, count| {
        for _ in 0..count {
            let (offset, len) = (ssd.rng.below(ssd.pages()) * ssd.page_size, ssd.page_size);
            let trimmed = ssd.ftl.trim(ssd.now, offset, len).unwrap();
            ssd.now =
                ssd.ftl.write(trimmed, offset, Payload::zeroes(len), WriteFlags::NONE).unwrap();
        }
        let metadata = ssd.figure("metadata_pages_programmed");
        assert!(metadata >= count as f64 && metadata < count as f64 * 1.05, "{metadata}");
    };
    let plain = settled(ssd(1, 512, 0.07, Greedy), uniform);
    let trimming = settled(ssd(1, 512, 0.07, Greedy), with_trims);
    assert!(((trimming - 1.0) / plain - 1.0).abs() < 0.1, "{trimming} against {plain}");
}

#[test]
fn many_planes_cost_little_more_than_one() {
    let measured = settled(ssd(8, 256, 0.2, Greedy), uniform);
    assert!((2.60..2.60 * 1.05).contains(&measured), "{measured}");
}

#[test]
fn more_choices_come_closer_to_greedy() {
    let with = |d| settled(ssd(1, 512, 0.2, DChoice::new(NonZeroU32::new(d).unwrap(), 1)), uniform);
    let (one, four, all) = (with(1), with(4), with(512));
    // A random victim is as full as the closed blocks, which are all but about four and a half.
    let theory = 1.0 / (1.0 - 0.8 * 512.0 / 507.5);
    assert!((one / theory - 1.0).abs() < 0.03, "{one}");
    assert!(all < four && four < one, "{all} {four} {one}");
    assert_eq!(all, settled(ssd(1, 512, 0.2, Greedy), uniform));
}

#[test]
fn cost_benefit_beats_fifo_when_most_data_is_cold() {
    let skewed = |ssd: &mut Ssd, count| ssd.churn(ssd.pages() / 10, count).unwrap();
    let cost_benefit = settled(ssd(1, 512, 0.1, CostBenefit), skewed);
    let fifo = settled(ssd(1, 512, 0.1, Fifo), skewed);
    assert!(cost_benefit < 1.5 && fifo > 3.0, "{cost_benefit} {fifo}");
}
