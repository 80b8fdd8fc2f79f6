//! Runs SQLite on PRAM in front of NAND, and finds its rows again after a restart.

use tierstack_core::Time;
use tierstack_devices::{Nand, NandConfig, Pram, PramConfig};
use tierstack_ftl::{Ftl, FtlConfig};
use tierstack_placement::{HotTier, HotTierConfig};
use tierstack_sqlite::{SqliteError, Volume, VolumeConfig};

fn main() -> Result<(), SqliteError> {
    let (flash, now) =
        Ftl::format(Nand::new(NandConfig::slc())?, FtlConfig::default(), Time::ZERO)?;
    let pram = Pram::new(PramConfig::default())?;
    let (tier, now) = HotTier::format(pram, flash, HotTierConfig::default(), now)?;
    let volume = Volume::format(tier, VolumeConfig::default(), now)?;

    let db = volume.connect("notes.db")?;
    db.execute_batch("CREATE TABLE note(id INTEGER PRIMARY KEY, text TEXT)")?;
    for n in 0..100 {
        db.execute("INSERT INTO note(text) VALUES (?)", [format!("note {n}")])?;
    }
    let (usage, hits) = (volume.usage(), volume.metrics().real("write_hit_ratio").unwrap_or(0.0));
    println!("{} commits took {}", usage.transactions, usage.write_time);
    println!("{:.0}% of the writes went to PRAM", hits * 100.0);

    // Take the stack apart, and open each layer from what the media hold.
    drop(db);
    let now = volume.now();
    let (pram, flash) = volume.into_inner()?.into_inner();
    let (flash, now) = Ftl::open(flash.into_inner(), FtlConfig::default(), now)?;
    let (tier, now) = HotTier::open(pram, flash, HotTierConfig::default(), now)?;
    let db = Volume::open(tier, VolumeConfig::default(), now)?.connect("notes.db")?;
    let notes: i64 = db.query_row("SELECT count(*) FROM note", [], |row| row.get(0))?;
    assert_eq!(notes, 100);
    println!("all {notes} notes are there after a restart");
    Ok(())
}
