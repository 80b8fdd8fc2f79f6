//! Tries a garbage-collection policy of one's own against two that are built in.

use std::error::Error;

use tierstack_core::{BlockDevice, Time};
use tierstack_devices::{Nand, NandConfig};
use tierstack_ftl::{Candidate, Candidates, Fifo, Ftl, FtlConfig, GcPolicy, Greedy};
use tierstack_replay::{Precondition, Replay};
use tierstack_trace::Workload;

/// Greedy among the blocks that have had time to cool down.
#[derive(Debug)]
struct Patient {
    min_age: u64,
}

impl GcPolicy for Patient {
    fn choose(&mut self, candidates: &Candidates<'_>) -> Option<Candidate> {
        let cooled = candidates.iter().filter(|block| block.age >= self.min_age);
        cooled.min_by_key(|block| block.valid_pages)
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let workload: Workload =
        "randwrite,bs=2k,random_distribution=zipf:0.9,number_ios=200000".parse()?;
    let mut replay = Replay::default();
    replay.precondition = Precondition::Fill;

    let policies: [Box<dyn GcPolicy>; 3] =
        [Box::new(Greedy), Box::new(Fifo), Box::new(Patient { min_age: 20_000 })];
    for policy in policies {
        let name = format!("{policy:?}");
        let mut config = FtlConfig::default();
        (config.spare, config.gc) = (0.15, policy);
        let (mut ssd, ready) = Ftl::format(Nand::new(NandConfig::slc())?, config, Time::ZERO)?;
        let requests = workload.on(ssd.info().capacity, 1)?;
        let report = replay.run(&mut ssd, ready, &requests)?;
        let amplification = report.metrics.real("write_amplification").ok_or("no such figure")?;
        println!("{name:<28} write amplification {amplification:.2}");
    }
    Ok(())
}
