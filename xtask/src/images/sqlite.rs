//! A SQLite volume with two databases, one of which has commits that are only in its WAL.

use anyhow::Result;
use tierstack_core::{BlockDevice, Time, WriteFlags};
use tierstack_devices::{Ram, RamConfig};
use tierstack_sqlite::rusqlite::config::DbConfig;
use tierstack_sqlite::{Volume, VolumeConfig};

use super::{Image, read_all};

const DATABASES: [(&str, &str); 2] = [("journal.db", "delete"), ("wal.db", "wal")];

fn rows(volume: &Volume<Ram>) -> Result<Vec<u8>> {
    let query = "SELECT group_concat(text, char(10) ORDER BY id) FROM note";
    let mut rows = String::new();
    for (name, _) in DATABASES {
        let db = volume.connect(name)?;
        db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
        rows += &db.query_row(query, [], |row| row.get::<_, String>(0))?;
    }
    Ok(rows.into())
}

pub(super) fn make(image: &Image) -> Result<Vec<u8>> {
    let ram = Ram::new(RamConfig::new(1 << 20))?;
    let volume = Volume::format(ram, VolumeConfig::default(), Time::ZERO)?;
    for (name, mode) in DATABASES {
        let db = volume.connect(name)?;
        db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
        db.execute_batch(&format!(
            "PRAGMA journal_mode = {mode}; PRAGMA synchronous = full;
             CREATE TABLE note(id INTEGER PRIMARY KEY, text);
             WITH RECURSIVE n(i) AS (VALUES (1) UNION SELECT i + 1 FROM n WHERE i < 300)
             INSERT INTO note SELECT i, printf('%-200s%d', '{name}', i) FROM n;
             DELETE FROM note WHERE id % 7 = 0"
        ))?;
    }
    let (rows, now) = (rows(&volume)?, volume.now());
    image.save("volume", &read_all(&mut volume.into_inner()?, now)?)?;
    Ok(rows)
}

pub(super) fn open(image: &Image) -> Result<Vec<u8>> {
    let bytes = image.load("volume")?;
    let mut ram = Ram::new(RamConfig::new(bytes.len() as u64))?;
    let now = ram.write(Time::ZERO, 0, bytes.into(), WriteFlags::FUA)?;
    rows(&Volume::open(ram, VolumeConfig::default(), now)?)
}
