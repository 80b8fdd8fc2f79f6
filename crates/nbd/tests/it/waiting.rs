//! Reads that wait for their fetches, with each engine.

use std::fs::File;
use std::io::{self, PipeWriter, Read, Write};
use std::ops::Range;
use std::os::fd::OwnedFd;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use tierstack_core::{
    BlockDevice, DeviceInfo, Event, Fetch, MIB, Metrics, Payload, Result, Span, Time, WriteFlags,
};
use tierstack_devices::{FileConfig, FileDevice, Ram};
use tierstack_nbd::{Client, IoEngine, ServerConfig};
use tierstack_support::Rng;

use crate::wire::*;
use crate::{ram, serving};

/// Reads from here on need no fetch.
const OPEN: u64 = 32 * MIB;

/// Its fetches read a pipe, and so end with nothing when that is closed.
struct Gated {
    ram: Ram,
    gate: Arc<File>,
    needs: Needs,
    seen: Arc<Seen>,
}

/// What a read names: so many fetches that the page cache serves, and then one from the pipe of at
/// most so many bytes.
type Needs = (usize, u64);
const ONE_FETCH: Needs = (0, u64::MAX);

#[derive(Default)]
struct Seen {
    /// The most fetches from the pipe that have lived at once.
    peak: AtomicUsize,
    fuas: AtomicUsize,
}

/// It is empty, so any file system serves it without a wait.
struct CachedFetch(File);

impl Fetch for CachedFetch {
    fn file(&self) -> &File {
        &self.0
    }
    fn range(&self) -> Range<u64> {
        0..0
    }
    fn deliver(&mut self, _: Payload, _: Span) {}
}

struct GatedFetch(Arc<File>, Range<u64>);

impl Fetch for GatedFetch {
    fn file(&self) -> &File {
        // A worker reads at an offset, which a pipe refuses at once.
        if std::thread::current().name() == Some("nbd-fetch") {
            assert_eq!((&*self.0).read(&mut [0]).unwrap(), 0);
        }
        &self.0
    }
    fn range(&self) -> Range<u64> {
        self.1.clone()
    }
    fn direct_alignment(&self) -> Option<usize> {
        Some(1)
    }
    fn deliver(&mut self, data: Payload, _: Span) {
        assert!(data.is_empty());
    }
}

impl BlockDevice for Gated {
    fn info(&self) -> &DeviceInfo {
        self.ram.info()
    }
    fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
        self.ram.read(now, offset, len)
    }
    fn write(&mut self, now: Time, offset: u64, data: Payload, flags: WriteFlags) -> Result<Time> {
        self.seen.fuas.fetch_add(flags.contains(WriteFlags::FUA).into(), Ordering::SeqCst);
        self.ram.write(now, offset, data, flags)
    }
    fn flush(&mut self, now: Time) -> Result<Time> {
        self.ram.flush(now)
    }
    fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        self.ram.trim(now, offset, len)
    }
    fn advance(&mut self, until: Time) -> Result<()> {
        self.ram.advance(until)
    }
    fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        self.ram.notify(now, event)
    }
    fn metrics(&self, now: Time) -> Metrics {
        self.ram.metrics(now)
    }
    fn fetches(&self, offset: u64, len: u64, found: &mut Vec<Box<dyn Fetch>>) {
        if offset < OPEN {
            self.seen.peak.fetch_max(Arc::strong_count(&self.gate), Ordering::SeqCst);
            let cached = |_| Box::new(CachedFetch(File::open("Cargo.toml").unwrap())) as _;
            found.extend((0..self.needs.0).map(cached));
            found.push(Box::new(GatedFetch(Arc::clone(&self.gate), 0..len.min(self.needs.1))));
        }
    }
}

fn engines() -> impl Iterator<Item = ServerConfig> {
    [IoEngine::IoUring, IoEngine::Threads].into_iter().filter_map(|engine| {
        let mut config = ServerConfig::default();
        let skip = |error| writeln!(io::stderr(), "skipped: an engine ({error})");
        config.io_engine = engine.resolve().map_err(skip).ok()?;
        Some(config)
    })
}

/// Runs `test` with each engine. Fetches end when it drops the pipe.
fn gated(needs: Needs, test: impl Fn(&Path, PipeWriter, &Seen)) {
    for config in engines() {
        let ((gate, key), seen) = (io::pipe().unwrap(), Arc::<Seen>::default());
        let gate = Arc::new(OwnedFd::from(gate).into());
        let mut device = Gated { ram: ram(), gate, needs, seen: Arc::clone(&seen) };
        serving(&mut device, &config, |socket| test(socket, key, &seen));
    }
}

