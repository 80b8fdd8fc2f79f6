//! What makes a comparison flatter one of its stacks.

use tierstack_core::Metrics;

use crate::experiment::Outcome;

/// A buffer counts as filled from this share on, at which a log starts to be cleaned in idle time.
const FILLED: f64 = 0.75;

/// Each kind of buffer, with its figures for what it holds, what it could, and what it has pushed
/// out.
const BUFFERS: [(&str, [&str; 3]); 5] = [
    ("the log", ["log_usage", "", "segments_cleaned"]),
    ("the cache", ["resident_pages", "capacity_pages", "pages_evicted"]),
    ("the fast tier", ["resident_chunks", "capacity_chunks", ""]),
    ("the flash", ["resident_extents", "capacity_extents", "moves_to_disk"]),
    ("the SLC cache", ["slc_used_bytes", "slc_cache_bytes", "slc_units_folded"]),
];

/// Adds to each outcome's warnings what its figures leave out.
pub(crate) fn review(outcomes: &mut [Outcome]) {
    let any_whole = outcomes.iter().any(|outcome| has_whole_drive(&outcome.report.metrics));
    for Outcome { report, .. } in outcomes {
        let mut found = Vec::new();
        for device in report.metrics.devices() {
            let about = |finding: String| format!("{}: {finding}", device.name());
            found.extend(unfilled(device).map(about));
        }
        if any_whole && has_bare_flash(&report.metrics) {
            found.push("its energy leaves out a controller, unlike that of a whole drive".into());
        }
        report.warnings.append(&mut found);
    }
}

fn unfilled(device: &Metrics) -> Option<String> {
    let written = device.real("bytes_written")?;
    if let Some(held) = device.real("buffered_bytes").filter(|&held| held > written / 10.0) {
        let percent = (held / written * 100.0).min(100.0);
        return (written > 0.0).then(|| {
            format!("{percent:.0}% of what was written is still in the buffer; more requests would show its lasting speed")
        });
    }
    BUFFERS.into_iter().find_map(|(name, [held, size, pushed_out])| {
        let size =
            if size.is_empty() { 1.0 } else { device.real(size).filter(|&size| size > 0.0)? };
        let share = device.real(held)? / size;
        let is_used = share > 0.0 || written > 0.0;
        (is_used && share < FILLED && device.real(pushed_out).unwrap_or(0.0) == 0.0).then(|| {
            format!(
                "{name} never filled ({:.0}% at the end), so it never had to make room; \
                 more data or a smaller --scale would show it under pressure",
                share * 100.0
            )
        })
    })
}

fn has_whole_drive(metrics: &Metrics) -> bool {
    metrics.devices().any(|device| matches!(device.kind(), "hdd" | "controller"))
}

/// Whether any flash has no controller above it.
fn has_bare_flash(device: &Metrics) -> bool {
    match device.kind() {
        "controller" => false,
        kind => kind == "nand" || device.below().iter().any(has_bare_flash),
    }
}
