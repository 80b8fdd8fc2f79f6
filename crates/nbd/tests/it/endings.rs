//! No request is lost when a client leaves or the server stops.

use std::io::{Read, Write};
use std::net::Shutdown;

use tierstack_core::{BlockDevice, MIB, Span, Time};
use tierstack_devices::{Ram, RamConfig};
use tierstack_nbd::ServerConfig;

use crate::wire::*;
use crate::{SIZE, ram, serving};

/// A write of one sector, whose number is its cookie.
fn write(sector: u64) -> Vec<u8> {
    [request(WRITE, sector, sector * 512, 512), vec![7; 512]].concat()
}

fn is_written(ram: &mut Ram, sector: u64) -> bool {
    ram.read(Time::ZERO, sector * 512, 512).unwrap().0 == vec![7; 512].into()
}

/// A read whose reply is too long for the socket, so that what follows it has to wait.
fn long_read() -> Vec<u8> {
    request(READ, u64::MAX, 0, 8 * MIB as u32)
}

#[test]
fn writes_are_finished_for_a_client_that_leaves_without_its_replies() {
    let batch = [long_read(), (0..100).flat_map(write).collect(), request(DISC, 0, 0, 0)].concat();
    for (closes, pace) in [(true, false), (true, true), (false, false)] {
        let (mut config, mut device, mut kept) =
            (ServerConfig::default(), RamConfig::new(SIZE), None);
        (config.pace, device.latency) = (pace, Span::from_secs(3600));
        let mut ram = Ram::new(device).unwrap();
        serving(&mut ram, &config, |socket| {
            let mut wire = Wire::transmitting(socket);
            wire.send(&batch);
            kept = (!closes).then_some(wire);
        });
        assert!((0..100).all(|sector| is_written(&mut ram, sector)), "{closes}, {pace}");
    }
}

#[test]
fn a_client_that_has_stopped_reading_can_go_on_writing() {
    let mut ram = ram();
    serving(&mut ram, &ServerConfig::default(), |socket| {
        let mut wire = Wire::transmitting(socket);
        wire.0.shutdown(Shutdown::Read).unwrap();
        (0..4000).for_each(|sector| wire.send(&write(sector)));
        wire.send(&request(DISC, 0, 0, 0));
    });
    assert!((0..4000).all(|sector| is_written(&mut ram, sector)));
}

#[test]
fn at_shutdown_each_request_is_answered_and_is_done_only_if_the_answer_says_so() {
    let (mut ram, mut client) = (ram(), None);
    serving(&mut ram, &ServerConfig::default(), |socket| {
        let mut wire = Wire::transmitting(socket);
        let mut sender = wire.0.try_clone().unwrap();
        wire.send(&write(0));
        assert_eq!(wire.reply(), (0, 0));
        // It keeps the server's input full, and ignores the advice to leave.
        let sending = std::thread::spawn(move || {
            (1..SIZE / 512).take_while(|&sector| sender.write_all(&write(sector)).is_ok()).count()
        });
        client = Some(std::thread::spawn(move || {
            let mut replies = Vec::new();
            let _ = wire.0.read_to_end(&mut replies);
            (sending.join().unwrap(), replies)
        }));
    });
    let (sent, replies) = client.unwrap().join().unwrap();
    let error = |reply: &[u8; 16]| u32::from_be_bytes(*reply[4..].first_chunk().unwrap());
    let errors: Vec<u32> = replies.as_chunks().0.iter().map(error).collect();
    let done = errors.iter().take_while(|&&error| error == 0).count();
    assert_eq!(errors.len(), sent);
    assert!(errors[done..].iter().all(|&error| error == ESHUTDOWN));
    assert!((0..SIZE / 512).all(|n| is_written(&mut ram, n) == (n <= done as u64)));
}

#[test]
fn at_shutdown_a_request_that_has_begun_is_served_and_the_next_gets_eshutdown() {
    let (mut config, mut device, mut client) =
        (ServerConfig::default(), RamConfig::new(SIZE), None);
    (config.pace, device.latency) = (true, Span::from_secs(3600));
    let mut ram = Ram::new(device).unwrap();
    serving(&mut ram, &config, |socket| {
        let mut wire = Wire::transmitting(socket);
        wire.send(&[&write(0), &write(1)[..100]].concat());
        client = Some(std::thread::spawn(move || {
            // Only the shutdown releases this reply.
            let first = wire.reply();
            wire.send(&[&write(1)[100..], &write(2), &request(DISC, 0, 0, 0)].concat());
            ([first, wire.reply(), wire.reply()], wire.rest())
        }));
    });
    assert_eq!(client.unwrap().join().unwrap(), ([(0, 0), (0, 1), (ESHUTDOWN, 2)], vec![]));
    assert_eq!([0, 1, 2].map(|sector| is_written(&mut ram, sector)), [true, true, false]);
}
