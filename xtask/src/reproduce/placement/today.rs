//! The same applications on present-day drives, beside SQLite's own WAL mode.

use std::slice;

use anyhow::Result;
use tierstack_core::{KIB, Span, Time};
use tierstack_devices::{Pram, PramConfig, Ram, RamConfig};
use tierstack_placement::{HotTier, HotTierConfig, Lru};
use tierstack_stack::{Blueprint, DynDevice};

use super::recording::{Recording, replay};
use super::{Context, PRAM, TRANSACTIONS, aged};
use crate::chart::Chart;
use crate::lab;

const DRIVES: [&str; 3] = ["pm9a3", "client-ssd", "hdd-22tb"];
/// SQLite's default page, and the block of the usual file systems.
const PAGE: u64 = 4 * KIB;
/// Between transactions, for the program's own work. It is not measured.
const PAUSE: Span = Span::from_millis(1);

/// What stands in front of the drive.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Tier {
    None,
    PapersPram,
    HintsOnly,
    Gain,
    Lru,
}

impl Tier {
    fn on(self, drive: DynDevice, now: Time) -> Result<(DynDevice, Time)> {
        let fast: DynDevice = match self {
            Self::None => return Ok((drive, now)),
            Self::PapersPram => Box::new(Pram::new(PramConfig::new(PRAM))?),
            _ => Box::new(optane()?),
        };
        let mut config = HotTierConfig::default();
        (config.chunk_size, config.hints_only) = (PAGE, self == Self::HintsOnly);
        config.policy = (self == Self::Lru).then(|| Box::new(Lru::default()) as _);
        let (tier, ready) = HotTier::format(fast, drive, config, now)?;
        Ok((Box::new(tier), ready))
    }
}

/// One module's latency of a random read and its rate of writing, from "Basic Performance
/// Measurements of the Intel Optane DC Persistent Memory Module".
fn optane() -> Result<Ram> {
    let mut config = RamConfig::new(PRAM);
    (config.latency, config.rate) = (Span::from_nanos(305), Some("2.3GB/s".parse()?));
    Ok(Ram::new(config)?)
}

/// Twice the measured transactions, with each write widened to whole blocks as by a page cache.
fn record(journal_mode: &str) -> Result<Vec<Recording>> {
    let widen = |offset: u64, len: u64, flags| {
        let start = offset - offset % PAGE;
        Some((start, (offset + len).next_multiple_of(PAGE) - start, flags))
    };
    let recordings = Recording::of_all(journal_mode, PAGE, 2 * TRANSACTIONS)?;
    Ok(recordings.iter().map(|recording| recording.with_writes(widen)).collect())
}

/// The mean write time of a transaction in microseconds, after each application's first half.
fn time(drive: &Blueprint, tier: Tier, recordings: &[Recording]) -> Result<f64> {
    let (drive, now) = aged(drive)?;
    let (mut device, mut now) = tier.on(drive, now)?;
    let mut total = Span::ZERO;
    for (transaction, number) in recordings.iter().flat_map(|all| all.transactions.iter().zip(0..))
    {
        let start = now + PAUSE;
        now = replay(slice::from_ref(transaction), &mut device, start)?;
        if number >= TRANSACTIONS {
            total += now - start;
        }
    }
    Ok(total.as_secs_f64() * 1e6 / f64::from(TRANSACTIONS) / recordings.len() as f64)
}

pub(super) fn run(context: &Context) -> Result<()> {
    let (rollback, wal) = (record("delete")?, record("wal")?);
    let scaled = |name: &&str| {
        let scale = if name.starts_with("hdd") { "1" } else { "1/64" };
        lab::scaled(name, &[], scale.parse()?)
    };
    let drives = DRIVES.iter().map(scaled).collect::<Result<Vec<_>>>()?;
    let mut chart = Chart::bars("Write time of a transaction, in microseconds", "", DRIVES);
    for (label, tier, recordings) in [
        ("Drive alone", Tier::None, &rollback),
        ("Drive alone, WAL mode", Tier::None, &wal),
        ("P-SQLITE on the paper's PRAM", Tier::PapersPram, &rollback),
        ("Journal on Optane", Tier::HintsOnly, &rollback),
        ("P-SQLITE on Optane", Tier::Gain, &rollback),
        ("LRU on Optane", Tier::Lru, &rollback),
        ("WAL mode, the WAL on Optane", Tier::HintsOnly, &wal),
    ] {
        let times = drives.iter().map(|drive| time(drive, tier, recordings));
        chart = chart.with(label, times.collect::<Result<Vec<_>>>()?);
    }
    context.docs.draw("hot-tier-today", &chart.logarithmic())
}
