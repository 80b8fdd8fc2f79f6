use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use crate::{assert_refused, json, tierstack};

const SCRIPT: &str = "CREATE TABLE p(id INTEGER PRIMARY KEY);
CREATE TABLE t(v REFERENCES p);
INSERT INTO t VALUES ('µ'), (1.5), (NULL), (x'0a');
PRAGMA integrity_check;
";

#[test]
fn a_script_is_exported_and_imported_again_in_every_mode() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    fs::write(folder.join("a.sql"), format!("\u{feff}{}", SCRIPT.replace('\n', "\r\n"))).unwrap();
    fs::write(folder.join("q.sql"), "SELECT v FROM t, generate_series(1, 1); BEGIN").unwrap();
    for mode in ["delete", "truncate", "persist", "WAL"] {
        let line = format!("sqlite phone --script a.sql --journal-mode {mode} --export {mode}.db");
        let made = json(folder, &line);
        assert!(made["transactions"] == 3 && made["write_time_us"].as_f64() > Some(0.0), "{made}");
        let read = json(folder, &format!("sqlite ram --import {mode}.db --script q.sql --rows"));
        assert_eq!(read["rows"], json!([["µ"], [1.5], [null], ["x'0a'"]]));
        assert!(read["warnings"][0].as_str().unwrap().contains("rolled back"));
    }
    assert_eq!(fs::read_dir(folder).unwrap().count(), 2 + 4, "an import leaves nothing behind");
}

#[test]
fn pram_spares_the_nand_and_runs_repeat() {
    let folder = tempfile::tempdir().unwrap();
    let run =
        |stack| json(folder.path(), &format!("sqlite {stack} --app contacts --transactions 200"));
    let (phone, pram) = (run("phone"), run("phone-pram"));
    assert_eq!((&pram["transactions"], &pram), (&json!(200), &run("phone-pram")));
    for figure in ["/write_time_us", "/devices/nand/writes"] {
        let [phone, pram] =
            [&phone, &pram].map(|run| run.pointer(figure).unwrap().as_f64().unwrap());
        assert!(pram < phone / 2.0, "{figure}: {pram} against {phone}");
    }
    let aged = run("phone --set nand.blocks_per_plane=128 --precondition steady --occupancy 100%");
    assert!(aged["write_time_us"].as_f64() > phone["write_time_us"].as_f64());
}

#[test]
fn a_failed_or_refused_export_changes_no_file() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let files = [
        ("a.sql", SCRIPT),
        ("bad.sql", "SELECT 1;\nSELEC 2;"),
        ("big.sql", "CREATE TABLE t AS SELECT zeroblob(2000000)"),
        ("attach.sql", "ATTACH 'file:out' || '.db?vfs=unix' AS host"),
        ("vacuum.sql", "VACUUM INTO 'file:out.db?vfs=unix'"),
        ("old.db", "precious"),
        ("used.db-wal", "frames"),
    ];
    files.iter().for_each(|(name, text)| fs::write(folder.join(name), text).unwrap());
    std::os::unix::fs::symlink("old.db", folder.join("link.db")).unwrap();
    for (options, cause) in [
        ("--script a.sql --export ./a.sql", "is also an input"),
        ("--script a.sql --import old.db --export link.db", "is also an input"),
        ("--script a.sql --import old.db", "cannot import old.db: file is not a database"),
        ("--script a.sql --export used.db", "used.db-wal"),
        ("--script bad.sql --export link.db", "bad.sql: line 2: near \"SELEC\""),
        ("--script attach.sql", "line 1: a database with `vfs=unix` would leave the volume"),
        ("--script vacuum.sql", "would leave the volume"),
        ("--script none.sql --export new.db", "cannot read none.sql"),
        ("--app contact", "did you mean `contacts`"),
        ("--app alarms --page-size 3000", "power of two"),
        ("", "--script"),
    ] {
        assert_refused(folder, &format!("sqlite ram {options}"), cause);
    }
    let full = tierstack(folder, "sqlite ram --set ram.size=1MiB --script big.sql --export old.db");
    assert!(full.status == Some(1) && full.stderr.contains("disk is full"), "{full:?}");
    assert_eq!(fs::read_dir(folder).unwrap().count(), files.len() + 1);
    for (name, text) in files {
        assert_eq!(fs::read_to_string(folder.join(name)).unwrap(), text);
    }
}

#[test]
fn scripts_have_the_mathematical_functions() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("s.sql"), "SELECT 'root ' || sqrt(6.25);").unwrap();
    let ran = crate::tierstack(folder.path(), "sqlite ram --script s.sql --rows");
    assert!(ran.stdout.contains("root 2.5"), "{ran:?}");
}

#[test]
fn an_export_is_as_private_as_the_file_that_it_replaces_or_copies() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let mode = |name| folder.join(name).metadata().unwrap().permissions().mode() & 0o777;
    fs::write(folder.join("a.sql"), "PRAGMA user_version = 1").unwrap();
    json(folder, "sqlite ram --script a.sql --export old.db");
    assert_eq!(mode("old.db"), mode("a.sql"));
    for old in [0o664, 0o640, 0o600] {
        fs::set_permissions(folder.join("old.db"), Permissions::from_mode(old)).unwrap();
        json(folder, "sqlite ram --script a.sql --export old.db");
        assert_eq!(mode("old.db"), old);
    }
    json(folder, "sqlite ram --script a.sql --import old.db --export new.db");
    assert_eq!(mode("new.db"), 0o600);
}
