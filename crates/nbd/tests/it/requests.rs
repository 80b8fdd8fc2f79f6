use tierstack_core::{
    BlockDevice, DeviceInfo, Error, ErrorKind, Event, Metrics, Payload, Result, Time, WriteFlags,
};
use tierstack_devices::Ram;
use tierstack_nbd::{Client, Listener, MAX_REQUEST, ServerConfig};
use tierstack_support::Rng;

use crate::wire::*;
use crate::{SIZE, ram, serve_during, serving, serving_ram};

#[test]
fn requests_of_any_alignment_act_as_on_an_array_of_bytes() {
    serving_ram(|socket| {
        let (mut wire, mut rng) = (Wire::transmitting(socket), Rng::new(1));
        let mut model = vec![0; 16384];
        for round in 0..3000 {
            let unit = if rng.chance(0.3) { 512 } else { 1 };
            let (offset, len) = (rng.below(12288 / unit) * unit, rng.below(4096 / unit) * unit);
            let bytes = &mut model[offset as usize..][..len as usize];
            let changes = [WRITE, WRITE | FUA, TRIM, WRITE_ZEROES, WRITE_ZEROES | NO_HOLE | FUA];
            let command = changes.get(rng.below(9) as usize).copied().unwrap_or(READ);
            let data = wire.call(command, offset, len as u32, round as u8).unwrap();
            match command & 0xffff {
                READ => assert_eq!(data, bytes, "round {round}"),
                WRITE => bytes.fill(round as u8),
                _ => bytes.fill(0),
            }
        }
    });
}

#[test]
fn a_bad_request_gets_its_error_and_changes_nothing() {
    let served = serving_ram(|socket| {
        let mut wire = Wire::transmitting(socket);
        wire.call(WRITE, SIZE - u64::from(MAX_REQUEST), MAX_REQUEST, 1).unwrap();
        for (command, offset, len, error) in [
            (READ, SIZE - 1, 2, EINVAL),
            (TRIM, SIZE - 512, 1024, EINVAL),
            (WRITE, SIZE - 512, 513, ENOSPC),
            (WRITE_ZEROES, SIZE - 512, u32::MAX, ENOSPC),
            (WRITE, u64::MAX, 2, ENOSPC),
            (READ, 0, MAX_REQUEST + 1, EINVAL),
            (WRITE, SIZE - u64::from(MAX_REQUEST) - 1, MAX_REQUEST + 1, EINVAL),
            (WRITE | NO_HOLE, SIZE - 512, 512, EINVAL),
            (TRIM | 1 << 31, SIZE - 512, 512, EINVAL),
            (99, 0, 0, EINVAL),
        ] {
            assert_eq!(wire.call(command, offset, len, 2), Err(error), "{command:#x}");
        }
        assert_eq!(wire.call(READ, SIZE - 512, 512, 0), Ok(vec![1; 512]));
        wire.call(TRIM, 0, SIZE as u32, 0).unwrap();
        assert_eq!(wire.call(READ, SIZE - 512, 512, 0), Ok(vec![0; 512]));
    });
    assert_eq!((served.connections, served.requests, served.errors), (1, 14, 10));
}

#[test]
fn a_read_only_export_says_so_and_refuses_changes() {
    let (mut ram, mut config) = (ram(), ServerConfig::default());
    ram.write(Time::ZERO, 0, vec![5; 512].into(), WriteFlags::NONE).unwrap();
    config.read_only = true;
    serving(&mut ram, &config, |socket| {
        let mut wire = Wire::haggling(socket, 3);
        assert_eq!(wire.ask(OPT_GO, &inquiry("", &[]))[0].1[10..], [1, 0b111]);
        for command in [WRITE, TRIM, WRITE_ZEROES] {
            assert_eq!(wire.call(command, 0, 512, 6), Err(EPERM));
        }
        assert_eq!(wire.call(READ, 0, 512, 0), Ok(vec![5; 512]));
    });
}

#[test]
fn requests_sent_before_a_disconnect_are_all_served() {
    serving_ram(|socket| {
        let (mut wire, mut other) = (Wire::transmitting(socket), Client::connect(socket).unwrap());
        let write = |n: u8| [request(WRITE, n.into(), n.into(), 1), vec![n]].concat();
        wire.send(&[(0..=255).flat_map(write).collect(), request(DISC, 0, 0, 0)].concat());
        (0..=255).for_each(|cookie| assert_eq!(wire.reply(), (0, cookie)));
        assert_eq!(wire.rest(), []);
        assert_eq!(other.read(0, 256).unwrap(), Vec::from_iter(0..=255));
    });
}

/// Notes what makes data durable, and fails reads as the offset's sector says.
struct Probe(Ram, Vec<&'static str>);

impl BlockDevice for Probe {
    fn info(&self) -> &DeviceInfo {
        self.0.info()
    }

    fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
        let kind = match offset / 512 {
            100 => ErrorKind::NoSpace,
            101 => ErrorKind::ReadOnly,
            102 => ErrorKind::Corrupt,
            103 => panic!("this test's device panics"),
            _ => return self.0.read(now, offset, len),
        };
        Err(Error::new(kind, "probe", "injected"))
    }

    fn write(&mut self, now: Time, offset: u64, data: Payload, flags: WriteFlags) -> Result<Time> {
        self.1.push(if flags.contains(WriteFlags::FUA) { "fua" } else { "write" });
        self.0.write(now, offset, data, flags)
    }

    fn flush(&mut self, now: Time) -> Result<Time> {
        self.1.push("flush");
        self.0.flush(now)
    }

    fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        self.1.push("trim");
        self.0.trim(now, offset, len)
    }

    fn advance(&mut self, until: Time) -> Result<()> {
        self.0.advance(until)
    }

    fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        self.0.notify(now, event)
    }

    fn metrics(&self, now: Time) -> Metrics {
        self.0.metrics(now)
    }
}

#[test]
fn flush_fua_and_no_hole_reach_the_device() {
    for (command, offset, len, expected) in [
        (WRITE, 0, 512, &["write"][..]),
        (WRITE | FUA, 0, 512, &["fua"]),
        (WRITE | FUA, 1, 2000, &["fua"]),
        (FLUSH, 0, 0, &["flush"]),
        (TRIM | FUA, 0, 512, &["trim", "flush"]),
        (WRITE_ZEROES, 0, 512, &["trim"]),
        (WRITE_ZEROES | NO_HOLE | FUA, 0, 512, &["write", "flush"]),
    ] {
        let mut probe = Probe(ram(), Vec::new());
        serving(&mut probe, &ServerConfig::default(), |socket| {
            Wire::transmitting(socket).call(command, offset, len, 1).unwrap();
        });
        probe.1.dedup();
        assert_eq!(probe.1, expected, "{command:#x} at {offset}");
    }
}

#[test]
fn a_failure_of_the_device_is_an_error_reply_and_a_panic_ends_the_server() {
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("socket");
    let (listener, mut probe) = (Listener::unix(&socket).unwrap(), Probe(ram(), Vec::new()));
    let served = serve_during(&mut probe, &listener, &ServerConfig::default(), || {
        let [mut wire, mut other] = [(); 2].map(|()| Wire::transmitting(&socket));
        for (sector, error) in [(100, ENOSPC), (101, EPERM), (102, EIO)] {
            assert_eq!(wire.call(READ, sector * 512, 512, 0), Err(error));
        }
        wire.send(&request(READ, 0, 103 * 512, 512));
        assert_eq!((wire.rest(), other.rest()), (vec![], vec![]));
    });
    assert_eq!(served.unwrap_err().to_string(), "the device panicked");
}
