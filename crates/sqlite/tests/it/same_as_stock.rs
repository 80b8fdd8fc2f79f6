use std::io::Write;
use std::process::Command;

use tierstack_sqlite::rusqlite::Connection;
use tierstack_sqlite::{SqliteError, run_script};
use tierstack_support::Rng;
use tierstack_testkit::{PropertyTest, soak_factor};

use crate::{MODES, dump, reopen, set_mode, value, volume};

/// A random script that grows, shrinks, spills its cache, rolls back and changes its page size.
fn script(rng: &mut Rng) -> String {
    let mut sql = format!(
        "PRAGMA cache_size = {}; PRAGMA wal_autocheckpoint = 50;
         PRAGMA journal_size_limit = {};
         CREATE TABLE t(k INTEGER PRIMARY KEY, n, v); CREATE INDEX by_n ON t(n);
         CREATE TABLE w(k PRIMARY KEY, v) WITHOUT ROWID; CREATE TEMP TABLE scratch(v);",
        [2, 2000][rng.below(2) as usize],
        [-1, 0, 3000][rng.below(3) as usize],
    );
    for step in 0..25 {
        let (a, b) = (2 + rng.below(7), rng.below(9000));
        let insert = format!(
            "WITH s(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM s WHERE i < {a} * 6)
             INSERT INTO t SELECT NULL, i * {b} % 997, printf('%d%.*c', i, i * {b} % 5000, 'x') FROM s;"
        );
        let update =
            format!("UPDATE t SET v = {step} || substr(v, 1, {b}), n = n + 1 WHERE k % {a} = 0;");
        let delete = format!("DELETE FROM t WHERE n % {a} = 0;");
        sql += &match rng.below(11) {
            0..=2 => insert,
            3 => update,
            4 => delete + "PRAGMA incremental_vacuum;",
            5 => format!("BEGIN; {insert} {update} ROLLBACK;"),
            6 => format!("BEGIN; {insert} SAVEPOINT s; {delete} ROLLBACK TO s; {update} COMMIT;"),
            7 => format!("CREATE TABLE c{step} AS SELECT * FROM t WHERE k % {a} = 1;"),
            8 => "INSERT INTO scratch SELECT v FROM t; REPLACE INTO w SELECT rowid, v FROM scratch LIMIT 9;".into(),
            9 => format!("PRAGMA page_size = {}; VACUUM;", 512 << rng.below(8)),
            _ => "PRAGMA wal_checkpoint(TRUNCATE); VACUUM;".into(),
        };
    }
    sql
}

#[test]
fn random_scripts_leave_the_same_bytes_as_on_a_file_in_every_mode_at_every_page_size() {
    let mut rng = Rng::new(PropertyTest::default().seed);
    for (mode, shift, _) in MODES.iter().flat_map(|mode| {
        (0..8).flat_map(move |shift| (0..soak_factor()).map(move |round| (mode, shift, round)))
    }) {
        let start =
            format!("PRAGMA page_size = {}; PRAGMA auto_vacuum = {};", 512 << shift, rng.below(3));
        let (sql, folder, volume) = (script(&mut rng), tempfile::tempdir().unwrap(), volume());
        let path = folder.path().join("stock.db");
        let (stock, ours) = (Connection::open(&path).unwrap(), volume.connect("a.db").unwrap());
        stock.pragma_update(None, "synchronous", "off").unwrap();
        ours.pragma_update(None, "synchronous", rng.below(4) as i64).unwrap();
        let [expected, found] = [stock, ours].map(|db| {
            run_script(&db, &start, |_| ()).unwrap();
            set_mode(&db, mode).unwrap();
            run_script(&db, &sql, |_| ()).unwrap();
            dump(&db).unwrap()
        });
        assert!(found == expected, "{mode}: {start} {sql}");
        let mut exported = Vec::new();
        reopen(volume).export("a.db", &mut exported).unwrap();
        assert!(exported == std::fs::read(path).unwrap(), "{mode}: {start} {sql}");
    }
}

#[test]
fn an_export_opens_in_sqlite3_with_the_commits_that_were_only_in_the_wal() {
    let (volume, mut file) = (volume(), tempfile::NamedTempFile::new().unwrap());
    let db = volume.connect("a.db").unwrap();
    set_mode(&db, "wal").unwrap();
    db.execute_batch("CREATE TABLE t(v); INSERT INTO t VALUES (42)").unwrap();
    volume.export("a.db", &mut file).unwrap();
    let mut shell = Command::new("sqlite3");
    match shell.arg(file.path()).arg("PRAGMA integrity_check; SELECT v FROM t").output() {
        Ok(output) => assert_eq!(String::from_utf8_lossy(&output.stdout), "ok\n42\n"),
        Err(_) => _ = writeln!(std::io::stderr(), "skipped: the sqlite3 program is not installed"),
    }
}

#[test]
fn an_import_has_the_sources_wal_and_a_bad_one_changes_nothing() {
    let (volume, folder) = (volume(), tempfile::tempdir().unwrap());
    let (good, bad) = (folder.path().join("good.db"), folder.path().join("bad.db"));
    let source = Connection::open(&good).unwrap();
    source.execute_batch("PRAGMA page_size = 1024").unwrap();
    set_mode(&source, "wal").unwrap();
    source.execute_batch("CREATE TABLE t(v); INSERT INTO t VALUES (zeroblob(99999))").unwrap();
    volume.import("a.db", &good).unwrap();
    std::fs::write(&bad, "CREATE TABLE t(v);").unwrap();
    assert_eq!(volume.import("a.db", &bad).unwrap_err().to_string(), "file is not a database");
    let copy = volume.connect("a.db").unwrap();
    assert_eq!((dump(&copy), value(&copy, "PRAGMA page_size")), (dump(&source), Ok(1024)));
}

#[test]
fn a_failing_script_names_the_line() {
    let start = "CREATE TABLE t(v UNIQUE);;\n-- é;\nINSERT INTO t VALUES ('a;\nb');\n";
    for (rest, expected, cause) in [
        ("SELECT 1,\n  2 FRUM t;", 6, "syntax error"),
        ("/* x\n */ -- y\nINSERT INTO t\nSELECT * FROM t;", 7, "UNIQUE"),
        ("\nSELECT * FROM u;", 6, "no such table"),
        (".mode csv", 5, "sqlite3 shell"),
        ("SELECT 1;\0SELECT 2;", 5, "NUL"),
    ] {
        let db = volume().connect("a.db").unwrap();
        match run_script(&db, &format!("{start}{rest}"), |_| ()) {
            Err(SqliteError::Script { line, problem, .. }) => {
                assert!(line == expected && problem.contains(cause), "{rest}: {line}: {problem}");
            }
            other => panic!("{rest}: {other:?}"),
        }
    }
}