#[test]
fn all_overtakes_a_waiting_read_but_a_change_to_its_bytes() {
    gated(ONE_FETCH, |socket, key, _| {
        let mut wire = Wire::transmitting(socket);
        wire.call(WRITE, 0, 4, 1).unwrap();
        let batch = [
            request(READ, 1, 0, 4),
            [request(WRITE, 2, 4, 1), vec![2]].concat(),
            request(READ, 3, OPEN, 1),
            request(FLUSH, 4, 0, 0),
            request(TRIM, 5, 3, 1),
            request(READ, 6, 2, 3),
        ];
        wire.send(&batch.concat());
        assert_eq!((wire.reply(), wire.reply(), wire.take(1)), ((0, 2), (0, 3), vec![0]));
        assert_eq!(wire.reply(), (0, 4));
        assert_eq!(Client::connect(socket).unwrap().read(OPEN, 1).unwrap(), [0]);
        drop(key);
        assert_eq!((wire.reply(), wire.take(4), wire.reply()), ((0, 1), vec![1; 4], (0, 5)));
        assert_eq!((wire.reply(), wire.take(3)), ((0, 6), vec![1, 0, 2]));
    });
}

#[test]
fn few_reads_wait_at_once_and_all_are_answered_before_the_connection_ends() {
    for (needs, len, count, most) in [
        (ONE_FETCH, 512, 600, 128),
        (ONE_FETCH, 4 * MIB as u32, 6, 4),
        ((0, 4096), 4 * MIB as u32, 6, 4),
        ((31, 4096), 512, 6, 4),
    ] {
        gated(needs, |socket, key, seen| {
            let mut wire = Wire::transmitting(socket);
            let reads = (0..count).flat_map(|cookie| request(READ, cookie, 0, len));
            // Its reply goes out when the connection stops taking requests.
            let first = request(READ, count, OPEN, 0);
            wire.send(&[first, reads.collect(), request(DISC, 0, 0, 0)].concat());
            assert_eq!(wire.reply(), (0, count));
            drop(key);
            let mut replies =
                Vec::from_iter((0..count).map(|_| (wire.reply(), wire.take(len as usize)).0));
            replies.sort_unstable();
            assert!(replies.into_iter().eq((0..count).map(|cookie| (0, cookie))));
            assert_eq!((wire.rest(), seen.peak.load(Ordering::SeqCst)), (vec![], most));
        });
    }
}

#[test]
fn a_read_leaves_what_is_beyond_128_fetches_to_the_device() {
    gated((128, 4096), |socket, _key, _| {
        assert_eq!(Wire::transmitting(socket).call(READ, 0, 1, 0), Ok(vec![0]));
    });
}

#[test]
fn a_fua_is_not_alone_while_a_read_of_another_connection_waits() {
    gated(ONE_FETCH, |socket, key, seen| {
        let [mut reader, mut writer] = [(); 2].map(|()| Wire::transmitting(socket));
        let mut fuas_after_one_more = || {
            writer.call(WRITE | FUA, OPEN, 512, 1).unwrap();
            seen.fuas.load(Ordering::SeqCst)
        };
        reader.send(&[request(READ, 1, 0, 1), request(READ, 2, OPEN, 0)].concat());
        assert_eq!((reader.reply(), fuas_after_one_more()), ((0, 2), 0));
        drop(key);
        assert_eq!((reader.reply(), fuas_after_one_more()), ((0, 1), 1));
    });
}

/// Each connection has every other stretch of 700 bytes, so they share sectors and fetches.
#[test]
fn batches_on_two_connections_to_a_direct_file_act_as_if_served_in_order() {
    const STRETCH: u64 = 700;
    for config in engines() {
        let mut file = FileConfig::new(Path::new(env!("CARGO_TARGET_TMPDIR")).join("direct"));
        (file.size, file.direct) = (Some(MIB), true);
        let mut file = match FileDevice::scratch(file) {
            Ok(file) => file,
            Err(error) => return writeln!(io::stderr(), "skipped: direct I/O ({error})").unwrap(),
        };
        let converse = |socket: &Path, side: u64| {
            let (mut wire, mut rng) = (Wire::transmitting(socket), Rng::new(side));
            let mut model = [0; 8];
            for round in 1..=20 {
                let (mut batch, mut expected) = (Vec::new(), Vec::new());
                for cookie in 0..24 {
                    let index = rng.below(8);
                    let command = [WRITE, TRIM, READ, READ, READ, READ][rng.below(6) as usize];
                    batch.extend(request(command, cookie, (2 * index + side) * STRETCH, 700));
                    let fill = &mut model[index as usize];
                    match command {
                        WRITE => *fill = round * 12 + cookie as u8 / 2,
                        TRIM => *fill = 0,
                        _ => {}
                    }
                    let bytes_if = |kind| vec![*fill; if command == kind { 700 } else { 0 }];
                    batch.extend(bytes_if(WRITE));
                    expected.push(bytes_if(READ));
                }
                wire.send(&batch);
                for _ in 0..24 {
                    let (error, cookie) = wire.reply();
                    let data = &expected[cookie as usize];
                    assert!(error == 0 && wire.take(data.len()) == *data, "{round}, {cookie}");
                }
            }
        };
        let served = serving(&mut file, &config, |socket| {
            std::thread::scope(|scope| {
                scope.spawn(|| converse(socket, 0));
                converse(socket, 1);
            });
        });
        assert!(served.overlapped_reads > 500, "{served:?}");
    }
}
