//! What the tasks that time programs have in common.

use clap::Args;

use crate::binary::Binary;
use crate::figures::Docs;

#[derive(Debug, Args)]
pub(crate) struct Measuring {
    /// How often each measurement is made; the median counts
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    pub(crate) rounds: u32,
    /// Write the figures into the docs
    #[arg(long)]
    write: bool,
    #[command(flatten)]
    pub(crate) binary: Binary,
}

impl Measuring {
    pub(crate) fn docs(&self) -> Docs {
        if self.write { Docs::Write } else { Docs::Leave }
    }
}

pub(crate) fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
