//! Latency and the layers' state in the course of a run.

use std::io;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use tierstack_core::{BlockDevice, Op, Span};
use tierstack_replay::{Completion, Observer, Stage};

/// Samples in a run, each after an equal number of requests.
const SAMPLES: u64 = 200;

/// The figures that show a device's present state, under the title of the chart that they share.
pub(crate) const GAUGES: &[(&str, &[&str])] = &[
    ("dirty pages", &["dirty_pages", "budget_pages"]),
    ("log fill", &["log_usage"]),
    ("chunks on the fast device", &["resident_chunks", "capacity_chunks"]),
    ("pages on flash", &["resident_pages", "capacity_pages"]),
    ("erased pages", &["free_pages"]),
    ("wear (erases a block)", &["erase_count_max", "erase_count_mean", "erase_count_min"]),
    ("wear (writes a sector)", &["wear_max", "wear_mean"]),
];

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Sample {
    pub(crate) time_s: f64,
    /// Of the reads and writes since the sample before; absent if there were none.
    pub(crate) mean_us: Option<f64>,
    pub(crate) max_us: Option<f64>,
    /// By `DEVICE.KEY`.
    pub(crate) state: IndexMap<String, f64>,
}

#[derive(Debug, Default)]
pub(crate) struct Timeline {
    samples: Vec<Sample>,
    expected: u64,
    seen: u64,
    transfers: u64,
    total: Span,
    max: Span,
}

impl Timeline {
    pub(crate) fn into_samples(self) -> Vec<Sample> {
        self.samples
    }

    fn sample(&mut self, request: &Completion, device: &dyn BlockDevice) {
        let mut state = IndexMap::new();
        for device in device.metrics(request.issued).devices() {
            for key in GAUGES.iter().flat_map(|(_, keys)| *keys) {
                state.extend(
                    device.real(key).map(|value| (format!("{}.{key}", device.name()), value)),
                );
            }
        }
        let transfers = std::mem::take(&mut self.transfers);
        let [total, max] =
            [&mut self.total, &mut self.max].map(|span| std::mem::take(span).as_micros_f64());
        self.samples.push(Sample {
            time_s: request.arrival.as_secs_f64(),
            mean_us: (transfers > 0).then(|| total / transfers as f64),
            max_us: (transfers > 0).then_some(max),
            state,
        });
    }
}

impl Observer for Timeline {
    fn progress(&mut self, stage: Stage, done: u64, _: u64) -> io::Result<()> {
        if stage == Stage::Survey {
            self.expected = done;
        }
        Ok(())
    }

    fn completed(&mut self, request: &Completion, device: &dyn BlockDevice) -> io::Result<()> {
        self.seen += 1;
        if matches!(request.op, Op::Read | Op::Write) {
            self.transfers += 1;
            self.total += request.latency;
            self.max = self.max.max(request.latency);
        }
        if self.seen * SAMPLES >= (self.samples.len() as u64 + 1) * self.expected {
            self.sample(request, device);
        }
        Ok(())
    }
}
