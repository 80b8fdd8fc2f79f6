//! SQLite on emulated stacks.

mod apps;
mod confinement;
mod crashes;
mod hot_journal;
mod import;
mod locking;
mod maths;
mod no_room;
mod same_as_stock;
mod volume;

use tierstack_core::{MIB, Time};
use tierstack_devices::{Ram, RamConfig};
use tierstack_sqlite::rusqlite::types::{FromSql, Value};
use tierstack_sqlite::rusqlite::{Connection, Result};
use tierstack_sqlite::{Volume, VolumeConfig};

const MODES: [&str; 4] = ["delete", "truncate", "persist", "wal"];

fn volume_of(size: u64) -> Volume<Ram> {
    let device = Ram::new(RamConfig::new(size)).unwrap();
    Volume::format(device, VolumeConfig::default(), Time::ZERO).unwrap()
}

fn volume() -> Volume<Ram> {
    volume_of(64 * MIB)
}

fn reopen(volume: Volume<Ram>) -> Volume<Ram> {
    Volume::open(volume.into_inner().unwrap(), VolumeConfig::default(), Time::ZERO).unwrap()
}

fn value<T: FromSql>(db: &Connection, sql: &str) -> Result<T> {
    db.query_row(sql, [], |row| row.get(0))
}

fn set_mode(db: &Connection, mode: &str) -> Result<()> {
    assert_eq!(value::<String>(db, &format!("PRAGMA journal_mode = {mode}"))?, mode);
    Ok(())
}

fn rows(db: &Connection, sql: &str) -> Result<Vec<Vec<Value>>> {
    let mut statement = db.prepare(sql)?;
    let columns = statement.column_count();
    statement.query_map([], |row| (0..columns).map(|n| row.get(n)).collect())?.collect()
}

/// The schema and every row, of a database that passes its integrity check.
fn dump(db: &Connection) -> Result<Vec<Vec<Value>>> {
    assert_eq!(value::<String>(db, "PRAGMA integrity_check")?, "ok");
    let mut all = rows(db, "SELECT type, name, sql FROM sqlite_schema ORDER BY name")?;
    for object in all.clone() {
        if let [Value::Text(kind), Value::Text(name), _] = &object[..]
            && kind == "table"
        {
            all.extend(rows(db, &format!("SELECT * FROM {name}"))?);
        }
    }
    Ok(all)
}
