//! A run's result as it is printed with `--json`, stored by a sweep and drawn in a report.
//! The field names are a contract.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::Number;
use tierstack_core::{Metric, Metrics};
use tierstack_replay::{Latency, Unmeasured};

use crate::experiment::Outcome;
use crate::timeline::Sample;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Record {
    pub(crate) stack: String,
    #[serde(rename = "capacity_bytes")]
    pub(crate) capacity: u64,
    pub(crate) workload: String,
    pub(crate) seed: u64,
    pub(crate) fit: String,
    pub(crate) requests: u64,
    pub(crate) reads: u64,
    pub(crate) writes: u64,
    trims: u64,
    flushes: u64,
    bytes_read: u64,
    bytes_written: u64,
    duration_s: f64,
    pub(crate) iops: Option<f64>,
    pub(crate) energy_j: f64,
    pub(crate) latency_us: Latencies,
    /// Top first.
    pub(crate) devices: IndexMap<String, Device>,
    format: Stage,
    precondition: Stage,
    drain: Stage,
    verified_bytes: Option<u64>,
    pub(crate) warnings: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) detail: Option<Detail>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Latencies {
    pub(crate) read: Distribution,
    pub(crate) write: Distribution,
    pub(crate) all: Distribution,
    trim: Distribution,
    flush: Distribution,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Distribution {
    pub(crate) mean: f64,
    pub(crate) p50: f64,
    pub(crate) p99: f64,
    pub(crate) p999: f64,
    pub(crate) max: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Device {
    pub(crate) kind: String,
    /// The names of the devices directly below.
    pub(crate) below: Vec<String>,
    #[serde(flatten)]
    pub(crate) figures: IndexMap<String, Option<Number>>,
}

impl Device {
    pub(crate) fn figure(&self, key: &str) -> Option<f64> {
        self.figures.get(key)?.as_ref()?.as_f64()
    }
}

/// Work that is not measured.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Stage {
    duration_s: f64,
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    bytes_written: IndexMap<String, u64>,
}

/// What only a report with charts needs.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Detail {
    pub(crate) configuration: String,
    pub(crate) read_cdf: Vec<Percentile>,
    pub(crate) write_cdf: Vec<Percentile>,
    pub(crate) timeline: Vec<Sample>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Percentile {
    pub(crate) percent: f64,
    pub(crate) latency_us: f64,
}

pub(crate) fn devices(metrics: &Metrics) -> IndexMap<String, Device> {
    let figure = |(key, value): (&str, Metric)| match value {
        Metric::Count(count) => (key.to_owned(), Some(count.into())),
        real => (key.to_owned(), Number::from_f64(real.as_f64())),
    };
    let device = |device: &Metrics| Device {
        kind: device.kind().to_owned(),
        below: device.below().iter().map(|below| below.name().to_owned()).collect(),
        figures: device.values().map(figure).collect(),
    };
    metrics.devices().map(|metrics| (metrics.name().to_owned(), device(metrics))).collect()
}

fn distribution(latency: &Latency) -> Distribution {
    let [p50, p99, p999] =
        [50.0, 99.0, 99.9].map(|percent| latency.percentile(percent).as_micros_f64());
    Distribution {
        mean: latency.mean().as_micros_f64(),
        p50,
        p99,
        p999,
        max: latency.max().as_micros_f64(),
    }
}

fn cdf(latency: &Latency) -> Vec<Percentile> {
    let percents =
        (0..100).map(f64::from).chain([99.5, 99.9, 99.99, 100.0]).filter(|_| latency.count() > 0);
    percents
        .map(|percent| Percentile {
            percent,
            latency_us: latency.percentile(percent).as_micros_f64(),
        })
        .collect()
}

fn stage(stage: &Unmeasured) -> Stage {
    let written =
        |device: &Metrics| (device.name().to_owned(), device.count("bytes_written").unwrap_or(0));
    Stage {
        duration_s: stage.duration.as_secs_f64(),
        bytes_written: stage.metrics.devices().map(written).collect(),
    }
}

impl Record {
    pub(crate) fn new(outcome: &Outcome) -> Self {
        let report = &outcome.report;
        Self {
            stack: outcome.stack.clone(),
            capacity: outcome.capacity,
            workload: outcome.workload.clone(),
            seed: outcome.seed,
            fit: report.fit.to_string(),
            requests: report.requests(),
            reads: report.reads.count,
            writes: report.writes.count,
            trims: report.trims.count,
            flushes: report.flushes.count,
            bytes_read: report.reads.bytes,
            bytes_written: report.writes.bytes,
            duration_s: report.duration.as_secs_f64(),
            iops: outcome.iops(),
            energy_j: report.metrics.total_energy().as_joules(),
            latency_us: Latencies {
                read: distribution(&report.reads.latency),
                write: distribution(&report.writes.latency),
                all: distribution(&report.latency()),
                trim: distribution(&report.trims.latency),
                flush: distribution(&report.flushes.latency),
            },
            devices: devices(&report.metrics),
            format: Stage {
                duration_s: outcome.format_time.as_secs_f64(),
                bytes_written: IndexMap::new(),
            },
            precondition: stage(&report.precondition),
            drain: stage(&report.drain),
            verified_bytes: report.verified_bytes,
            warnings: report.warnings.clone(),
            detail: None,
        }
    }

    pub(crate) fn with_detail(outcome: &Outcome) -> Self {
        let detail = Detail {
            configuration: outcome.configuration.clone(),
            read_cdf: cdf(&outcome.report.reads.latency),
            write_cdf: cdf(&outcome.report.writes.latency),
            timeline: outcome.timeline.clone(),
        };
        Self { detail: Some(detail), ..Self::new(outcome) }
    }

    pub(crate) fn without_detail(self) -> Self {
        Self { detail: None, ..self }
    }

    /// That of the topmost FTL, if there is one.
    pub(crate) fn write_amplification(&self) -> Option<f64> {
        self.devices.values().find_map(|device| device.figure("write_amplification"))
    }
}
