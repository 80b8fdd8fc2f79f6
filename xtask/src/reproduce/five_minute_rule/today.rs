//! The rule's intervals and both architectures on present-day parts.

use anyhow::Result;
use tierstack_core::{KIB, Size, Span};
use tierstack_costmodel::{BTree, Basis, break_even};
use tierstack_replay::{Replay, Warmup};
use tierstack_trace::Trace;

use super::checkpoints::checkpointed;
use super::{Context, catalog};
use crate::figures::{Table, row};
use crate::lab;

/// Each trace's folder, file and machine.
const TRACES: [(&str, &str, &str); 3] = [
    ("vscsi", "cloudPhysicsIO.vscsi", "Virtual machine"),
    ("hp-srt", "ajw.1week.srt", "Workstation"),
    ("nexus5", "log225_MusicFaceBook.txt", "Phone"),
];
const RAM: &str = "64MiB";
const POOL: &str = "kind = 'buffer-pool'";
/// No trace lasts as long as flash and disk take to break even, so nothing is demoted.
const BY_PAGE: &str = "kind = 'extended-disk', demote_after = 'off', fetch_extents = false";
const BY_EXTENT: &str = "kind = 'extended-disk', demote_after = 'off'";
const EXCLUSIVE: &str = "kind = 'exclusive-disk', demote_after = 'off'";
/// Each with its RAM, and the drive and keys of its tier.
type Design = (&'static str, &'static str, Option<(&'static str, &'static str)>);
const DESIGNS: [Design; 8] = [
    ("No flash", RAM, None),
    ("No flash, 64 GiB of RAM", "64GiB", None),
    ("Buffer pool", RAM, Some(("pm9a3", POOL))),
    ("Extended disk by page", RAM, Some(("pm9a3", BY_PAGE))),
    ("Extended disk by extent", RAM, Some(("pm9a3", BY_EXTENT))),
    ("The same, exclusive", RAM, Some(("pm9a3", EXCLUSIVE))),
    ("Buffer pool on `client-ssd`", RAM, Some(("client-ssd", POOL))),
    ("By extent on `client-ssd`", RAM, Some(("client-ssd", BY_EXTENT))),
];
/// Each tier's name in the catalog, and on the page.
const DRAM: (&str, &str) = ("dram-32", "RAM");
const NVME: (&str, &str) = ("nvme", "`pm9a3`");
const QLC: (&str, &str) = ("nvme-qlc", "`client-ssd`");
const HDD: (&str, &str) = ("hdd", "`hdd-22tb`");

pub(super) fn run(context: &Context) -> Result<()> {
    context.docs.publish("break-even-today", &intervals()?)?;
    let mut traces = Vec::new();
    for (folder, file, _) in TRACES {
        traces.extend(context.traces(&[folder])?.into_iter().filter(|(name, _)| name == file));
    }
    let machines = TRACES.map(|(.., machine)| machine.to_owned());
    let mut table = Table::new([row!["Mean read; mean checkpoint"], machines.into()].concat());
    for design in DESIGNS {
        let cells = traces.iter().map(|(_, trace)| measure(design, trace));
        table.push(std::iter::once(Ok(design.0.into())).chain(cells).collect::<Result<_>>()?);
    }
    context.docs.publish("flash-tier-today", &table)
}

fn intervals() -> Result<Table> {
    let catalog = catalog("2025-07")?;
    let mut table = Table::new(row![
        "Tiers",
        "Break-even at 4 KiB",
        "The lower's best node",
        "Break-even there"
    ]);
    for (above, below) in [(DRAM, NVME), (DRAM, QLC), (DRAM, HDD), (NVME, HDD), (QLC, HDD)] {
        let (upper, lower) = (catalog.tier(above.0)?, catalog.tier(below.0)?);
        let node = BTree::default().best_node(lower.access()?).size;
        let interval = |page| break_even(upper, lower, page, Basis::Price);
        let tiers = format!("{} - {}", above.1, below.1);
        table.push(row![tiers, interval(Size(4 * KIB))?, node, interval(node)?]);
    }
    Ok(table)
}

fn measure((_, ram, tier): Design, trace: &Trace) -> Result<String> {
    let below = match tier {
        None => "device.tier.use = 'hdd-22tb'".into(),
        Some((drive, keys)) => format!(
            "device.tier = {{ {keys}, fast = 'flash', slow = 'disk' }}
             device.flash.use = '{drive}'
             device.disk.use = 'hdd-22tb'"
        ),
    };
    let cache =
        format!("device.cache = {{ kind = 'dirty-cache', on = 'tier', capacity = '{ram}' }}");
    let stack = lab::parse(&format!("version = 1\n{cache}\n{below}"), &[])?;
    let requests = checkpointed(trace, Some(Span::from_secs(10)))?;
    let mut replay = Replay::default();
    replay.warmup = Warmup::Requests(requests.len() as u64 / 3);
    let report = lab::run(&stack, &requests, &replay)?;
    Ok(format!("{}; {}", report.reads.latency.mean(), report.flushes.latency.mean()))
}
