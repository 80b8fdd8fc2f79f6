use std::fs;

use rustix::process::Signal;

use super::{KINDS, Server, pair};
use crate::{assert_refused, json, tierstack};

#[test]
fn a_signal_saves_unflushed_writes_and_drain_completes_the_image() {
    for (kind, signal) in KINDS.into_iter().zip([Signal::INT, Signal::TERM, Signal::INT]) {
        let folder = pair(kind);
        let folder = folder.path();
        let server = Server::start(folder);
        let mut client = server.client();
        client.write(5000, b"unflushed").unwrap();
        let result = server.stop(signal);
        assert_eq!((&result["requests"], &result["errors"]), (&1.into(), &0.into()));
        assert_eq!(result["devices"]["top"]["writes"], 1);

        assert_eq!(json(folder, "check stack.toml")["state"], "undrained");
        assert_eq!(json(folder, "drain stack.toml")["state"], "drained");
        assert_eq!(&fs::read(folder.join("slow.img")).unwrap()[5000..5009], b"unflushed");

        let server = Server::with(folder, "stack.toml --unix socket --drain");
        server.client().write(5000, b"UN").unwrap();
        server.stop(signal);
        assert_eq!(json(folder, "check stack.toml")["state"], "drained");
        assert_eq!(&fs::read(folder.join("slow.img")).unwrap()[5000..5009], b"UNflushed");
    }
}

#[test]
fn a_second_server_gets_neither_the_files_nor_the_socket() {
    let (folder, other) = (pair("write-log"), pair("write-log"));
    let server = Server::start(&folder);
    for line in ["serve stack.toml --unix second", "drain stack.toml", "format stack.toml --force"]
    {
        assert_refused(folder.path(), line, "is locked");
    }
    assert_refused(folder.path(), "check stack.toml", "is locked");
    let line = format!("serve stack.toml --unix {}", folder.path().join("socket").display());
    assert_refused(other.path(), &line, "in use by a running server");
    assert_eq!(fs::read_dir(&other).unwrap().count(), 1, "a refused start creates nothing");
    server.client().flush().unwrap();
}

#[test]
fn format_needs_force_for_anything_but_blank_files() {
    let folder = pair("hot-tier");
    let folder = folder.path();
    assert_refused(folder, "drain stack.toml", "slow.img does not exist");
    assert_refused(folder, "drain ssd", "does not keep its data in a file");
    fs::write(folder.join("fast.img"), vec![7; 1 << 20]).unwrap();
    assert_refused(folder, "serve stack.toml --unix socket", "format --force");
    assert_refused(folder, "format stack.toml", "format --force");
    assert_eq!(json(folder, "format stack.toml --force")["state"], "created");
    assert_refused(folder, "format stack.toml", "already formatted");

    fs::remove_file(folder.join("slow.img")).unwrap();
    let ran = tierstack(folder, "check stack.toml");
    assert!(ran.status == Some(1) && ran.stderr.contains("slow.img is missing"), "{ran:?}");
}

#[test]
fn a_read_only_server_shows_undrained_data_and_touches_nothing() {
    let folder = pair("extended-disk");
    Server::start(&folder).client().write_fua(0, b"kept").unwrap();
    let files = || ["fast.img", "slow.img"].map(|name| fs::read(folder.path().join(name)).unwrap());
    let before = files();
    let server = Server::with(&folder, "stack.toml --unix socket --read-only");
    let mut client = server.client();
    assert_eq!(client.write(0, b"lost").unwrap_err().raw_os_error(), Some(1));
    assert_eq!(client.read(0, 16 << 20).unwrap()[..4], *b"kept");
    server.stop(Signal::TERM);
    assert!(files() == before);
}
