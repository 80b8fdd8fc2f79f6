//! An import has every commit, and leaves its source's folder as it was.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs;
use std::path::Path;

use tierstack_sqlite::rusqlite::Connection;

use crate::{dump, set_mode, volume};

/// It has the characters that mean something in a URI.
const NAME: &str = "a ?#%41é.db";

/// Every reader notes its place in the WAL index, so of that only the name counts.
fn snapshot(folder: &Path) -> BTreeMap<OsString, Vec<u8>> {
    let files = fs::read_dir(folder).unwrap().map(Result::unwrap).map(|entry| {
        let is_index = entry.file_name().to_string_lossy().ends_with("-shm");
        (entry.file_name(), if is_index { Vec::new() } else { fs::read(entry.path()).unwrap() })
    });
    files.collect()
}

#[track_caller]
fn assert_imports(folder: &Path, original: &Connection) {
    let (volume, before) = (volume(), snapshot(folder));
    volume.import("a.db", &folder.join(NAME)).unwrap();
    let after = snapshot(folder);
    assert!(after == before, "{:?} became {:?}", before.keys(), after.keys());
    let copy = volume.connect("a.db").unwrap();
    assert_eq!(dump(&copy), dump(original));
    for pragma in ["PRAGMA journal_mode", "PRAGMA page_size", "PRAGMA auto_vacuum"] {
        assert_eq!(crate::rows(&copy, pragma), crate::rows(original, pragma), "{pragma}");
    }
}

#[test]
fn a_database_is_imported_whether_it_is_open_closed_or_copied_with_its_wal() {
    for mode in ["delete", "wal"] {
        let folder = tempfile::tempdir().unwrap();
        let db = Connection::open(folder.path().join(NAME)).unwrap();
        db.execute_batch("PRAGMA page_size = 1024; PRAGMA auto_vacuum = 2").unwrap();
        set_mode(&db, mode).unwrap();
        db.execute_batch("CREATE TABLE t AS SELECT randomblob(9000) v").unwrap();
        assert_imports(folder.path(), &db);

        let assert_imports_copy = |suffixes: &[&str]| {
            let copy = tempfile::tempdir().unwrap();
            for name in suffixes.iter().map(|suffix| format!("{NAME}{suffix}")) {
                fs::copy(folder.path().join(&name), copy.path().join(&name)).unwrap();
            }
            assert_imports(copy.path(), &db);
        };
        if mode == "wal" {
            assert_imports_copy(&["", "-wal"]);
            assert_imports_copy(&["", "-wal", "-shm"]);
            db.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)").unwrap();
            assert_imports_copy(&["", "-wal"]);
            assert_imports_copy(&["", "-shm"]);
        }
        assert_imports_copy(&[""]);
    }
}
