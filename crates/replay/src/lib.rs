//! Drives a trace or workload through any device in virtual time, and measures it.
//!
//! ```
//! use tierstack_devices::{Nand, NandConfig};
//! use tierstack_ftl::{Ftl, FtlConfig};
//! use tierstack_replay::Replay;
//! use tierstack_replay::core::{BlockDevice, Time};
//! use tierstack_replay::trace::Workload;
//!
//! let nand = Nand::new(NandConfig::slc())?;
//! let (mut ssd, ready) = Ftl::format(nand, FtlConfig::default(), Time::ZERO)?;
//! let workload: Workload = "randrw,bs=2k,number_ios=1000".parse()?;
//! let requests = workload.on(ssd.info().capacity, 1)?;
//!
//! let mut replay = Replay::default();
//! replay.verify = true;
//! let report = replay.run(&mut ssd, ready, &requests)?;
//! assert_eq!(report.reads.count + report.writes.count, 1000);
//! println!("99% of reads took at most {}", report.reads.latency.percentile(99.0));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A replay surveys the requests, fits their addresses to the device, preconditions it, measures
//! the requests, and drains the device. Only the measured part counts in the figures. The jobs of a
//! workload reach the device in order of time, and each has figures of its own. If the device
//! [asks for a queue](core::DeviceInfo::queueing), the measured requests go through one, and a closed
//! loop follows their completions in whatever order those come.

mod arrival;
mod clock;
mod driver;
mod error;
mod fit;
mod forecast;
mod latency;
mod lifetime;
mod measured;
mod measurement;
mod observer;
mod precondition;
mod ranges;
mod reordering;
mod replay;
mod report;
mod settling;
mod survey;
mod verify;
mod zones;

pub use error::ReplayError;
pub use fit::Fit;
pub use latency::Latency;
pub use observer::{Completion, CsvLog, Observer, Stage};
pub use precondition::Precondition;
pub use replay::Replay;
pub use report::{JobReport, Report, Totals, Unmeasured};
pub use tierstack_core as core;
pub use tierstack_queue as queue;
pub use tierstack_trace as trace;
pub use tierstack_trace::Warmup;
