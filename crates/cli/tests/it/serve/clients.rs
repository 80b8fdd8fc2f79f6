//! QEMU, libnbd, fio and the kernel as clients.

use std::path::Path;
use std::process::Command;

use rustix::process::Signal;
use tierstack_support::Rng;

use super::{Server, pair, reference, shell};
use crate::{data, skip};

const FIO: &str = "fio --name=verify --ioengine=nbd --uri=$uri --rw=randwrite --bsrange=512-64k \
                   --size=12m --iodepth=16 --fsync=64 --verify=crc32c --verify_fatal=1";

/// Each program with a script for it, and what that must print.
const SCRIPTS: [(&str, &str, &str); 5] = [
    ("nbdinfo", "nbdinfo --list $uri; nbdinfo $uri", "can_fua: true"),
    ("nbdcopy", "nbdcopy --flush one $uri; nbdcopy $uri - | cmp -n 12582912 - one", ""),
    (
        "qemu-img",
        "qemu-img convert -n -f raw -O raw two $uri; qemu-img compare -f raw -F raw two $uri",
        "Images are identical",
    ),
    (
        "qemu-io",
        "qemu-io -f raw $uri -c 'write -P 7 1001 70000' -c 'write -z 2000 3000' \
         -c 'discard 8192 8192' -c 'write -f -P 9 70001 3' -c flush -c 'read -P 7 1001 999' \
         -c 'read -P 0 2000 3000' -c 'read -P 0 8192 8192' -c 'read -P 9 70001 3'",
        "read 3/3 bytes",
    ),
    ("fio", FIO, "err= 0"),
];

fn is_installed(program: &str) -> bool {
    let run = Command::new(program).arg("--version").output();
    run.inspect_err(|_| skip(&format!("serving {program} (it is not installed)"))).is_ok()
}

fn exercise(folder: &Path) {
    for (name, seed) in [("one", 1), ("two", 2)] {
        let mut bytes = vec![0; 12 << 20];
        Rng::new(seed).fill(&mut bytes[seed as usize * (1 << 20) + 100..]);
        std::fs::write(folder.join(name), bytes).unwrap();
    }
    let server = Server::start(folder);
    for (program, script, expected) in SCRIPTS {
        if !is_installed(program) {
            continue;
        }
        let said = shell(folder, &format!("uri='{}'; {script}", server.uri));
        assert!(said.contains(expected), "{said}");
    }
    assert_eq!(server.stop(Signal::TERM)["errors"], 0);
}

#[test]
fn real_clients_work_on_a_write_log() {
    exercise(pair("write-log").path());
}

#[test]
fn real_clients_work_on_the_reference_stacks() {
    let Some(data) = data("real clients on the reference stacks") else { return };
    let files = ["plain-file", "files-write-log", "files-hot-tier", "files-extended-disk"];
    for name in files.into_iter().chain(["everything"]) {
        exercise(reference(&data, name).path());
    }
}

/// The first block of `language` after `heading` in the manual's page.
fn from_the_manual(root: &Path, heading: &str, language: &str) -> String {
    let page = std::fs::read_to_string(root.join("docs/serving.md")).unwrap();
    let block = page.split_once(heading).unwrap().1.split_once(&format!("```{language}\n"));
    block.unwrap().1.split_once("```").unwrap().0.to_owned()
}

#[test]
#[ignore = "needs root, FUSE and a loop device"]
fn the_manuals_ext4_recipe_works() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    for kind in super::KINDS {
        let folder = tempfile::tempdir().unwrap();
        let folder = folder.path();
        let stack = from_the_manual(&root, "# Serving", "toml").replace("write-log", kind);
        std::fs::write(folder.join("stack.toml"), stack).unwrap();
        shell(folder, &format!("cp -r '{}' source", root.join("crates").display()));
        shell(folder, &from_the_manual(&root, "## A file system", "sh"));
        shell(
            folder,
            "mkdir out; debugfs -R 'rdump source out' slow.img; diff -r --no-dereference source out/source",
        );
    }
}

#[test]
fn qemu_and_the_server_keep_each_other_from_writing_an_image() {
    if !is_installed("qemu-nbd") {
        return;
    }
    let folder = pair("write-log");
    let server = Server::start(&folder);
    let said = shell(folder.path(), "! qemu-io -f raw slow.img -c 'write 0 512'");
    assert!(said.contains("lock"), "{said}");
    server.stop(Signal::TERM);
    let said = shell(
        folder.path(),
        "qemu-nbd --fork --pid-file=pid -f raw -k $PWD/other slow.img
         tierstack drain stack.toml || true; kill $(cat pid)",
    );
    assert!(said.contains("slow.img is locked"), "{said}");
}
