//! A client that misbehaves costs only its own connection.

use std::io::{Read, Write};
use std::time::Duration;

use tierstack_core::MIB;
use tierstack_nbd::{Client, ServerConfig};

use crate::wire::*;
use crate::{ram, serving, serving_ram};

/// Clients that stall in the handshake, in a header, in a write's data and over their replies.
fn stalled(socket: &std::path::Path) -> [Wire; 4] {
    let [mut header, mut data, mut deaf] = [(); 3].map(|()| Wire::transmitting(socket));
    header.send(&request(READ, 0, 0, 512)[..10]);
    data.send(&[request(WRITE, 0, 0, 1024), vec![9; 600]].concat());
    deaf.send(&request(READ, 0, 0, 32 * MIB as u32).repeat(100));
    [Wire::haggling(socket, 3), header, data, deaf]
}

#[test]
fn stalled_clients_hold_up_neither_others_nor_the_shutdown() {
    let (mut config, mut kept) = (ServerConfig::default(), None);
    config.stall_timeout = Duration::from_secs(3600);
    serving(&mut ram(), &config, |socket| {
        kept = Some(stalled(socket));
        let mut client = Client::connect(socket).unwrap();
        client.write(1024, b"fine").unwrap();
        assert_eq!(client.read(1023, 5).unwrap(), b"\0fine");
    });
    assert_eq!(kept.unwrap()[2].rest(), []);
}

#[test]
fn stalled_clients_are_dropped_but_idle_ones_stay() {
    let mut config = ServerConfig::default();
    config.stall_timeout = Duration::from_millis(500);
    serving(&mut ram(), &config, |socket| {
        let mut idle = Client::connect(socket).unwrap();
        let [haggler, header, data, mut deaf] = stalled(socket);
        [haggler, header, data].iter_mut().for_each(|wire| assert_eq!(wire.rest(), []));
        let is_dropped = (0..6000).any(|_| {
            std::thread::sleep(Duration::from_millis(10));
            deaf.0.write(&[]).is_err()
        });
        assert!(is_dropped);
        assert_eq!(idle.read(0, 1024).unwrap(), [0; 1024], "half a write is not applied");
    });
}

#[test]
fn a_malformed_request_ends_its_connection_after_the_earlier_replies() {
    serving_ram(|socket| {
        let mut bystander = Client::connect(socket).unwrap();
        for fault in [vec![0xee; 28], request(WRITE, 0, 0, u32::MAX)] {
            let mut wire = Wire::transmitting(socket);
            wire.send(&[request(WRITE, 7, 0, 1), vec![3], fault].concat());
            assert_eq!((wire.reply(), wire.rest()), ((0, 7), vec![]));
        }
        assert_eq!(bystander.read(0, 2).unwrap(), [3, 0]);
    });
}

#[test]
fn connections_beyond_the_limit_are_turned_away_until_one_leaves() {
    let mut config = ServerConfig::default();
    config.max_connections = 2;
    serving(&mut ram(), &config, |socket| {
        let [mut leaving, mut staying] = [(); 2].map(|()| Wire::transmitting(socket));
        assert_eq!(Wire::connect(socket).rest(), []);
        leaving.send(&request(DISC, 0, 0, 0));
        leaving.rest();
        let is_greeted = (0..6000).any(|_| {
            std::thread::sleep(Duration::from_millis(10));
            Wire::connect(socket).0.read(&mut [0]).is_ok_and(|len| len == 1)
        });
        assert!(is_greeted);
        assert_eq!(staying.call(FLUSH, 0, 0, 0), Ok(vec![]));
    });
}
