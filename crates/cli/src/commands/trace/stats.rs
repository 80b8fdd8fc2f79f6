//! `tierstack trace stats`.

use clap::Args;
use serde_json::json;
use tierstack_core::Size;

use super::Input;
use crate::failure::Failure;
use crate::output::{self, Output};
use crate::tables::{row, table};

/// Count a trace's requests, bytes and volumes as they are recorded
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  tierstack trace stats prxy_0.csv.gz")]
pub(crate) struct Stats {
    #[command(flatten)]
    input: Input,
}

impl Stats {
    pub(super) fn run(self, output: Output) -> Result<(), Failure> {
        let trace = self.input.open()?;
        let stats = trace.stats();
        output::warn(&stats.warnings);
        let as_json = || {
            let volumes = stats.volumes.iter().map(|volume| {
                json!({ "name": volume.name, "requests": volume.requests, "start": volume.start, "end": volume.end })
            });
            json!({
                "format": stats.format.name(),
                "requests": stats.requests,
                "reads": stats.reads,
                "writes": stats.writes,
                "trims": stats.trims,
                "flushes": stats.flushes,
                "bytes_read": stats.bytes_read,
                "bytes_written": stats.bytes_written,
                "bytes_trimmed": stats.bytes_trimmed,
                "duration_s": stats.duration.as_secs_f64(),
                "volumes": volumes.collect::<Vec<_>>(),
                "warnings": stats.warnings,
            })
        };
        let as_text = || {
            let totals = [
                row!["format", stats.format],
                row!["duration", stats.duration],
                row!["requests", stats.requests],
                row!["reads", stats.reads, Size(stats.bytes_read)],
                row!["writes", stats.writes, Size(stats.bytes_written)],
                row!["trims", stats.trims, Size(stats.bytes_trimmed)],
                row!["flushes", stats.flushes],
            ];
            let mut volumes = vec![row!["volume", "requests", "from", "to"]];
            volumes.extend(
                stats.volumes.iter().map(|v| row![v.name, v.requests, Size(v.start), Size(v.end)]),
            );
            format!("{}\n{}", table(1, totals), table(1, volumes))
        };
        output.result(as_json, as_text)
    }
}
