//! A medium that runs out of room before the volume does.

use tierstack_core::{
    BlockDevice, DeviceInfo, Error, ErrorKind, Event, KIB, MIB, Metrics, Payload, Result, Time,
    WriteFlags,
};
use tierstack_devices::{Ram, RamConfig};
use tierstack_sqlite::rusqlite::ErrorCode;
use tierstack_sqlite::{Volume, VolumeConfig};

use crate::{MODES, dump, set_mode, value};

/// A file that is sparse on a full file system: it has room at some addresses only. It may also
/// refuse the empty write that marks a commit.
struct Cramped(Ram, u64, bool);

impl BlockDevice for Cramped {
    fn info(&self) -> &DeviceInfo {
        self.0.info()
    }
    fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
        self.0.read(now, offset, len)
    }
    fn write(&mut self, now: Time, offset: u64, data: Payload, flags: WriteFlags) -> Result<Time> {
        if offset + data.len() > self.1 || data.is_empty() && self.2 {
            return Err(Error::new(ErrorKind::NoSpace, "file", "no space left"));
        }
        self.0.write(now, offset, data, flags)
    }
    fn flush(&mut self, now: Time) -> Result<Time> {
        self.0.flush(now)
    }
    fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        self.0.trim(now, offset, len)
    }
    fn advance(&mut self, until: Time) -> Result<()> {
        self.0.advance(until)
    }
    fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        self.0.notify(now, event)
    }
    fn metrics(&self, now: Time) -> Metrics {
        self.0.metrics(now)
    }
}

fn cramped(refuses_marks: bool) -> Volume<Cramped> {
    let device = Cramped(Ram::new(RamConfig::new(8 * MIB)).unwrap(), 256 * KIB, refuses_marks);
    Volume::format(device, VolumeConfig::default(), Time::ZERO).unwrap()
}

#[test]
fn a_commit_that_is_refused_is_rolled_back_for_good_and_work_goes_on() {
    let statements = [
        "UPDATE t SET v = randomblob(100000)",
        "INSERT INTO t VALUES (zeroblob(200000))",
        "INSERT INTO t VALUES (zeroblob(1500000))",
        // Pages that have left the cache change again, so a WAL's checksums are rewritten.
        "PRAGMA cache_size = 2; BEGIN; UPDATE t SET v = randomblob(100000);
         INSERT INTO t VALUES (zeroblob(60000)); UPDATE t SET v = zeroblob(length(v)); COMMIT",
    ];
    let settings = MODES.into_iter().flat_map(|m| ["off", "normal", "full"].map(|sync| (m, sync)));
    for ((mode, sync), sql) in settings.flat_map(|setting| statements.map(|sql| (setting, sql))) {
        // Such a journal is only in memory, so its rollback has to wait for room.
        if (mode, sync) == ("persist", "off") && sql.contains("UPDATE") {
            continue;
        }
        let (volume, case) = (cramped(false), format!("{mode}, synchronous = {sync}: {sql}"));
        let db = volume.connect("a.db").unwrap();
        db.execute_batch("CREATE TABLE t AS SELECT randomblob(100000) v").unwrap();
        set_mode(&db, mode).and_then(|()| db.pragma_update(None, "synchronous", sync)).unwrap();
        db.execute_batch("PRAGMA user_version = 6").unwrap();
        let before = dump(&db);
        let expected = match db.execute_batch(sql) {
            // A journal that is never synced need not reach the medium.
            Ok(()) if sync == "off" && sql == statements[0] => dump(&db),
            result => {
                let code = result.expect_err(&case).sqlite_error_code();
                assert_eq!(code, Some(ErrorCode::DiskFull), "{case}");
                if !db.is_autocommit() {
                    db.execute_batch("ROLLBACK").unwrap();
                }
                before
            }
        };
        assert!(dump(&db) == expected, "{case}");
        db.execute_batch("PRAGMA user_version = 7").expect(&case);
        drop(db);
        let volume =
            Volume::open(volume.into_inner().unwrap().0, Default::default(), Time::ZERO).unwrap();
        let db = volume.connect("a.db").unwrap();
        assert!(dump(&db) == expected && value(&db, "PRAGMA user_version") == Ok(7), "{case}");
    }
}

#[test]
fn a_failure_after_the_commit_point_does_not_fail_the_commit() {
    for mode in MODES {
        let volume = cramped(true);
        let db = volume.connect("a.db").unwrap();
        set_mode(&db, mode).and_then(|()| db.execute_batch("CREATE TABLE t AS SELECT 5")).unwrap();
        assert_eq!(volume.take_failure().map(|error| error.kind()), Some(ErrorKind::NoSpace));
        assert_eq!(value(&db, "SELECT * FROM t"), Ok(5));
    }
}
