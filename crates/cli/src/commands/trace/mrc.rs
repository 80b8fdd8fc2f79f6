//! `tierstack trace mrc`.

use std::num::NonZeroUsize;

use clap::Args;
use serde_json::json;
use tierstack_core::Size;
use tierstack_trace::{ReuseProfile, Sampling};

use super::Input;
use crate::failure::Failure;
use crate::output::{self, Output};
use crate::tables::{row, table};

/// Give LRU miss ratios for any cache sizes in one pass, and how soon pages are used again
///
/// Every page that a read or write touches is one access.
#[derive(Debug, Args)]
#[command(
    after_help = "Example:\n  tierstack trace mrc prxy_0.csv --page-size 4KiB --sizes 4MiB,64MiB"
)]
pub(crate) struct Mrc {
    /// The unit of caching
    #[arg(long, value_name = "SIZE", default_value = "4KiB")]
    page_size: Size,
    /// The cache sizes; by default they double until the whole trace fits
    #[arg(long, value_name = "SIZE,...", value_delimiter = ',')]
    sizes: Vec<Size>,
    /// Estimate from a sample of the pages, in bounded memory
    #[arg(long)]
    sample: bool,
    /// The same, from at most this many pages in place of 32768
    #[arg(long, value_name = "N")]
    sample_pages: Option<NonZeroUsize>,
    #[command(flatten)]
    input: Input,
}

impl Mrc {
    pub(super) fn run(self, output: Output) -> Result<(), Failure> {
        let sampling = match self.sample_pages {
            Some(pages) => Sampling::Pages(pages.get()),
            None if self.sample => Sampling::BOUNDED,
            None => Sampling::Exact,
        };
        let profile = ReuseProfile::of(&self.input.open()?, self.page_size, sampling)?;
        let sizes = if self.sizes.is_empty() { profile.doubling_sizes() } else { self.sizes };
        output::warn(profile.warnings());
        let as_json = || {
            let intervals = profile.intervals().into_iter().map(|reuse| {
                json!({
                    "interval_s": reuse.interval.as_secs_f64(),
                    "hit_ratio": reuse.hit_ratio,
                    "mean_size": reuse.mean_size.0,
                    "lru_size": reuse.lru_size.0,
                    "reused_size": reuse.reused_size.0,
                })
            });
            json!({
                "page_size": self.page_size.0,
                "accesses": profile.accesses(),
                "footprint_bytes": profile.footprint().0,
                "sampling_rate": profile.sampling_rate(),
                "sizes": sizes.iter().map(|size| size.0).collect::<Vec<_>>(),
                "misses": sizes.iter().map(|&size| profile.misses(size)).collect::<Vec<_>>(),
                "miss_ratios": sizes.iter().map(|&size| profile.miss_ratio(size)).collect::<Vec<_>>(),
                "reuse_intervals": intervals.collect::<Vec<_>>(),
                "warnings": profile.warnings(),
            })
        };
        let as_text =
            || {
                let ratio = |ratio: f64| format!("{ratio:.4}");
                let mut curve = vec![row!["cache", "misses", "miss ratio"]];
                curve.extend(sizes.iter().map(|&size| {
                    row![size, profile.misses(size), ratio(profile.miss_ratio(size))]
                }));
                let mut reuse = vec![row![
                    "used again within",
                    "share of accesses",
                    "mean working set",
                    "LRU cache"
                ]];
                reuse.extend(
                    profile
                        .intervals()
                        .iter()
                        .map(|r| row![r.interval, ratio(r.hit_ratio), r.mean_size, r.lru_size]),
                );
                format!(
                    "{} accesses to {} in pages of {}, {:.1}% of them tracked\n\n{}\n{}",
                    profile.accesses(),
                    profile.footprint(),
                    self.page_size,
                    profile.sampling_rate() * 100.0,
                    table(1, curve),
                    table(1, reuse),
                )
            };
        output.result(as_json, as_text)
    }
}
