//! SQL does not reach the host's files.

use tierstack_sqlite::run_script;
use tierstack_sqlite::rusqlite::Connection;

use crate::{value, volume};

#[test]
fn a_uri_cannot_choose_another_vfs() {
    let (volume, folder) = (volume(), tempfile::tempdir().unwrap());
    let (db, host) = (volume.connect("a.db").unwrap(), folder.path().join("host.db"));
    db.execute_batch("CREATE TABLE t(v)").unwrap();
    for query in ["vfs=unix", "mode=rwc&vfs=unix-none", "%76fs=%75nix", "vfs=memdb&vfs=unix#x"] {
        let uri = format!("'file:{}?{query}'", host.display());
        for sql in [
            format!("ATTACH {uri} AS b"),
            format!("VACUUM INTO {uri}"),
            format!("VACUUM INTO '' || {uri}"),
        ] {
            assert!(db.execute_batch(&sql).is_err(), "{sql}");
            assert!(volume.take_failure().unwrap().to_string().contains("leave the volume"));
        }
        let script = format!("SELECT 1;\n/* */ attach Database '' || {uri} AS b");
        let error = run_script(&db, &script, |_| ()).unwrap_err().to_string();
        assert!(error.starts_with("line 2") && error.contains("leave the volume"), "{error}");
        assert!(!host.exists(), "{query}");
    }
}

#[test]
fn a_database_that_a_parameter_names_on_the_host_is_neither_read_nor_written() {
    let (volume, folder) = (volume(), tempfile::tempdir().unwrap());
    let (db, host) = (volume.connect("a.db").unwrap(), folder.path().join("host.db"));
    Connection::open(&host).unwrap().execute_batch("CREATE TABLE t AS SELECT 1 v").unwrap();
    let before = std::fs::read(&host).unwrap();
    db.execute("ATTACH ? AS b", [format!("file:{}?vfs=unix", host.display())]).unwrap();
    for sql in [
        "SELECT v FROM t",
        "DELETE FROM t",
        "CREATE TABLE b.u(v)",
        "ALTER TABLE t ADD w",
        "PRAGMA b.user_version = 1",
        "VACUUM b",
    ] {
        assert!(db.execute_batch(sql).is_err() && volume.take_failure().is_some(), "{sql}");
    }
    db.execute_batch("DETACH b").unwrap();
    assert!(std::fs::read(&host).unwrap() == before);
}

#[test]
fn other_names_stay_on_the_volume_or_in_memory() {
    let volume = volume();
    let db = volume.connect("a.db").unwrap();
    db.execute("ATTACH ? AS b", ["b.db"]).unwrap();
    let script = "CREATE TABLE b.t AS SELECT 5 v; VACUUM b INTO 'c' || '.db';
        ATTACH 'file:c' || '.db?mode=ro#vfs=unix' AS c; ATTACH 'd?vfs=unix' AS d;
        ATTACH 'file:/m?vfs=memdb' AS m; CREATE TABLE m.u AS SELECT v FROM c.t";
    run_script(&db, script, |_| ()).unwrap();
    assert_eq!(value(&db, "SELECT v FROM u"), Ok(5));
    let names: Vec<_> = volume.files().into_iter().map(|file| file.0).collect();
    assert_eq!(names, ["a.db", "b.db", "c.db", "d?vfs=unix"]);
}
