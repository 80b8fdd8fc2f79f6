//! Limits of the process, and kills at chosen system calls.

use std::fs;
use std::path::Path;

use super::{is_installed, pair, shell};

fn names(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap();
    let mut names = Vec::from_iter(entries.map(|e| e.unwrap().file_name().into_string().unwrap()));
    names.sort();
    names
}

#[test]
fn a_limit_on_file_sizes_is_an_error_that_leaves_nothing() {
    let folder = pair("write-log");
    for (line, cause) in [
        ("format stack.toml", "ulimit -f"),
        ("serve stack.toml --unix socket", "ulimit -f"),
        ("run stack.toml", "ulimit -f"),
        ("run ram --workload read,number_ios=9000 --log log.csv", "too large"),
        ("sqlite ram --app contacts --transactions 1 --export a.db", "too large"),
    ] {
        let said =
            shell(folder.path(), &format!("ulimit -f 16; tierstack {line} || test $? -le 2"));
        assert!(said.contains(cause), "{line}: {said}");
        assert_eq!(names(folder.path()), ["stack.toml"], "{line}");
    }
}

#[test]
fn a_run_that_would_pass_a_limit_on_memory_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    for limit in ["-v", "-d"] {
        let run = |count| {
            let workload = format!("write,bs=1m,number_ios={count}");
            let line = format!("tierstack run ram --workload {workload} --verify");
            shell(folder.path(), &format!("ulimit {limit} 500000; {line} || echo status $?"))
        };
        let said = run(1000);
        assert!(said.contains("status 2") && said.contains("memory"), "{said}");
        assert!(!run(20).contains("status"));
    }
}

#[test]
fn a_kill_at_any_sync_leaves_no_stray_file() {
    if !is_installed("strace") {
        return;
    }
    let lines = [
        ("format stack.toml --force", &["fast.img", "slow.img"][..]),
        ("sqlite ram --app alarms --transactions 1 --export a.db", &["a.db"]),
    ];
    for (line, made) in lines {
        let is_done = |count: &u32| {
            let folder = pair("write-log");
            let strace = format!("strace -e trace=fsync -e inject=fsync:signal=KILL:when={count}");
            let said = shell(folder.path(), &format!("{strace} tierstack {line} || true"));
            let is_expected = |name: &String| name == "stack.toml" || made.contains(&&**name);
            assert!(names(folder.path()).iter().all(is_expected), "{:?}", names(folder.path()));
            !said.contains("killed by SIGKILL")
        };
        // A file is synced before it gets its name, and its folder afterwards.
        assert!((1..40).find(is_done).is_some_and(|count| count > 2), "{line}");
    }
}
