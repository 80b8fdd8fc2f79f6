//! Tries a disk scheduler of one's own against those that are built in.

use std::error::Error;
use std::num::NonZeroU32;

use tierstack_core::{BlockDevice, QueueOrder, Queueing, Span, Time};
use tierstack_devices::{DataSheet, Hdd, HddConfig};
use tierstack_queue::{Candidate, Elevator, Fifo, QueuePolicy, ShortestPositioning};
use tierstack_replay::{Precondition, Replay};
use tierstack_trace::Workload;

/// The request that the head can reach first, among those nearly as old as the oldest.
#[derive(Debug)]
struct Seniority {
    within: Span,
}

impl QueuePolicy for Seniority {
    fn choose(&mut self, ready: &[Candidate]) -> usize {
        let seniors =
            (0..ready.len()).filter(|&n| ready[0].waited - ready[n].waited <= self.within);
        seniors.min_by_key(|&n| ready[n].estimate.positioned).unwrap_or(0)
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let workload: Workload = "randread,iodepth=32,number_ios=20000".parse()?;
    let mut config = HddConfig::from_data_sheet(&DataSheet::default())?;
    config.queueing = NonZeroU32::new(32).map(|depth| Queueing::new(depth, QueueOrder::Fifo));
    let mut replay = Replay::default();
    replay.precondition = Precondition::None;

    let policies: [(&str, Box<dyn QueuePolicy>); 5] = [
        ("in order of arrival", Box::new(Fifo)),
        ("elevator", Box::new(Elevator::default())),
        ("shortest positioning", Box::new(ShortestPositioning::new(0.0))),
        ("the same with aging", Box::new(ShortestPositioning::new(1.0))),
        ("seniority", Box::new(Seniority { within: Span::from_millis(200) })),
    ];
    for (name, policy) in policies {
        let mut disk = Hdd::new(config.clone())?;
        let requests = workload.on(disk.info().capacity, 1)?;
        let report = replay.run_with_policy(&mut disk, Time::ZERO, &requests, (), policy)?;
        let rate = report.requests() as f64 / report.duration.as_secs_f64();
        let tail = report.reads.latency.percentile(99.0).as_secs_f64() * 1e3;
        println!("{name:<21} {rate:3.0} reads a second, 99% within {tail:3.0} ms");
    }
    Ok(())
}
