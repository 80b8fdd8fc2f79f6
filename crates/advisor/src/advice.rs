//! The question and the answer.

use tierstack_core::Span;
use tierstack_costmodel::Money;
use tierstack_replay::{Latency, Report};
use tierstack_stack::StackFile;

use crate::{Design, Sizing};

/// What the choice must do.
///
/// With `p99` it is the cheapest design that meets it. Otherwise it is the cheapest whose mean
/// latency is within 3% of the best that the budget can buy.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct Goal {
    /// The most to spend, the disk included. By default it is the price of the rule's design, or
    /// unlimited if there is a `p99`.
    pub budget: Option<Money>,
    /// The latency that 99% of requests must not exceed.
    pub p99: Option<Span>,
}

/// One design, replayed.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Trial {
    /// The design.
    pub design: Design,
    /// The design in words.
    pub name: String,
    /// The price of its RAM, flash and drives.
    pub cost: Money,
    /// The stack that was replayed.
    pub stack: StackFile,
    /// What the replay measured, with its default settings.
    pub report: Report,
    /// Reads, writes and flushes together: a design must not hide its work in flushes.
    pub latency: Latency,
}

impl Trial {
    /// The mean of [`latency`](Self::latency).
    pub fn mean(&self) -> Span {
        self.latency.mean()
    }

    /// Its 99th percentile.
    pub fn p99(&self) -> Span {
        self.latency.percentile(99.0)
    }
}

/// All that [`Advisor::advise`](crate::Advisor::advise) found.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Advice {
    /// What the rule says.
    pub sizing: Sizing,
    /// The goal, with the budget that applied.
    pub goal: Goal,
    /// Whether the choice meets the goal. If none does, it is the one of the lowest p99.
    pub meets_goal: bool,
    /// The warnings of the sizing, and those about the choice.
    pub warnings: Vec<String>,
    pub(crate) trials: Vec<Trial>,
    pub(crate) choice: usize,
    pub(crate) by_rule: usize,
}

impl Advice {
    /// Every design that was replayed, cheapest first.
    pub fn trials(&self) -> &[Trial] {
        &self.trials
    }

    /// The design to buy.
    pub fn choice(&self) -> &Trial {
        &self.trials[self.choice]
    }

    /// The design that the rule alone gives.
    pub fn by_rule(&self) -> &Trial {
        &self.trials[self.by_rule]
    }

    /// The trials whose mean latency is at least 1% below that of every cheaper one among them.
    pub fn frontier(&self) -> impl Iterator<Item = &Trial> {
        let mut to_beat = f64::INFINITY;
        self.trials.iter().filter(move |trial| {
            let mean = trial.mean().as_secs_f64();
            let is_better = mean < to_beat * 0.99;
            to_beat = if is_better { mean } else { to_beat };
            is_better
        })
    }
}
