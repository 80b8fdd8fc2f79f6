//! Crash-tests a storage engine, redb, on an emulated SSD.
//!
//! Each transaction moves money between accounts and counts itself. After every power cut the
//! money must add up, and every commit that returned must be there.

use std::error::Error;
use std::io;
use std::sync::Arc;

use parking_lot::Mutex;
use redb::{Database, ReadableDatabase, ReadableTable, StorageBackend, TableDefinition};
use tierstack_devices::{Nand, NandConfig};
use tierstack_ftl::{Ftl, FtlConfig};
use tierstack_testkit::{ByteDevice, FaultyNand, Rig};

const CUTS: u64 = 200;
const ACCOUNTS: u64 = 500;
const BALANCES: TableDefinition<u64, i64> = TableDefinition::new("balances");
/// The key under which the commits are counted.
const COMMITS: u64 = u64::MAX;
/// The first page holds the length of the file, and the file follows.
const FILE_START: u64 = 4096;

#[derive(Debug, Clone)]
struct SsdFile(Arc<Mutex<ByteDevice<Ftl<FaultyNand>>>>);

impl StorageBackend for SsdFile {
    fn len(&self) -> io::Result<u64> {
        let mut len = [0; 8];
        self.0.lock().read_at(0, &mut len)?;
        Ok(u64::from_le_bytes(len))
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        let (old, mut ssd) = (self.len()?, self.0.lock());
        ssd.trim_at(FILE_START + old, len.saturating_sub(old))?;
        Ok(ssd.write_at(0, &len.to_le_bytes())?)
    }

    fn read(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        if offset + bytes.len() as u64 > self.len()? {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(self.0.lock().read_at(FILE_START + offset, bytes)?)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        Ok(self.0.lock().write_at(FILE_START + offset, bytes)?)
    }

    fn sync_data(&self) -> io::Result<()> {
        Ok(self.0.lock().sync()?)
    }
}

fn power_on(rig: &mut Rig) -> Result<(Database, SsdFile), Box<dyn Error>> {
    let mut flash = NandConfig::slc();
    (flash.geometry.channels, flash.geometry.blocks_per_plane) = (2, 128);
    flash.geometry.pages_per_block = 16;
    let nand = rig.nand("nand", || Nand::new(flash))?;
    let start = if rig.is_formatting() { Ftl::format } else { Ftl::open };
    let (ssd, ready) = start(nand, FtlConfig::default(), rig.now())?;
    let file = SsdFile(Arc::new(Mutex::new(ByteDevice::new(ssd, ready))));
    Ok((Database::builder().create_with_backend(file.clone())?, file))
}

fn transfer(database: &Database, number: i64) -> Result<(), redb::Error> {
    let transaction = database.begin_write()?;
    let mut balances = transaction.open_table(BALANCES)?;
    let account = |factor: u64| number as u64 * factor % ACCOUNTS;
    for (key, change) in [(account(7), -number), (account(31), number), (COMMITS, 1)] {
        let old = balances.get(key)?.map_or(0, |value| value.value());
        balances.insert(key, old + change)?;
    }
    drop(balances);
    Ok(transaction.commit()?)
}

/// The number of commits, and the sum of all balances.
fn audit(database: &Database) -> Result<(i64, i64), redb::Error> {
    let balances = database.begin_read()?.open_table(BALANCES)?;
    let sum = balances.range(..ACCOUNTS)?.map(|entry| entry.map(|(_, value)| value.value()));
    Ok((balances.get(COMMITS)?.map_or(0, |value| value.value()), sum.sum::<Result<i64, _>>()?))
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut rig = Rig::new();
    let (mut database, mut file) = power_on(&mut rig)?;
    transfer(&database, 0)?;
    let (mut committed, mut cuts_in_gc) = (1, 0);
    for cut in 0..CUTS {
        rig.cut_after(cut * 37 % 400);
        while transfer(&database, committed).is_ok() {
            committed += 1;
        }
        let phase = rig.cut_phase().ok_or("a transaction failed while the power was on")?;
        cuts_in_gc += u64::from(phase == "gc");
        drop(database);
        rig.power_cycle(file.0.lock().now(), cut)?;

        (database, file) = power_on(&mut rig)?;
        let (found, sum) = audit(&database)?;
        assert!(database.check_integrity()?, "cut {cut} left damage that opening did not repair");
        assert_eq!(sum, 0, "cut {cut} left half a transaction");
        // The commit that the cut interrupted may have got through.
        assert!(found == committed || found == committed + 1, "cut {cut}: {found} of {committed}");
        committed = found;
    }
    println!(
        "redb kept all {committed} commits through {CUTS} cuts, {cuts_in_gc} of them inside GC"
    );
    Ok(())
}
