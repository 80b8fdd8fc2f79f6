use std::fs;
use std::io::{ErrorKind, Read};
use std::net::{Ipv4Addr, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixListener;

use tierstack_nbd::{Exposure, Listener, ServerConfig};

use crate::{ram, serve_during};

#[test]
fn a_stale_socket_is_replaced_and_nothing_else_is() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a socket");
    drop(UnixListener::bind(&path).unwrap());
    let live = Listener::unix(&path).unwrap();
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert!(live.to_string().ends_with("/a%20socket"), "{live}");
    assert_eq!(Listener::unix(&path).unwrap_err().kind(), ErrorKind::AddrInUse);
    assert!(path.exists());
    drop(live);
    assert!(!path.exists());

    fs::write(&path, "precious").unwrap();
    assert_eq!(Listener::unix(&path).unwrap_err().kind(), ErrorKind::AlreadyExists);
    assert_eq!(fs::read_to_string(&path).unwrap(), "precious");
}

#[test]
fn only_loopback_is_permitted_by_default() {
    for (address, is_loopback) in [
        ("127.0.0.1:1", true),
        ("[::1]:1", true),
        ("[::ffff:127.0.0.1]:1", true),
        ("0.0.0.0:1", false),
        ("[::]:1", false),
    ] {
        let address = address.parse().unwrap();
        assert_eq!(Exposure::default().permits(address), is_loopback, "{address}");
        assert!(Exposure::Network.permits(address));
    }
}

#[test]
fn a_tcp_client_is_greeted() {
    let listener = Listener::tcp((Ipv4Addr::LOCALHOST, 0).into(), Exposure::Loopback).unwrap();
    let address = listener.tcp_address().unwrap();
    assert_eq!(listener.to_string(), format!("nbd://127.0.0.1:{}", address.port()));
    let served = serve_during(&mut ram(), &listener, &ServerConfig::default(), || {
        let mut greeting = [0; 8];
        TcpStream::connect(address).unwrap().read_exact(&mut greeting).unwrap();
        assert_eq!(&greeting, b"NBDMAGIC");
    });
    assert_eq!(served.unwrap().connections, 1);
}
