//! `tierstack cost break-even`, `cost table` and `cost page-size`.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use serde_json::{Value, json};
use tierstack_core::{Size, Span};
use tierstack_costmodel::{
    BTree, Basis, Catalog, Medium, Money, Node, NodeSizes, SplitTree, Tier, break_even,
};
use tierstack_stack::FromSetting;

use super::catalog::{self, tier_json, title};
use crate::failure::Failure;
use crate::output::{self, Output};
use crate::tables::{number, row, table};

#[derive(Debug, Args)]
struct CatalogArg {
    #[arg(long, value_name = "CATALOG", default_value = "2007", help = catalog::HELP)]
    catalog: PathBuf,
}

impl CatalogArg {
    fn load(&self) -> Result<Catalog, Failure> {
        catalog::load(&self.catalog)
    }
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum By {
    Price,
    Energy,
}

impl By {
    fn basis(self) -> (Basis, &'static str) {
        match self {
            Self::Price => (Basis::Price, "price"),
            Self::Energy => (Basis::Energy, "energy"),
        }
    }
}

fn page_size(text: &str) -> Result<Size, String> {
    match text.parse::<Size>().map_err(|error| error.to_string())? {
        Size(0) => Err("a page must have a size above zero".into()),
        size => Ok(size),
    }
}

fn seconds(interval: Span) -> String {
    let seconds = interval.as_secs_f64();
    if seconds < 10.0 { number(seconds) } else { format!("{seconds:.0}") }
}

/// How often a page must be used to be worth keeping in the upper of two tiers
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  tierstack cost break-even --upper ram --lower sata")]
pub(crate) struct BreakEven {
    #[command(flatten)]
    catalog: CatalogArg,
    /// The tier that would hold the page
    #[arg(long, value_name = "TIER", default_value = "ram")]
    upper: String,
    /// The tier that it would be read from
    #[arg(long, value_name = "TIER", default_value = "disk")]
    lower: String,
    /// The size of a page
    #[arg(long, value_name = "SIZE", default_value = "4KiB", value_parser = page_size)]
    page_size: Size,
    /// What is to be saved
    #[arg(long, value_enum, default_value = "price")]
    by: By,
}

impl BreakEven {
    pub(super) fn run(self, output: Output) -> Result<(), Failure> {
        let (catalog, page, (basis, by)) = (self.catalog.load()?, self.page_size, self.by.basis());
        let (upper, lower) = (catalog.tier(&self.upper)?, catalog.tier(&self.lower)?);
        let interval = break_even(upper, lower, page, basis)?;
        if upper.medium() > lower.medium() || upper == lower {
            output::warn([format!("`{}` is not faster than `{}`", upper.name(), lower.name())]);
        }
        let (upper, lower) = (upper.name(), lower.name());
        let json = || {
            json!({
                "catalog": catalog.name(), "upper": upper, "lower": lower, "by": by,
                "page_size": page.0, "seconds": interval.as_secs_f64(),
            })
        };
        output.result(json, || {
            format!(
                "{} s ({interval})\nBy {by} and {}, a {page} page that is used more often than that \
                 belongs in {upper}, and any other on {lower}.",
                seconds(interval),
                title(&catalog),
            )
        })
    }
}

/// The prices of a catalog's tiers, and the break-even intervals of all its pairs
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  tierstack cost table --catalog 2025")]
pub(crate) struct Table {
    #[command(flatten)]
    catalog: CatalogArg,
    /// The page sizes, one for each column
    #[arg(long, value_name = "SIZE,...", value_delimiter = ',', value_parser = page_size)]
    #[arg(default_value = "1KiB,4KiB,16KiB,64KiB,256KiB", alias = "page-size")]
    page_sizes: Vec<Size>,
    /// What is to be saved
    #[arg(long, value_enum, default_value = "price")]
    by: By,
}

/// One tier's figures for one page size.
struct Read {
    time: Span,
    per_second: f64,
    price: Money,
}

impl Read {
    fn of(tier: &Tier, page: Size) -> Option<Self> {
        let (access, price) = (tier.access().ok()?, tier.price_per_access_per_second(page).ok()?);
        Some(Self { time: access.time(page), per_second: access.per_second(page), price })
    }
}

impl Table {
    pub(super) fn run(self, output: Output) -> Result<(), Failure> {
        let (catalog, pages, (basis, by)) =
            (self.catalog.load()?, &self.page_sizes, self.by.basis());
        let mut pairs = Vec::new();
        for (upper, lower) in catalog.pairs() {
            let intervals = pages.iter().map(|&page| break_even(upper, lower, page, basis));
            pairs.push((upper.name(), lower.name(), intervals.collect::<Result<Vec<_>, _>>()?));
        }
        let json = || {
            let cells = pairs.iter().flat_map(|(upper, lower, intervals)| {
                pages.iter().zip(intervals).map(move |(page, interval)| {
                    let seconds = interval.as_secs_f64();
                    json!({ "upper": upper, "lower": lower, "page_size": page.0, "seconds": seconds })
                })
            });
            let tiers: Vec<_> = catalog.tiers().iter().map(|tier| self.tier_json(tier)).collect();
            let cells: Vec<_> = cells.collect();
            json!({ "catalog": catalog.name(), "by": by, "tiers": tiers, "break_even": cells })
        };
        output.result(json, || {
            let header = row![format!("break-even by {by}, seconds")];
            let header = header.into_iter().chain(pages.iter().map(Size::to_string)).collect();
            let rows = pairs.iter().map(|(upper, lower, intervals)| {
                let label = format!("{upper} - {lower}");
                std::iter::once(label).chain(intervals.iter().copied().map(seconds)).collect()
            });
            let intervals = table::<Vec<_>>(1, std::iter::once(header).chain(rows));
            format!("{}\n{intervals}", self.prices(&catalog))
        })
    }

