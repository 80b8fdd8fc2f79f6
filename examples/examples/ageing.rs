//! Ages an SSD's capacitor for ten years, fills the cache and cuts the power once a year, and counts
//! the acknowledged pages that are gone, with and without a budget.

use tierstack_core::{BlockDevice, Event, MIB, Payload, Result, Span, Time, WriteFlags};
use tierstack_devices::{Nand, NandConfig};
use tierstack_dirtycache::{
    Backup, Baseline, Capacitor, CapacitorConfig, Chemistry, DirtyCache, DirtyCacheConfig, Smart,
    SyncPolicy, TemperatureHistory,
};
use tierstack_ftl::{Ftl, FtlConfig};

const YEAR: Span = Span::from_secs(365 * 86_400);
const PAGE: u64 = 4096;
const PAGES: u64 = 4 * MIB / PAGE;

/// The budget after `years` in service, and the pages that a power cut then loses.
fn cut_after(years: u64, capacitor: &Capacitor, policy: Box<dyn SyncPolicy>) -> Result<(u64, u64)> {
    let mut flash = NandConfig::mlc();
    (flash.geometry.page_size, flash.geometry.blocks_per_plane) = (PAGE as u32, 128);
    let (ssd, _) = Ftl::format(Nand::new(flash)?, FtlConfig::default(), Time::ZERO)?;
    let mut backup = CapacitorConfig::default();
    backup.capacitor = capacitor.clone();
    let mut config = DirtyCacheConfig::default();
    (config.capacity, config.policy) = (PAGES * PAGE, policy);
    config.backup = Backup::Capacitor(backup);
    let mut cache = DirtyCache::new(ssd, config)?;

    let (mut now, data) = (Time::ZERO + YEAR * years, Payload::from(vec![0xab; PAGE as usize]));
    cache.advance(now)?;
    for page in 0..PAGES {
        now = cache.write(now, page * PAGE, data.clone(), WriteFlags::FUA)?;
    }
    let budget = cache.budget_pages();
    let off = cache.notify(now, Event::PowerFailing)?;

    let (mut ssd, ready) = Ftl::open(cache.into_inner().into_inner(), FtlConfig::default(), off)?;
    let mut lost = 0;
    for page in 0..PAGES {
        lost += u64::from(ssd.read(ready, page * PAGE, PAGE)?.0 != data);
    }
    Ok((budget, lost))
}

fn main() -> Result<()> {
    for celsius in [25.0, 60.0, 70.0] {
        let capacitor = Capacitor::new(Chemistry::Super, TemperatureHistory::constant(celsius)?);
        println!("\n{PAGES} pages at {celsius} °C");
        println!("year  capacitance  budget  lost: smart  baseline");
        for year in 0..=10 {
            let (budget, smart) = cut_after(year, &capacitor, Box::new(Smart::default()))?;
            let (_, baseline) = cut_after(year, &capacitor, Box::new(Baseline))?;
            let left = capacitor.capacitance(YEAR * year) * 100.0;
            println!("{year:>4}{left:>12.0}%{budget:>8}{smart:>13}{baseline:>10}");
            assert_eq!(smart, 0);
        }
    }
    Ok(())
}
