//! The disk model against service times measured on the two real disks.

use std::io::Write;
use std::path::Path;

use tierstack_core::{BlockDevice, SECTOR, Span, Time};
use tierstack_devices::{Hdd, HddConfig};

use crate::common::{read, write};

/// How far the docs' figures may be off by rounding, and how far another start may move them.
const ROUNDING_MS: f64 = 0.0005;
const SPREAD_MS: f64 = 0.003;

struct Measured {
    is_write: bool,
    offset: u64,
    len: u64,
    service: Span,
    /// From this request's completion to the next one's arrival.
    gap: Span,
}

fn load(file: &str) -> Option<Vec<Measured>> {
    let Some(folder) = std::env::var_os("TIERSTACK_DATA") else {
        let _ = writeln!(std::io::stderr(), "skipped: {file} needs TIERSTACK_DATA");
        return None;
    };
    let text = std::fs::read_to_string(Path::new(&folder).join("devices").join(file)).unwrap();
    let parse = |line: &str| {
        let fields: Vec<_> = line.split_whitespace().collect();
        let bytes = |n: usize| fields[n].parse::<u64>().unwrap() * SECTOR;
        let span = |n: usize| Span::from_secs_f64(fields[n].parse::<f64>().unwrap() / 1e6);
        let is_write = fields[0] == "W";
        Measured { is_write, offset: bytes(2), len: bytes(3), service: span(4), gap: span(5) }
    };
    Some(text.lines().map(parse).collect())
}

/// The root mean square difference between the sorted simulated and measured times, in ms.
fn demerit(mut disk: Hdd, mut now: Time, requests: &[Measured]) -> f64 {
    let mut simulated = Vec::new();
    for request in requests {
        let access = if request.is_write { write } else { read };
        let done = access(&mut disk, now, request.offset, request.len);
        simulated.push(done - now);
        now = done + request.gap;
    }
    let mut measured: Vec<_> = requests.iter().map(|request| request.service).collect();
    simulated.sort_unstable();
    measured.sort_unstable();
    let squares =
        simulated.iter().zip(&measured).map(|(a, b)| (*a.max(b) - *a.min(b)).as_secs_f64().powi(2));
    (squares.sum::<f64>() / requests.len() as f64).sqrt() * 1e3
}

/// Checks the file and each half of it from twelve starting angles, both on a new disk and on one
/// that has just been given the data that the file reads, against the `stated` demerits.
fn check(file: &str, config: HddConfig, stated: [f64; 3]) {
    let Some(all) = load(file) else { return };
    assert_eq!(all.len(), 5000);
    let new = Hdd::new(config).unwrap();
    let (mut used, mut now) = (new.clone(), Time::ZERO);
    for request in all.iter().filter(|request| !request.is_write) {
        now = write(&mut used, now, request.offset, request.len);
    }
    let flushed = used.flush(now).unwrap();
    let starts = [(new, Time::ZERO), (used, flushed + Span::from_secs(60))];
    let parts = [("all", &all[..]), ("first", &all[..2500]), ("second", &all[2500..])];
    for ((part, requests), stated) in parts.into_iter().zip(stated) {
        let from = |(disk, ready): &(Hdd, Time), n: u64| {
            demerit(disk.clone(), *ready + Span::from_micros(500) * n, requests)
        };
        let mut found: Vec<_> =
            starts.iter().flat_map(|start| (0..12).map(move |n| from(start, n))).collect();
        let plain = found[0];
        found.sort_by(f64::total_cmp);
        let (best, worst) = (found[0], found[found.len() - 1]);
        println!("{file}, {part}: {plain:.3} ms; {best:.3} to {worst:.3} ms over all starts");
        assert!(plain < stated + ROUNDING_MS, "{file}, {part}: demerit {plain:.4} ms");
        assert!(worst < stated + ROUNDING_MS + SPREAD_MS, "{file}, {part}: up to {worst:.4} ms");
    }
}

#[test]
fn the_atlas_matches_its_measurements() {
    check("atlas10k.measured", HddConfig::atlas10k(), [0.084, 0.099, 0.114]);
}

#[test]
fn the_cheetah_matches_its_measurements() {
    check("cheetah9LP.measured", HddConfig::cheetah9lp(), [0.127, 0.154, 0.126]);
}
