//! `tierstack crash`.

use std::num::NonZeroU64;

use clap::Args;
use serde_json::{Value, json};
use tierstack_core::{BlockDevice, Durability, MIB, SECTOR, Size};
use tierstack_stack::{Blueprint, Registry};
use tierstack_testkit::{CrashReport, CrashTest, Rig, Violation};

use crate::args::StackArgs;
use crate::failure::Failure;
use crate::output::{self, Output, quoted};
use crate::progress::Progress;
use crate::tables::{row, table};

const MAX_WORKING_SET: u64 = 1024 * MIB;

/// Cut a stack's power again and again, and check what survives
///
/// Cuts land in any media operation, recovery included. After each the stack is reopened from its
/// media, and every sector is judged by the durability that the stack declares. Memory stands in
/// for files.
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  tierstack crash ssd --cuts 10000")]
pub(crate) struct Crash {
    #[command(flatten)]
    stack: StackArgs,
    /// How many cuts to make
    #[arg(long, value_name = "N", default_value = "1000")]
    cuts: NonZeroU64,
    /// Decides the requests, the cuts and what survives them
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// How much of the device's start is written and checked
    #[arg(long, value_name = "SIZE", default_value_t = Size(MIB))]
    working_set: Size,
    /// Do not scale the devices down; cleaning and garbage collection may then never start
    #[arg(long)]
    full_size: bool,
}

fn promise(durability: Durability) -> String {
    match durability {
        Durability::OnCompletion => "every completed write".into(),
        Durability::OnFlush => "every flushed write".into(),
        Durability::Deferred { window } => format!("every write older than {window}"),
        _ => "nothing".into(),
    }
}

impl Crash {
    pub(crate) fn run(self, output: Output) -> Result<(), Failure> {
        if !(SECTOR..=MAX_WORKING_SET).contains(&self.working_set.0) {
            return Err(Failure::input(format!(
                "--working-set must be from 512B to {}",
                Size(MAX_WORKING_SET)
            )));
        }
        let registry = Registry::default();
        let file = self.stack.load(&registry)?;
        // What is wrong with the real stack must not be scaled away.
        let mut blueprint = Blueprint::new(&file, &registry)?;
        let durability = if self.full_size {
            declared(&blueprint)?
        } else {
            blueprint.trial()?;
            blueprint = Blueprint::miniature(&file, &registry)?;
            declared(&blueprint)
                .map_err(|failure| failure.about("when scaled down (see --full-size)"))?
        };
        let scaling = blueprint.scaling();
        if !scaling.is_empty() {
            output::remark(
                "note",
                format!("scaled down to reach cleaning and GC: {}", scaling.join(", ")),
            );
        }

        let mut test = CrashTest::new(self.cuts.get());
        (test.seed, test.working_set) = (self.seed, self.working_set.0);
        let mut progress = Progress::new(&self.stack.name());
        let total = test.cuts;
        let report = test.run_with_progress(blueprint.subject(), move |cuts| {
            progress.update("cutting", cuts, total)
        });
        output.result(
            || self.as_json(&report, durability, scaling),
            || self.as_text(&report, durability),
        )?;
        match report.violations.len() {
            0 => Ok(()),
            count => Err(Failure::Run(format!("{count} violations in {} cuts", report.cuts))),
        }
    }

    /// The command that reaches a violation with `cuts` cuts.
    fn repeat(&self, cuts: u64) -> String {
        let sets = self.stack.set.iter().map(|assignment| format!(" --set {}", quoted(assignment)));
        format!(
            "tierstack crash {}{} --seed {} --cuts {cuts} --working-set {}{}",
            quoted(&self.stack.name()),
            sets.collect::<String>(),
            self.seed,
            self.working_set.0,
            if self.full_size { " --full-size" } else { "" },
        )
    }

