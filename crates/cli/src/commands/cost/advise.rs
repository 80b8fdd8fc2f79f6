//! `tierstack advise`.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::Args;
use serde_json::{Value, json};
use tierstack_advisor::{Advice, Advisor, Goal, Hardware, Level, Trial};
use tierstack_core::Span;
use tierstack_costmodel::{Catalog, Medium, Money, Tier};
use tierstack_trace::Trace;

use super::advice_page;
use super::catalog::{self, title};
use crate::args::TraceArgs;
use crate::experiment::{Load, Throughput};
use crate::failure::Failure;
use crate::output::{self, Output};
use crate::output_file::OutputFile;
use crate::progress::Progress;
use crate::tables::{row, table};

/// About how many designs a search replays, for the progress bar.
const USUAL_TRIALS: u64 = 80;

/// Say what RAM, flash and disk to buy for a trace
///
/// Sizes each by the five-minute rule, replays that design and its neighbours, and prints cost
/// against latency, the best choice and its stack file.
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  tierstack advise --trace prxy_0.csv --p99 5ms --out best.toml")]
pub(crate) struct Advise {
    /// A block trace, or - for standard input; several are merged by time
    #[arg(long, value_name = "FILE", required = true)]
    trace: Vec<PathBuf>,
    #[arg(long, value_name = "CATALOG", default_value = "2025", help = catalog::HELP)]
    catalog: PathBuf,
    /// The most to spend, the disk included; by default what the rule's design costs
    #[arg(long, value_name = "MONEY", allow_negative_numbers = true)]
    budget: Option<Money>,
    /// Choose the cheapest design that serves 99% of requests within this time
    #[arg(long, value_name = "TIME")]
    p99: Option<Span>,
    /// The tier to use as RAM; by default the catalog's first of that medium
    #[arg(long, value_name = "TIER")]
    ram: Option<String>,
    /// The tier to use as flash
    #[arg(long, value_name = "TIER")]
    flash: Option<String>,
    /// The tier to use as the disk
    #[arg(long, value_name = "TIER")]
    disk: Option<String>,
    /// List every design, also those that a cheaper one beats
    #[arg(long)]
    all: bool,
    /// Write the chosen stack file here
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Write a report with charts, as one page that needs no network
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// How many designs to replay at once; by default one for each core
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    #[command(flatten)]
    reading: TraceArgs,
}

impl Advise {
    pub(super) fn run(self, output: Output) -> Result<(), Failure> {
        let catalog = catalog::load(&self.catalog)?;
        let hardware = self.hardware(&catalog)?;
        let traces = Trace::files(&self.trace);
        let create = |path: &Option<PathBuf>| {
            let inputs = traces.iter().chain([&self.catalog]).map(PathBuf::as_path);
            path.as_ref().map(|path| OutputFile::create(path, inputs)).transpose()
        };
        let (out, html) = (create(&self.out)?, create(&self.html)?);
        let load = Load::of_trace(&self.trace, &self.reading)?;

        let mut advisor = Advisor::new(&*load.source, hardware.clone())?;
        if let Some(jobs) = self.jobs {
            advisor = advisor.with_jobs(jobs);
        }
        let mut goal = Goal::default();
        (goal.budget, goal.p99) = (self.budget, self.p99);
        let (mut progress, mut done) = (Progress::new("advise"), 0);
        let advice = advisor.advise(goal, move |_| {
            done += 1;
            progress.update("replaying designs", done.min(USUAL_TRIALS - 1), USUAL_TRIALS);
        })?;

        output::warn(&advice.warnings);
        out.map_or(Ok(()), |file| file.finish(stack_file(advice.choice())))?;
        if let Some(file) = html {
            file.finish(advice_page::page(&advice, &load, &reason(&advice))?.render())?;
        }
        output.result(|| to_json(&advice, &catalog), || self.to_text(&advice, &catalog, &hardware))
    }

    fn hardware(&self, catalog: &Catalog) -> Result<Hardware, Failure> {
        let tier = |name: &Option<String>, medium: Medium| -> Result<Option<Tier>, Failure> {
            let named = name.as_ref().map(|name| catalog.tier(name)).transpose()?;
            Ok(named.or(catalog.first(medium)).cloned())
        };
        let needed = |name, medium| {
            let problem =
                format!("{} has no {medium}; name a tier with --{medium}", title(catalog));
            tier(name, medium)?.ok_or(Failure::input(problem))
        };
        let (ram, disk) = (needed(&self.ram, Medium::Ram)?, needed(&self.disk, Medium::Disk)?);
        Ok(Hardware::new(ram, tier(&self.flash, Medium::Flash)?, disk))
    }

