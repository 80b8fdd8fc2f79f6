//! Results as JSON. The keys are a contract.

use serde_json::{Map, Value, json};
use tierstack_core::{Metric, Metrics};
use tierstack_replay::{Latency, Unmeasured};

use crate::experiment::Outcome;

/// Each device's figures under its name.
pub(crate) fn devices(metrics: &Metrics) -> Value {
    let device = |device: &Metrics| {
        let mut figures = Map::from_iter([("kind".to_owned(), device.kind().into())]);
        figures.extend(device.values().map(|(key, value)| match value {
            Metric::Count(count) => (key.to_owned(), count.into()),
            real => (key.to_owned(), real.as_f64().into()),
        }));
        (device.name().to_owned(), Value::Object(figures))
    };
    Value::Object(metrics.devices().map(device).collect())
}

fn latency(latency: &Latency) -> Value {
    json!({
        "mean": latency.mean().as_micros_f64(),
        "p50": latency.percentile(50.0).as_micros_f64(),
        "p99": latency.percentile(99.0).as_micros_f64(),
        "p999": latency.percentile(99.9).as_micros_f64(),
        "max": latency.max().as_micros_f64(),
    })
}

fn unmeasured(stage: &Unmeasured) -> Value {
    let written =
        |device: &Metrics| (device.name().to_owned(), device.count("bytes_written").into());
    let written: Map<String, Value> = stage.metrics.devices().map(written).collect();
    json!({ "duration_s": stage.duration.as_secs_f64(), "bytes_written": written })
}

pub(crate) fn outcome(outcome: &Outcome) -> Value {
    let report = &outcome.report;
    json!({
        "stack": outcome.stack,
        "capacity": outcome.capacity,
        "workload": outcome.workload,
        "seed": outcome.seed,
        "fit": report.fit.to_string(),
        "requests": report.requests(),
        "reads": report.reads.count,
        "writes": report.writes.count,
        "trims": report.trims.count,
        "flushes": report.flushes.count,
        "bytes_read": report.reads.bytes,
        "bytes_written": report.writes.bytes,
        "duration_s": report.duration.as_secs_f64(),
        "iops": outcome.per_second(report.requests()),
        "energy_j": report.metrics.total_energy().as_joules(),
        "latency_us": {
            "read": latency(&report.reads.latency),
            "write": latency(&report.writes.latency),
            "all": latency(&report.latency()),
            "trim": latency(&report.trims.latency),
            "flush": latency(&report.flushes.latency),
        },
        "devices": devices(&report.metrics),
        "format": { "duration_s": outcome.format_time.as_secs_f64() },
        "precondition": unmeasured(&report.precondition),
        "drain": unmeasured(&report.drain),
        "verified_bytes": report.verified_bytes,
        "warnings": report.warnings,
    })
}