    fn as_json(&self, report: &CrashReport, durability: Durability, scaling: &[String]) -> Value {
        let details = report.violations.iter().map(|(cuts, violation)| {
            let mut detail =
                json!({ "problem": violation.to_string(), "repeat": self.repeat(*cuts) });
            if let Violation::WrongData { sector, legal, found, .. } = violation {
                detail["sector"] = (*sector).into();
                detail["legal"] = legal.iter().map(ToString::to_string).collect();
                detail["found"] = found.to_string().into();
            }
            detail
        });
        json!({
            "stack": self.stack.name(),
            "seed": report.seed,
            "durability": durability.name(),
            "cuts": report.cuts,
            "violations": report.violations.len(),
            "violation_details": details.collect::<Vec<_>>(),
            "lossy_cuts": report.lossy_cuts,
            "lost_sectors": report.lost_sectors,
            "phases": report.phases,
            "recovery_us": { "mean": report.recovery_mean.as_micros_f64(), "max": report.recovery_max.as_micros_f64() },
            "worn_out": report.worn_out,
            "io_errors": report.io_errors,
            "damage": { "survived": report.damage_survived, "reported": report.damage_reported },
            "scaled": scaling,
        })
    }

    fn as_text(&self, report: &CrashReport, durability: Durability) -> String {
        let summary = [
            row!["stack", self.stack.name()],
            row!["promises to keep", promise(durability)],
            row!["cuts", report.cuts],
            row!["violations", report.violations.len()],
            row![
                "lost as declared",
                format!("{} flushed sectors in {} cuts", report.lost_sectors, report.lossy_cuts)
            ],
            row![
                "recovery",
                format!("{} on average, {} at most", report.recovery_mean, report.recovery_max)
            ],
            row!["flash worn out", report.worn_out],
            row!["I/O errors", report.io_errors],
            row![
                "damaged metadata",
                format!("{} survived, {} reported", report.damage_survived, report.damage_reported)
            ],
        ];
        let mut phases = vec![row!["phase", "cuts"]];
        phases.extend(report.phases.iter().map(|(phase, cuts)| row![phase, cuts]));
        let violations = report.violations.iter().map(|(cuts, violation)| {
            format!("\nviolation: {violation}\n  repeat: {}\n", self.repeat(*cuts))
        });
        format!("{}\n{}{}", table(2, summary), table(1, phases), violations.collect::<String>())
    }
}

/// What the stack promises, if it can be assembled.
fn declared(blueprint: &Blueprint) -> Result<Durability, Failure> {
    let (device, _) =
        blueprint.subject()(&mut Rig::new()).map_err(|error| blueprint.locate(error))?;
    Ok(device.info().durability)
}

#[cfg(test)]
mod tests {
    use clap::Parser;
    use tierstack_testkit::{SectorValue, Stamp};

    use super::*;
    use crate::commands::Command;

    /// No stack that a file can describe has a violation, so this one is made up.
    #[test]
    fn a_violation_shows_its_sector_its_values_and_the_command_that_repeats_it() {
        let line = ["tierstack", "crash", "my ssd.toml", "--set", "ftl.gc=fifo", "--seed", "3"];
        let Command::Crash(crash) = crate::Cli::parse_from(line).command else {
            panic!("another command")
        };
        let (legal, found) = (vec![Stamp(4), Stamp::ZEROES], SectorValue::Own(Stamp(2)));
        let mut report = CrashReport::default();
        report.violations.push((
            17,
            Violation::WrongData { sector: 9, legal, found, when: "after a cut".into() },
        ));
        let expected = "violation: after a cut, sector 9 holds write #2; legal: write #4, zeroes\n  repeat: \
                        tierstack crash 'my ssd.toml' --set ftl.gc=fifo --seed 3 --cuts 17 --working-set 1048576\n";
        assert!(crash.as_text(&report, Durability::OnFlush).ends_with(expected));
        let json = crash.as_json(&report, Durability::OnFlush, &[]);
        assert_eq!(
            (&json["violations"], &json["violation_details"][0]["sector"]),
            (&1.into(), &9.into())
        );
    }
}
