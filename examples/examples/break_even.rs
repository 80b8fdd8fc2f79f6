//! Applies the five-minute rule to a drive of one's own, and to a workload.

use tierstack_core::{GIB, KIB, Size};
use tierstack_costmodel::{Access, BTree, Basis, Catalog, Medium, Tier, break_even};
use tierstack_trace::{ReuseProfile, Sampling, Workload};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let catalog = Catalog::built_in("2025").ok_or("no such catalog")?;
    let (ram, page) = (catalog.tier("dram")?, Size(4 * KIB));
    let access = Access::new("250us".parse()?, "90MB/s".parse()?)?;
    let card =
        Tier::new("card", Medium::Flash, "$2".parse()?, "16GB".parse()?)?.with_access(access);

    let interval = break_even(ram, &card, page, Basis::Price)?;
    println!("a {page} page belongs in RAM if it is used every {interval}");
    println!("the card's best B-tree node has {}", BTree::default().best_node(access).size);

    let workload: Workload = "randread,random_distribution=zipf:1.1,rate_iops=100".parse()?;
    let profile = ReuseProfile::of(&workload.on(GIB, 1)?, page, Sampling::Exact)?;
    let kept = profile.reused_within(interval);
    let (size, hits) = (kept.lru_size, kept.hit_ratio * 100.0);
    println!("{size} of RAM, for {}, serves the {hits:.0}% of reads that do", ram.price_of(size));
    Ok(())
}