    fn to_text(&self, advice: &Advice, catalog: &Catalog, hardware: &Hardware) -> String {
        let (sizing, choice, rule) = (&advice.sizing, advice.choice(), advice.by_rule());
        let level = |tier: &Tier, level: &Level| {
            let note = if level.trace_too_short { "or more: the trace is too short" } else { "" };
            let hits = format!("{:.1}%", level.hit_ratio * 100.0);
            row![tier.name(), level.interval, hits, level.size, note]
        };
        let mut levels = vec![row!["tier", "break-even", "reused within it", "size", ""]];
        levels.push(level(&hardware.ram, &sizing.ram));
        levels.extend(hardware.flash.iter().zip(&sizing.flash).map(|(tier, of)| level(tier, of)));
        let drives = format!("{} x {}", sizing.drives, hardware.disk.capacity());
        levels.push(row![hardware.disk.name(), "", "", drives, ""]);

        let listed = shown(advice, self.all);
        let header = row!["", "flash as", "RAM", "flash", "their price", "total", "mean", "p99"];
        let rows = listed.iter().map(|trial| {
            let (design, marks) = (trial.design, [(choice, "choice"), (rule, "rule")]);
            let marks = marks.iter().filter(|(marked, _)| marked.design == design);
            let mark = marks.map(|(_, mark)| *mark).collect::<Vec<_>>().join(", ");
            let (added, total) = (trial.cost - sizing.drives_cost, trial.cost);
            let (ram, flash) = (design.ram(), design.flash());
            row![mark, design.architecture(), ram, flash, added, total, trial.mean(), trial.p99()]
        });
        format!(
            "The trace lasts {} and touches {}. The five-minute rule, with {}:\n\n{}\n\
             {} of the {} designs that were replayed{}:\n\n{}\n\
             Best choice: {}, for {}. It is {}.\n\n{}",
            sizing.duration,
            sizing.footprint,
            title(catalog),
            table(1, levels),
            listed.len(),
            advice.trials().len(),
            if self.all { "" } else { " (--all lists the rest)" },
            table(2, std::iter::once(header).chain(rows)),
            choice.name,
            choice.cost,
            reason(advice),
            stack_file(choice),
        )
    }
}

/// The frontier, the choice, and the rule's sizes in each architecture.
fn shown(advice: &Advice, all: bool) -> Vec<&Trial> {
    let sizes = |trial: &Trial| (trial.design.ram(), trial.design.flash());
    let best: Vec<_> = advice.frontier().chain([advice.choice()]).map(|t| t.design).collect();
    let is_shown = |trial: &&Trial| {
        all || best.contains(&trial.design) || sizes(trial) == sizes(advice.by_rule())
    };
    advice.trials().iter().filter(is_shown).collect()
}

fn reason(advice: &Advice) -> String {
    let within = advice.goal.budget.map(|budget| format!(" for {budget}")).unwrap_or_default();
    match advice.goal.p99 {
        Some(target) if advice.meets_goal => format!("the cheapest with a p99 within {target}"),
        Some(target) => format!("the nearest{within} to a p99 of {target}, which it misses"),
        None => format!("the cheapest within 3% of the lowest mean latency{within}"),
    }
}

fn stack_file(trial: &Trial) -> String {
    format!("# {}, for {}.\n{}", trial.name, trial.cost, trial.stack.to_toml())
}

fn trial_json(trial: &Trial) -> Value {
    let report = &trial.report;
    json!({
        "name": trial.name,
        "architecture": trial.design.architecture().name(),
        "ram_bytes": trial.design.ram().0,
        "flash_bytes": trial.design.flash().0,
        "cost": trial.cost.dollars(),
        "latency_us": { "mean": trial.mean().as_micros_f64(), "p99": trial.p99().as_micros_f64() },
        "mb_s": Throughput::of(&report.reads, &report.writes, report.duration).mb_s,
        "stack": stack_file(trial),
    })
}

fn to_json(advice: &Advice, catalog: &Catalog) -> Value {
    let sizing = &advice.sizing;
    let level = |level: Level| {
        json!({
            "break_even_s": level.interval.as_secs_f64(), "bytes": level.size.0,
            "hit_ratio": level.hit_ratio, "trace_too_short": level.trace_too_short,
        })
    };
    json!({
        "catalog": catalog.name(),
        "duration_s": sizing.duration.as_secs_f64(),
        "footprint_bytes": sizing.footprint.0,
        "trace_too_short": sizing.trace_too_short(),
        "rule": {
            "ram": level(sizing.ram), "flash": sizing.flash.map(level), "drives": sizing.drives,
            "design": trial_json(advice.by_rule()),
        },
        "budget": advice.goal.budget.map(Money::dollars),
        "meets_goal": advice.meets_goal,
        "choice": trial_json(advice.choice()),
        "designs": advice.trials().iter().map(trial_json).collect::<Vec<_>>(),
        "warnings": advice.warnings,
    })
}
