//! Several connections find the journal of a transaction that a kill has interrupted.

use std::sync::Barrier;
use std::time::Duration;

use tierstack_core::{BlockDevice, MIB};
use tierstack_devices::{Ram, RamConfig};
use tierstack_sqlite::rusqlite::{Connection, ErrorCode, OpenFlags, Result};
use tierstack_sqlite::{Volume, VolumeConfig};
use tierstack_support::Rng;
use tierstack_testkit::{FaultyDevice, PropertyTest, Rig, soak_factor};

use crate::{MODES, set_mode, value};

/// Every row has the same `n`, which each transaction raises.
const TABLE: &str = "CREATE TABLE t(n, padding); CREATE INDEX i ON t(n);
    WITH RECURSIVE k(k) AS (SELECT 1 UNION ALL SELECT k + 1 FROM k WHERE k < 40)
    INSERT INTO t SELECT 0, zeroblob(1500) FROM k";
const RAISE: &str = "UPDATE t SET n = n + 1";

fn disk(rig: &mut Rig) -> FaultyDevice {
    rig.device("disk", || Ram::new(RamConfig::new(8 * MIB))).unwrap()
}

fn formatted(rig: &mut Rig, mode: &str) -> Volume<FaultyDevice> {
    let volume = Volume::format(disk(rig), VolumeConfig::default(), rig.now()).unwrap();
    let db = volume.connect("a.db").unwrap();
    set_mode(&db, mode).and_then(|()| db.execute_batch(TABLE)).unwrap();
    volume
}

fn connect<D: BlockDevice>(volume: &Volume<D>) -> Connection {
    let db = volume.connect("a.db").unwrap();
    db.busy_timeout(Duration::ZERO).map(|()| db).unwrap()
}

/// The rows' common value, in a database that passes its integrity check.
fn checked(db: &Connection) -> Result<i64> {
    let _reading = db.unchecked_transaction()?;
    assert_eq!(value::<String>(db, "PRAGMA integrity_check")?, "ok");
    assert_eq!(value(db, "SELECT count(DISTINCT n) FROM t NOT INDEXED"), Ok(1));
    value(db, "SELECT n FROM t")
}

/// `locking_mode = exclusive` keeps each connection in the state that a race passes through.
#[test]
fn a_connection_that_cannot_roll_a_journal_back_does_not_hide_it() {
    let mut rig = Rig::new();
    let volume = formatted(&mut rig, "delete");
    let killed = volume.connect("a.db").unwrap();
    killed.execute_batch(&format!("PRAGMA cache_size = 2; BEGIN; {RAISE}")).unwrap();
    rig.cut_after(0);
    drop(killed);
    rig.power_cycle(volume.now(), 1).unwrap();

    let volume = Volume::open(disk(&mut rig), VolumeConfig::default(), rig.now()).unwrap();
    let reader = volume.connect_with("a.db", OpenFlags::SQLITE_OPEN_READ_ONLY).unwrap();
    let writer = connect(&volume);
    for db in [&reader, &writer] {
        db.pragma_update(None, "locking_mode", "exclusive").unwrap();
    }
    let refusal = |db| checked(db).unwrap_err().sqlite_error_code();
    assert_eq!(refusal(&reader), Some(ErrorCode::ReadOnly));
    assert_eq!(refusal(&writer), Some(ErrorCode::DatabaseBusy));
    assert_eq!(refusal(&reader), Some(ErrorCode::ReadOnly));
    drop(reader);
    assert_eq!(checked(&writer), Ok(0));
}

/// Waits for a lock by trying again at once, so that the race is run many times over.
fn eagerly<T>(mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
    loop {
        match attempt() {
            Err(error) if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy) => {
                std::thread::yield_now();
            }
            result => return result,
        }
    }
}

fn rivals(volume: &Volume<FaultyDevice>) -> [Connection; 2] {
    [(); 2].map(|()| connect(volume))
}

/// Does `work` on both connections at once.
fn race<T: Send>(rivals: [Connection; 2], work: impl Fn(&Connection) -> T + Sync) -> [T; 2] {
    let start = Barrier::new(2);
    let run = |db| {
        start.wait();
        work(&db)
    };
    std::thread::scope(|scope| {
        rivals.map(|db| scope.spawn(move || run(db))).map(|run| run.join().unwrap())
    })
}

#[test]
fn two_connections_race_through_kills_and_always_find_the_database_whole() {
    let mut rng = Rng::new(PropertyTest::default().seed);
    for mode in MODES {
        let (mut rig, mut committed, mut journals) = (Rig::new(), 0, 0);
        let (mut volume, kills) = (formatted(&mut rig, mode), 100 * soak_factor());
        for _ in 0..kills {
            let writers = rivals(&volume);
            rig.cut_after(rng.below(300));
            let commits = race(writers, |db| {
                let setup = format!("PRAGMA journal_mode = {mode}; PRAGMA cache_size = 4");
                let _ = eagerly(|| db.execute_batch(&setup));
                (0..).take_while(|_| eagerly(|| db.execute_batch(RAISE)).is_ok()).count() as i64
            });
            assert!(rig.cut_phase().is_some(), "{mode}: {:?}", volume.take_failure());
            committed += commits[0] + commits[1];
            rig.power_cycle(volume.now(), rng.next_u64()).unwrap();

            volume = Volume::open(disk(&mut rig), VolumeConfig::default(), rig.now()).unwrap();
            journals += u64::from(volume.files().iter().any(|f| f.0 != "a.db" && f.1 > 0));
            let [found, other] = race(rivals(&volume), |db| eagerly(|| checked(db)).unwrap());
            // The commit that the kill interrupted may have been completed.
            assert!(found == other && (found == committed || found == committed + 1), "{mode}");
            committed = found;
        }
        assert!(journals > kills / 2 && committed > 10, "{mode}: {journals}, {committed}");
    }
}
