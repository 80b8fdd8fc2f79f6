//! Deferred sync under real SQLite, on present-day drives.

use anyhow::Result;
use tierstack_core::Event;
use tierstack_sqlite::{App, Volume, VolumeConfig};

use super::Context;
use crate::chart::Chart;
use crate::lab;

const DRIVES: [&str; 4] = ["emmc", "hdd-22tb", "client-ssd", "pm9a3"];
const TRANSACTIONS: u32 = 1000;

/// The devices' microseconds for a transaction, with the final checkpoint and write-back.
fn transaction_time(drive: &str, synchronous: &str, defers: bool) -> Result<f64> {
    let text = format!(
        "version = 1
        device.drive.use = '{drive}'
        [device.cache]
        kind = 'dirty-cache'
        on = 'drive'
        capacity = '256MiB'
        policy = 'at-budget'
        backup = 'battery'
        defer_sync = {defers}"
    );
    let (device, now) = lab::parse(&text, &[])?.simulate()?;
    let volume = Volume::format(device, VolumeConfig::default(), now)?;
    let db = volume.connect("messages")?;
    db.pragma_update(None, "journal_mode", "wal")?;
    db.pragma_update(None, "synchronous", synchronous)?;
    let mut activity = App::Messages.install(&db, 0)?;
    volume.notify(Event::Drain)?;
    let start = volume.now();
    (0..TRANSACTIONS).try_for_each(|_| activity.transact(&db))?;
    drop(db);
    volume.notify(Event::Drain)?;
    Ok((volume.now() - start).as_secs_f64() * 1e6 / f64::from(TRANSACTIONS))
}

pub(super) fn run(context: &Context) -> Result<()> {
    let mut chart =
        Chart::bars("Storage time of a SQLite transaction, in µs", "", DRIVES).logarithmic();
    for (name, synchronous, defers) in [
        ("Each commit synced", "full", false),
        ("Syncs deferred", "full", true),
        ("synchronous = NORMAL", "normal", false),
    ] {
        let times = DRIVES.iter().map(|drive| transaction_time(drive, synchronous, defers));
        chart = chart.with(name, times.collect::<Result<Vec<_>>>()?);
    }
    context.docs.draw("deferred-today", &chart)
}
