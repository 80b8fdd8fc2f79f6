//! Synthetic workloads, described in fio's vocabulary.

mod generate;
mod spec;
mod zipf;

use std::fmt;
use std::str::FromStr;

use self::generate::Generator;
use self::spec::Spec;
use crate::{Source, TraceError};

/// A synthetic workload, written as fio options separated by commas or spaces.
///
/// ```
/// use tierstack_trace::{Pacing, Source, Workload};
///
/// let workload: Workload = "randrw rwmixread=70 bs=8k iodepth=4 number_ios=500".parse()?;
/// let source = workload.on(1 << 30, 7)?;
/// assert_eq!(source.pacing(), Pacing::Saturate { depth: 4 });
/// assert_eq!(source.requests()?.count(), 500);
/// # Ok::<(), tierstack_trace::TraceError>(())
/// ```
///
/// The default is 100,000 sequential reads of 4 KiB over the whole device, one at a time. The
/// keys are listed in `docs/workloads.md`.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Workload(Spec);

impl Workload {
    /// The requests for a device of `capacity` bytes. The same seed gives the same requests.
    pub fn on(&self, capacity: u64, seed: u64) -> Result<impl Source + use<>, TraceError> {
        Generator::new(self.0.clone(), capacity, seed)
    }
}

impl FromStr for Workload {
    type Err = TraceError;

    fn from_str(text: &str) -> Result<Self, TraceError> {
        Spec::parse(text).map(Self)
    }
}

impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&if self.0.words.is_empty() { "rw=read".into() } else { self.0.words.join(",") })
    }
}
