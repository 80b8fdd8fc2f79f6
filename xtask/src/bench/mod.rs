//! Speed and memory against other simulators.

mod drive;
mod layers;
mod peers;
mod process;
mod races;
mod scaling;

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, ValueEnum};
use tierstack_core::Size;

use crate::figures::{Table, row};
use crate::measuring::{Measuring, median};
use process::Arena;

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Part {
    Ssd,
    Drive,
    DriveRace,
    Disk,
    MissRatios,
    Memory,
    Scaling,
    Layers,
}

/// Time whole processes in alternation on one core, and report ratios
///
/// A peer takes part when the path of its program is given. Its default configuration is read from
/// its source folder, around the program. Needs `taskset` and GNU `time`.
#[derive(Debug, Args)]
pub(crate) struct Bench {
    /// The parts to run; all by default
    parts: Vec<Part>,
    /// The `tierstack` of the last release
    #[arg(long, value_name = "PATH")]
    release: Option<PathBuf>,
    /// SSDsim's `ssd`
    #[arg(long, value_name = "PATH")]
    ssdsim: Option<PathBuf>,
    /// MQSim's `MQSim`
    #[arg(long, value_name = "PATH")]
    mqsim: Option<PathBuf>,
    /// DiskSim's `src/disksim`
    #[arg(long, value_name = "PATH")]
    disksim: Option<PathBuf>,
    /// libCacheSim's `cachesim`
    #[arg(long, value_name = "PATH")]
    libcachesim: Option<PathBuf>,
    /// The folder with `devices/atlas10k.measured` and `traces/mqsim/tpcc-small.trace`
    #[arg(long, value_name = "FOLDER")]
    data: Option<PathBuf>,
    #[command(flatten)]
    measuring: Measuring,
}

impl Bench {
    pub(crate) fn run(self) -> Result<()> {
        let arena = Arena::new(self.measuring.binary.path()?, self.measuring.rounds)?;
        let docs = self.measuring.docs();
        for part in if self.parts.is_empty() { Part::value_variants() } else { &self.parts } {
            let (name, table) = match (part, self.data.as_deref()) {
                (Part::Ssd, _) => ("speed-ssd", races::ssd(&arena, &self)?),
                (Part::Drive, _) => ("speed-drive", drive::run(&arena)?),
                (Part::DriveRace, _) => ("speed-drive-race", races::drive(&arena, &self)?),
                (Part::Disk, Some(data)) => ("speed-disk", races::disk(&arena, &self, data)?),
                (Part::MissRatios, _) => ("speed-miss-ratios", races::miss_ratios(&arena, &self)?),
                (Part::Memory, Some(data)) => ("memory", races::memory(&arena, &self, data)?),
                (Part::Scaling, _) => ("scaling", scaling::run(&arena)?),
                (Part::Layers, _) => ("speed-layers", layer_rates(self.measuring.rounds)?),
                (_, None) => {
                    eprintln!("skipped: {part:?} needs --data");
                    continue;
                }
            };
            docs.publish(name, &table)?;
        }
        Ok(())
    }
}

fn layer_rates(rounds: u32) -> Result<Table> {
    let [spilling, fitting] = layers::WORKING_SETS;
    let mut table = Table::new(row![
        "Layer",
        format!("Requests a second over {}", Size(spilling)),
        "Time against `ram` alone",
        format!("Requests a second over {}", Size(fitting)),
    ]);
    let (spilling, fitting) = (rates_over(spilling, rounds)?, rates_over(fitting, rounds)?);
    let millions = |rate: f64| format!("{:.2}M", rate / 1e6);
    for (&(kind, rate), &(_, fitting)) in spilling.iter().zip(&fitting) {
        let against_ram = format!("{:.1}x", spilling[0].1 / rate);
        table.push(row![format!("`{kind}`"), millions(rate), against_ram, millions(fitting)]);
    }
    Ok(table)
}

/// Each kind of layer with its requests a second.
fn rates_over(working_set: u64, rounds: u32) -> Result<Vec<(&'static str, f64)>> {
    // Short turns let every layer meet the same changes in the machine's speed.
    const TURNS: u32 = 20;
    const REQUESTS: u64 = 50_000;
    let mut stacks = layers::all(working_set)?;
    let mut seconds = vec![vec![0.0; rounds as usize]; stacks.len()];
    for turn in 0..rounds * TURNS {
        for (stack, seconds) in stacks.iter_mut().zip(&mut seconds) {
            let started = std::time::Instant::now();
            (0..REQUESTS).try_for_each(|_| stack.request())?;
            seconds[(turn / TURNS) as usize] += started.elapsed().as_secs_f64() / f64::from(TURNS);
        }
    }
    let rates = seconds.into_iter().map(|seconds| REQUESTS as f64 / median(seconds));
    Ok(stacks.iter().map(|stack| stack.kind).zip(rates).collect())
}
