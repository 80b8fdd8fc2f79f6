//! The first choice's figures against separate runs of its stack file.

use std::collections::BTreeSet;
use std::thread;

use anyhow::{Context as _, Result, ensure};
use tierstack_advisor::{Advice, Architecture, Check, Trial};
use tierstack_replay::Report;
use tierstack_support::map_in_parallel;

use super::{Case, Context};
use crate::figures::{Table, row};
use crate::lab;

const TOLERANCE: f64 = 0.15;

/// What `tierstack run` does with the check's options: only the file's text and the usual kinds.
fn run_check(context: &Context, case: &Case, choice: &Trial, check: &Check) -> Result<Report> {
    let overrides: Vec<&str> = check.overrides.iter().map(String::as_str).collect();
    let stack = lab::parse_scaled(&choice.stack.to_toml(), &overrides, check.scale)?;
    let report = lab::run(&stack, &case.open(context, check.rounds)?, &check.replay)?;

    let name = &choice.name;
    ensure!(report.warmup.is_some(), "{name} was run cold");
    let is_new = report.metrics.devices().any(|ftl| ftl.count("gc_units_moved") == Some(0));
    let is_log = choice.design.architecture() == Architecture::WriteLog;
    ensure!(is_log || !is_new, "{name} has flash that does not collect");
    Ok(report)
}

/// A figure as it was predicted and as its check measured it.
#[derive(Debug)]
struct Figure<'a> {
    predicted: f64,
    measured: f64,
    check: &'a Check,
}

impl Figure<'_> {
    fn error(&self) -> f64 {
        self.predicted / self.measured - 1.0
    }

    fn cells(&self) -> Vec<String> {
        let Self { predicted, measured, check } = self;
        let rounds =
            if check.rounds > 1 { format!(", {} rounds", check.rounds) } else { String::new() };
        row![
            format!("{predicted:.1}"),
            format!("{measured:.1}"),
            format!("{:+.1}%", self.error() * 100.0),
            format!("{}{rounds}", check.scale)
        ]
    }
}

/// The mean latency of `choice` in microseconds, and its lifetime in years.
fn figures<'a>(context: &Context, case: &Case, choice: &'a Trial) -> Result<Vec<Figure<'a>>> {
    let mut figures = Vec::new();
    for check in &choice.checks {
        let report = run_check(context, case, choice, check)?;
        if let Some(mean) = check.mean {
            let measured = report.latency().mean().as_micros_f64();
            figures.push(Figure { predicted: mean.as_micros_f64(), measured, check });
        }
        if let Some(predicted) = check.lifetime_years {
            let measured = report.lifetime_years(check.scale.factor()).context("no wear")?;
            figures.push(Figure { predicted, measured, check });
        }
    }
    ensure!(figures.len() == 2, "{}: a figure has no check", choice.name);
    Ok(figures)
}

pub(super) fn run(context: &Context, answers: &[(&Case, Advice)]) -> Result<()> {
    let mut choices =
        Table::new(row!["Trace and options", "Designs", "First choice", "Price", "Cost"]);
    let mut checks = Table::new(row![
        "First choice",
        "Mean (us): predicted",
        "run",
        "Error",
        "Scale",
        "Years: predicted",
        "run",
        "Error",
        "Scale"
    ]);
    let threads = thread::available_parallelism()?;
    let work = |&n: &usize| figures(context, answers[n].0, answers[n].1.choice());
    let measured = map_in_parallel(&Vec::from_iter(0..answers.len()), threads, work, |_| {});
    let mut worst = 0.0_f64;
    for ((case, advice), figures) in answers.iter().zip(measured) {
        let (choice, label) = (advice.choice(), case.label());
        ensure!(advice.meets_goal, "{label}: {:?}", advice.warnings);
        ensure!(choice.electricity.dollars() > 0.0, "{label}: electricity is free");
        ensure!(*choice.setup().0 != choice.stack, "{label}: the check repeats the prediction");
        choices.push(row![label, advice.trials().len(), choice.name, choice.price, choice.cost]);
        let figures = figures?;
        worst = figures.iter().map(|figure| figure.error().abs()).fold(worst, f64::max);
        checks.push(
            row![choice.name].into_iter().chain(figures.iter().flat_map(Figure::cells)).collect(),
        );
    }
    let names: BTreeSet<_> = answers.iter().map(|(_, advice)| &advice.choice().name).collect();
    ensure!(names.len() == answers.len(), "some choices are the same: {names:?}");
    context.docs.publish("advisor-choices", &choices)?;
    context.docs.publish("advisor-checks", &checks)?;
    ensure!(worst <= TOLERANCE, "a prediction is {:.0}% off", worst * 100.0);
    Ok(())
}
