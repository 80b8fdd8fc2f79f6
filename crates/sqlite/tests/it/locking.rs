use std::time::Duration;

use tierstack_sqlite::rusqlite::{Connection, ErrorCode};

use crate::{MODES, set_mode, value, volume};

const TABLE: &str = "CREATE TABLE t(n); INSERT INTO t VALUES (0)";

/// What each step gives, which is its result or that it found the database busy.
fn outcomes(connect: impl Fn() -> Connection, mode: &str, steps: &[(usize, &str)]) -> Vec<String> {
    let connections = [(); 3].map(|()| connect());
    for db in &connections {
        db.busy_timeout(Duration::ZERO).unwrap();
        set_mode(db, mode).unwrap();
    }
    connections[0].execute_batch(TABLE).unwrap();
    let step = |&(who, sql): &(usize, &str)| match crate::rows(&connections[who], sql) {
        Err(error) => format!("{:?}", error.sqlite_error_code()),
        Ok(rows) => format!("{rows:?}"),
    };
    steps.iter().map(step).collect()
}

#[test]
fn three_connections_block_each_other_exactly_as_on_a_file() {
    let statements = [
        "BEGIN",
        "BEGIN IMMEDIATE",
        "BEGIN EXCLUSIVE",
        "SELECT n FROM t",
        "SELECT n FROM t",
        "UPDATE t SET n = n + 1",
        "COMMIT",
        "COMMIT",
        "ROLLBACK",
        "PRAGMA wal_checkpoint(RESTART)",
    ];
    let mut rng = tierstack_support::Rng::new(tierstack_testkit::PropertyTest::default().seed);
    for mode in MODES {
        let mut step = |_| (rng.below(3) as usize, statements[rng.below(10) as usize]);
        let steps: Vec<_> = (0..1500).map(&mut step).collect();
        let (volume, folder) = (volume(), tempfile::tempdir().unwrap());
        let on_file = || {
            let db = Connection::open(folder.path().join("a.db")).unwrap();
            db.execute_batch("PRAGMA synchronous = OFF").map(|()| db).unwrap()
        };
        let expected = outcomes(on_file, mode, &steps);
        assert!(expected.contains(&format!("{:?}", Some(ErrorCode::DatabaseBusy))));
        let found = outcomes(|| volume.connect("a.db").unwrap(), mode, &steps);
        let first = found.iter().zip(&expected).position(|(found, expected)| found != expected);
        assert_eq!(first, None, "{mode}: {:?}", &steps[..=first.unwrap()]);
    }
}

#[test]
fn threads_lose_no_update() {
    for mode in ["delete", "wal"] {
        let volume = volume();
        let db = volume.connect("a.db").unwrap();
        set_mode(&db, mode).and_then(|()| db.execute_batch(TABLE)).unwrap();
        let count = || {
            let db = volume.connect("a.db").unwrap();
            db.busy_timeout(Duration::from_secs(60)).unwrap();
            (0..500).for_each(|_| db.execute_batch("UPDATE t SET n = n + 1").unwrap());
        };
        std::thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(count)));
        assert_eq!(value(&db, "SELECT n FROM t"), Ok(2000));
    }
}
