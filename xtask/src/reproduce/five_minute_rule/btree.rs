//! Searches in a B-tree on an extended disk, with small nodes, large ones, and small within large.

use anyhow::{Result, ensure};
use tierstack_core::{KIB, MIB, Size, Span};
use tierstack_costmodel::BTree;
use tierstack_stack::Blueprint;
use tierstack_support::Rng;

use super::Context;
use crate::chart::Chart;
use crate::lab;

const SMALL: u64 = 4 * KIB;
const LARGE: u64 = 256 * KIB;
/// Each with its node, and the extent that neighbouring nodes share on the disk.
const DESIGNS: [(&str, u64, u64); 3] = [
    ("4 KiB nodes", SMALL, SMALL),
    ("256 KiB nodes", LARGE, LARGE),
    ("4 KiB nodes in 256 KiB extents", SMALL, LARGE),
];
/// Eight times the flash.
const LEAVES: u64 = 256 * MIB;
/// One record in so many is hot, and gets this share of the searches.
const HOT: (u64, f64) = (32, 0.98);

const OF_2007: &str =
    "device.flash = { kind = 'ram', size = '1GiB', latency = '0.1ms', rate = '66000KiB/s' }
                       device.disk = { kind = 'hdd', preset = '7200rpm', size = '250GB' }";
const OF_TODAY: &str = "device.flash.use = 'pm9a3'\ndevice.disk.use = 'hdd-22tb'";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Search {
    /// For one record. The hot ones are neighbours.
    Lookup,
    /// The same, but the hot ones are spread over the keys in runs of one small leaf.
    Scattered,
    /// For a range of 4,000 records, from where a lookup would end.
    Scan,
}

/// Where the nodes of a tree are. Its root is in RAM.
struct Tree {
    node: u64,
    extent: u64,
    fan_out: u64,
    /// The first extent of each level, from the leaves up to the root's children.
    levels: Vec<u64>,
    /// Splits have left the extents anywhere on the disk.
    places: Vec<u64>,
}

impl Tree {
    fn new(node: u64, extent: u64, disk: u64) -> Self {
        let fan_out = records_in(node);
        let (mut levels, mut nodes, mut extents) = (Vec::new(), LEAVES / node, 0);
        while nodes > 1 {
            levels.push(extents);
            extents += (nodes * node).div_ceil(extent);
            nodes = nodes.div_ceil(fan_out);
        }
        let stride = disk / extents / extent * extent;
        let (mut places, mut rng): (Vec<u64>, _) =
            ((0..extents).map(|number| number * stride).collect(), Rng::new(1));
        (1..places.len()).for_each(|last| places.swap(last, rng.below(last as u64 + 1) as usize));
        Self { node, extent, fan_out, levels, places }
    }

    /// The nodes that are read for `count` records from `first` on, from the top down.
    fn path(&self, first: u64, count: u64) -> impl Iterator<Item = u64> {
        (0..self.levels.len()).rev().flat_map(move |level| {
            let below = self.fan_out.pow(level as u32 + 1);
            (first / below..=(first + count - 1) / below).map(move |number| {
                let at = number * self.node;
                self.places[(self.levels[level] + at / self.extent) as usize] + at % self.extent
            })
        })
    }
}

fn records_in(node: u64) -> u64 {
    BTree::default().node(Size(node), Span::ZERO).records
}

fn stack(devices: &str, extent: u64) -> Result<Blueprint> {
    let text = format!(
        "version = 1\ndevice.tier = {{ kind = 'extended-disk', fast = 'flash', slow = 'disk', \
         capacity = {}, extent_size = {extent}, demote_after = 'off' }}\n{devices}",
        LEAVES / 8
    );
    lab::parse(&text, &[])
}

/// The mean milliseconds of one search after another, when the flash is warm.
fn mean_ms(devices: &str, (node, extent): (u64, u64), search: Search) -> Result<f64> {
    let (mut device, mut now) = stack(devices, extent)?.simulate()?;
    let (tree, mut rng) = (Tree::new(node, extent, device.info().capacity), Rng::new(2));
    let (leaves, run) = (LEAVES / SMALL, records_in(SMALL));
    let (count, searches) = if search == Search::Scan { (4000, 3000) } else { (1, 12_000) };
    let mut means = [0.0; 2];
    for mean in &mut means {
        let start = now;
        for _ in 0..searches {
            let leaf = match (rng.chance(HOT.1), search) {
                (true, Search::Scattered) => rng.below(leaves / HOT.0) * HOT.0,
                (true, _) => rng.below(leaves / HOT.0),
                (false, _) => rng.below(leaves),
            };
            let first = (leaf * run + rng.below(run)).min(leaves * run - count);
            for offset in tree.path(first, count) {
                device.advance(now)?;
                now = device.read(now, offset, node)?.1;
            }
        }
        *mean = (now - start).as_secs_f64() * 1e3 / f64::from(searches);
    }
    Ok(means[1])
}

/// Draws the means, and gives them by design and search.
fn compare(context: &Context, name: &str, when: &str, devices: &str) -> Result<Vec<Vec<f64>>> {
    let searches = [Search::Lookup, Search::Scan, Search::Scattered];
    let places = ["lookups", "range scans", "lookups, hot keys scattered"];
    let title = format!("Milliseconds for a search in a B-tree, on devices of {when}");
    let (mut chart, mut all) = (Chart::bars(&title, "", places).logarithmic(), Vec::new());
    for (design, node, extent) in DESIGNS {
        let means = searches.iter().map(|&search| mean_ms(devices, (node, extent), search));
        let means = means.collect::<Result<Vec<f64>>>()?;
        chart = chart.with(design, means.clone());
        all.push(means);
    }
    context.docs.draw(name, &chart).map(|()| all)
}

pub(super) fn run(context: &Context) -> Result<()> {
    let means = compare(context, "two-node-sizes", "2007", OF_2007)?;
    let (small, large, both) = (&means[0], &means[1], &means[2]);
    ensure!(both[0] * 2.0 < large[0], "small nodes on flash do not speed lookups up");
    ensure!(both[1] * 1.5 < small[1], "large nodes on the disk do not speed scans up");
    if context.is_thorough {
        compare(context, "two-node-sizes-today", "today", OF_TODAY)?;
    }
    Ok(())
}
