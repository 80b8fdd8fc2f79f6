//! Power cuts over the life of a capacitor, with each safeguard taken out in turn.

use anyhow::{Context as _, Result, ensure};
use tierstack_core::{Event, KIB, PastWrites, Payload, Span, WriteFlags};
use tierstack_support::Rng;

use super::Context;
use crate::chart::Chart;
use crate::figures::{Table, row};
use crate::lab;

const DRIVE: &str = "version = 1
    [device.cache]
    kind = 'dirty-cache'
    on = 'ftl'
    capacity = '16MiB'
    policy = 'at-budget'
    backup = 'capacitor'
    temperature = 85
    [device.ftl]
    kind = 'ftl'
    on = 'nand'
    capacity = '96MiB'
    emergency_room = '17MiB'
    idle_after = 'off'
    [device.nand]
    kind = 'nand'
    preset = 'tlc-3d'
    channels = 2
    planes_per_die = 2
    page_size = '4KiB'
    pages_per_block = 48
    blocks_per_plane = 180";
const PAGE: u64 = 4 * KIB;
/// One and a half times the cache.
const BURST: u64 = 6144;
/// An idle drive makes a detection after so many days.
const PERIOD: u64 = 19;
/// Up to the first detection that finds the capacitor worn out.
const PERIODS: u64 = 21;

struct Cut {
    budget: u64,
    lost: u64,
}

/// Powers a steady drive on at the start of a `period`, and cuts the power in a burst of writes an
/// hour before its end.
fn cut(period: u64, overrides: &[&str]) -> Result<Cut> {
    let age = format!("cache.age={}d", period * PERIOD);
    let (mut drive, now) = lab::parse(DRIVE, &[&[&*age], overrides].concat())?.simulate()?;
    let (len, mut rng) = (drive.info().capacity, Rng::new(period));
    let ready = drive.precondition(now, PastWrites::Steady { len, seed: period })?;
    let mut now =
        ready.context("the flash is not steady")? + Span::from_secs((PERIOD * 24 - 1) * 3600);
    drive.advance(now)?;
    let budget = drive.metrics(now).count("budget_pages").context("no budget")?;
    for _ in 0..BURST {
        let offset = rng.below(len / PAGE) * PAGE;
        now = drive.write(now, offset, Payload::zeroes(PAGE), WriteFlags::NONE)?;
    }
    now = drive.notify(now, Event::PowerFailing)?;
    Ok(Cut { budget, lost: drive.metrics(now).count("lost_pages").context("no capacitor")? })
}

pub(super) fn run(context: &Context) -> Result<()> {
    let life = |overrides: &[&str]| -> Result<Vec<Cut>> {
        (0..PERIODS).map(|period| cut(period, overrides)).collect()
    };
    let whole = life(&[])?;
    let (no_margin, no_budget) = (life(&["cache.margin=0"])?, life(&["cache.policy=baseline"])?);
    // The same budgets and the same spare area for collection, which now goes on after the cut.
    let no_room = (0..).zip(&whole).map(|(period, safe)| {
        let budget = format!("cache.budget={}", (safe.budget * PAGE) as f64 / (16 << 20) as f64);
        cut(period, &[&budget, "ftl.emergency_room=0", "nand.blocks_per_plane=157"])
    });
    let no_room = no_room.collect::<Result<Vec<_>>>()?;

    let lost = |cuts: &[Cut]| cuts.iter().map(|cut| cut.lost).sum::<u64>();
    ensure!(lost(&whole) == 0, "the whole scheme lost {} pages", lost(&whole));
    ensure!(whole.last().is_some_and(|cut| cut.budget == 0), "the capacitor is not worn out");
    let mut table = Table::new(row!["Cache", "Cuts that lost data", "Pages lost"]);
    table.push(row!["The whole scheme", format!("0 of {PERIODS}"), 0]);
    for (name, cuts) in [
        ("Without the ageing margin", &no_margin),
        ("Without a budget (`baseline`)", &no_budget),
        ("With the budget, but no emergency room", &no_room),
    ] {
        let lossy = cuts.iter().filter(|cut| cut.lost > 0).count();
        ensure!(lossy >= 3, "{name}, only {lossy} cuts lose data");
        table.push(row![name, lossy, lost(cuts)]);
    }
    context.docs.publish("capacitor-ageing", &table)?;

    let days = (1..=PERIODS).map(|period| period * PERIOD);
    let chart =
        Chart::lines("Pages lost in a cut on the eve of a detection", "Days at 85 °C", days)
            .with("With the ageing margin", whole.iter().map(|cut| cut.lost as f64))
            .with("Without it", no_margin.iter().map(|cut| cut.lost as f64));
    context.docs.draw("capacitor-ageing", &chart)
}
