//! "The five-minute rule twenty years later": its formulas and its argument.

mod btree;
mod checkpoints;
mod formulas;
mod moves;
mod today;

use anyhow::{Context as _, Result};
use tierstack_costmodel::Catalog;

use super::Context;

/// Public traces of three kinds of machine: a workstation, a server and a phone.
const TRACES: [(&str, &str); 3] =
    [("hp-srt", "ajw.1week.srt"), ("msr", "prxy_0.head.csv"), ("nexus5", "log186_twitter.txt")];

fn catalog(name: &str) -> Result<Catalog> {
    Catalog::built_in(name).with_context(|| format!("no catalog is called {name}"))
}

pub(super) fn run(context: &Context) -> Result<()> {
    let mut traces = context.traces(&TRACES.map(|(format, _)| format))?;
    traces.retain(|(name, _)| TRACES.iter().any(|(_, wanted)| wanted == name));
    btree::run(context)?;
    moves::run(context)?;
    if context.traces.is_some() {
        today::run(context)?;
    }
    formulas::run(context)?;
    checkpoints::run(context, &traces)
}
