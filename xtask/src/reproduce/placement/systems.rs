//! Figures 7 and 8, and the cost where nothing is hot.

use anyhow::Result;
use tierstack_core::Metrics;
use tierstack_sqlite::{App, Usage, Volume, VolumeConfig};

use super::{Context, TRANSACTIONS, aged, ageing, count, fill_fast_tier, measure, percent};
use crate::figures::{Table, row};
use crate::lab;

/// What is in PRAM. Each has all that the one before it has.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum System {
    Nand,
    Metadata,
    Journal,
    HotChunks,
}

impl System {
    const ALL: [Self; 4] = [Self::Nand, Self::Metadata, Self::Journal, Self::HotChunks];

    fn measure(self, app: App, transactions: u32) -> Result<(Usage, Metrics)> {
        let (mut device, now) = aged(&match self {
            Self::Nand => lab::stack("phone", &[])?,
            Self::HotChunks => lab::stack("phone-pram", &[])?,
            _ => lab::stack("phone-pram", &["tier.hints_only=true"])?,
        })?;
        let now = fill_fast_tier(&mut device, now)?;
        let mut config = VolumeConfig::default();
        (config.fast_metadata, config.fast_journal) =
            (self >= Self::Metadata, self >= Self::Journal);
        measure(&Volume::format(device, config, now)?, app, transactions)
    }
}

pub(super) fn run(context: &Context) -> Result<()> {
    context.docs.publish("hot-tier-write-time", &write_time()?)?;
    context.docs.publish("hot-tier-nand-traffic", &nand_traffic()?)?;
    context.docs.publish("hot-tier-uniform", &uniform()?)
}

fn write_time() -> Result<Table> {
    let mut table = Table::new(row![
        "Application",
        "NAND, ms a transaction",
        "+ metadata",
        "+ journal",
        "+ hot chunks",
        "Below metadata + journal",
        "Below NAND",
        "Database writes in PRAM",
    ]);
    let cells = |[_, metadata, journal, all]: [f64; 4]| {
        let times = [metadata, journal, all].map(|time| format!("{time:.2}"));
        times.into_iter().chain([percent(1.0 - all / journal), percent(1.0 - all)])
    };
    let mut means = [0.0; 4];
    for &app in App::ALL {
        let runs = System::ALL.iter().map(|system| system.measure(app, TRANSACTIONS));
        let runs = runs.collect::<Result<Vec<_>>>()?;
        let nand = runs[0].0.write_time.as_secs_f64();
        let times = std::array::from_fn(|n| runs[n].0.write_time.as_secs_f64() / nand);
        means.iter_mut().zip(times).for_each(|(mean, time)| *mean += time / App::ALL.len() as f64);
        let (usage, metrics) = &runs[3];
        let missed =
            count(metrics, "tier", "chunk_writes")? - count(metrics, "tier", "fast_chunk_writes")?;
        let hits = 1.0 - (missed * super::CHUNK) as f64 / usage.database_bytes as f64;
        let start = row![app, format!("{:.1}", nand * 1e3 / f64::from(TRANSACTIONS))];
        table.push(start.into_iter().chain(cells(times)).chain([percent(hits)]).collect());
    }
    table.push(row!["Mean", ""].into_iter().chain(cells(means)).chain(row![""]).collect());
    table.push(row!["Paper", "", "0.93", "about 0.5", "0.23", "47%", "77%", ""]);
    Ok(table)
}

fn nand_traffic() -> Result<Table> {
    let mut table =
        Table::new(row!["In PRAM", "NAND page writes", "Fewer", "Garbage collections", "Fewer"]);
    let mut baseline = None;
    for (label, system) in
        ["nothing", "metadata", "+ journal", "+ hot chunks"].iter().zip(System::ALL)
    {
        let (_, metrics) = system.measure(App::Contacts, 5000)?;
        let (writes, runs) =
            (count(&metrics, "nand", "writes")?, count(&metrics, "ftl", "gc_runs")?);
        let (all_writes, all_runs) = *baseline.get_or_insert((writes, runs));
        let fewer = |part: u64, all: u64| percent(1.0 - part as f64 / all as f64);
        table.push(row![label, writes, fewer(writes, all_writes), runs, fewer(runs, all_runs)]);
    }
    table.push(row!["Paper", "", "46%", "", "51%"]);
    Ok(table)
}

fn uniform() -> Result<Table> {
    let mut table = Table::new(row!["Workload", "`phone`, s", "`phone-pram`, s", "Difference"]);
    for spec in ["bs=2k,fsync=1", "bs=4k", "bs=512,fsync=8", "bs=64k,number_ios=5000"] {
        let length = if spec.contains("number_ios") { "" } else { ",number_ios=100000" };
        let time = |stack| -> Result<f64> {
            let workload = format!("randwrite,size=160m,{spec}{length}");
            Ok(lab::run_workload(&lab::stack(stack, &[])?, &workload, &ageing())?
                .duration
                .as_secs_f64())
        };
        let (alone, tiered) = (time("phone")?, time("phone-pram")?);
        let difference = format!("{:+.1}%", (tiered / alone - 1.0) * 100.0);
        table.push(row![
            format!("`{spec}{length}`"),
            format!("{alone:.1}"),
            format!("{tiered:.1}"),
            difference
        ]);
    }
    Ok(table)
}