    fn tier_json(&self, tier: &Tier) -> Value {
        let reads = self.page_sizes.iter().filter_map(|&page| {
            let Read { time, per_second, price } = Read::of(tier, page)?;
            Some(json!({
                "page_size": page.0, "time_us": time.as_micros_f64(), "per_second": per_second,
                "price_per_access_per_second": price.dollars(),
            }))
        });
        let mut json = tier_json(tier);
        json["reads"] = reads.collect();
        json
    }

    /// One column for each tier, as in the paper's Table 2.
    fn prices(&self, catalog: &Catalog) -> String {
        let line = |label: String, cell: &dyn Fn(&Tier) -> Option<String>| -> Vec<String> {
            let cells = catalog.tiers().iter().map(|tier| cell(tier).unwrap_or("-".into()));
            std::iter::once(label).chain(cells).collect()
        };
        let mut rows = vec![
            line(title(catalog), &|tier| Some(tier.name().into())),
            line("price".into(), &|tier| Some(tier.price().to_string())),
            line("capacity".into(), &|tier| Some(tier.capacity().to_string())),
            line("price per GiB".into(), &|tier| Some(tier.price_per_gib().to_string())),
        ];
        for &page in &self.page_sizes {
            let read = |tier: &Tier| Read::of(tier, page);
            rows.extend([
                line(format!("{page}: time to read"), &|tier| Some(read(tier)?.time.to_string())),
                line("  reads per second".into(), &|tier| Some(number(read(tier)?.per_second))),
                line("  price of one per second".into(), &|t| Some(read(t)?.price.to_string())),
            ]);
        }
        table(1, rows)
    }
}

/// The B-tree node size that narrows a search most for the time it takes to read
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  tierstack cost page-size --catalog 2025 --record-size 100B")]
pub(crate) struct PageSize {
    #[command(flatten)]
    catalog: CatalogArg,
    /// The tier that holds the tree; by default each one but RAM
    #[arg(long, value_name = "TIER")]
    tier: Vec<String>,
    /// The size of a record
    #[arg(long, value_name = "SIZE", default_value = "20B")]
    record_size: Size,
    /// How full a node is; by default 700 bytes in 1,024, as in the paper
    #[arg(long, value_name = "SHARE", allow_negative_numbers = true)]
    #[arg(value_parser = f64::from_setting)]
    fill: Option<f64>,
    /// Set two node sizes beside one, for a tree on the first flash and the first disk of the
    /// tiers, with this share of a search's steps on the disk
    #[arg(long, value_name = "SHARE", allow_negative_numbers = true)]
    #[arg(value_parser = f64::from_setting)]
    disk_share: Option<f64>,
}

/// How far below the best size the table starts, as a factor. It ends a quarter as far above.
const SHOWN: u64 = 128;

impl PageSize {
    pub(super) fn run(self, output: Output) -> Result<(), Failure> {
        let (catalog, tree) = (self.catalog.load()?, BTree::default());
        let tree = self.fill.map_or(Ok(tree), |fill| tree.with_fill(fill))?;
        let tree = tree.with_record_size(self.record_size)?;
        let mut tiers: Vec<_> =
            self.tier.iter().map(|t| catalog.tier(t)).collect::<Result<_, _>>()?;
        if tiers.is_empty() {
            tiers.extend(catalog.tiers().iter().filter(|tier| tier.medium() != Medium::Ram));
        }
        let (mut json, mut text) = (Vec::new(), String::new());
        for tier in &tiers {
            let (name, access) = (tier.name(), tier.access()?);
            let best = tree.best_node(access).size;
            let shown = |node: &Node| (best.0 / SHOWN..=best.0 * SHOWN / 4).contains(&node.size.0);
            let nodes: Vec<Node> = tree.nodes(access).filter(shown).collect();
            let listed: Vec<_> = nodes.iter().map(node_json).collect();
            json.push(json!({ "name": name, "best_page_size": best.0, "nodes": listed }));
            let rows = nodes.iter().map(|node| {
                let mark = if node.size == best { "best" } else { "" };
                let per_ms = number(node.utility_per_ms());
                row![node.size, node.records, node.utility, node.access_time, per_ms, mark]
            });
            let header = row![name, "records", "utility", "access time", "utility per ms", ""];
            text += &(table(1, std::iter::once(header).chain(rows)) + "\n");
        }
        if json.is_empty() {
            return Err(Failure::input(format!("{} has only RAM", title(&catalog))));
        }
        let mut json = json!({ "catalog": catalog.name(), "tiers": json });
        if let Some(share) = self.disk_share {
            let (split, table) = split(tree, &tiers, share)?;
            (json["split"], text) = (split, text + &table + "\n");
        }
        output.result(|| json, || text)
    }
}

/// The best one and two node sizes for a tree on flash and a disk, as JSON and as a table.
fn split(tree: BTree, tiers: &[&Tier], share: f64) -> Result<(Value, String), Failure> {
    let first = |medium| {
        let tier = tiers.iter().find(|tier| tier.medium() == medium);
        tier.ok_or_else(|| Failure::input(format!("--disk-share needs a {medium} tier")))
    };
    let (flash, disk) = (first(Medium::Flash)?, first(Medium::Disk)?);
    let tree = SplitTree::new(tree, flash.access()?, disk.access()?, share)?;
    let mut json = json!({ "flash": flash.name(), "disk": disk.name(), "disk_share": share });
    let mut rows = vec![row!["one tree on both", flash.name(), disk.name(), "utility per ms"]];
    for (name, sizes) in [("one size", tree.best_one_size()), ("two sizes", tree.best_two_sizes())]
    {
        let NodeSizes { page, extent, utility_per_ms, .. } = sizes;
        json[name.replace(' ', "_")] = json!({
            "page_size": page.size.0, "extent_size": extent.size.0, "utility_per_ms": utility_per_ms,
        });
        rows.push(row![name, page.size, extent.size, number(utility_per_ms)]);
    }
    Ok((json, table(1, rows)))
}

fn node_json(node: &Node) -> Value {
    json!({
        "page_size": node.size.0, "records": node.records, "utility": node.utility,
        "access_time_us": node.access_time.as_micros_f64(), "utility_per_ms": node.utility_per_ms(),
    })
}
