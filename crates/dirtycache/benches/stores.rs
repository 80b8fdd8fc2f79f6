//! What each page store costs, as a ratio to the plain one: random 4 KiB requests that hit.

use std::hint::black_box;
use std::time::Instant;

use criterion::Criterion;
use tierstack_core::{BlockDevice, MIB, Payload, Time, WriteFlags};
use tierstack_devices::{Ram, RamConfig};
use tierstack_dirtycache::{AtBudget, DirtyCache, DirtyCacheConfig, PageStore};
use tierstack_support::Rng;

const PAGE: u64 = 4096;
const PAGES: u64 = 16 * MIB / PAGE;

/// Half random bytes and half zeroes, so that it compresses to about half.
fn page(rng: &mut Rng) -> Payload {
    let mut bytes = vec![0; PAGE as usize];
    rng.fill(&mut bytes[..PAGE as usize / 2]);
    bytes.into()
}

/// Seconds for one request in the median sample, unless the benchmark was filtered out.
fn measure(criterion: &mut Criterion, name: &str, mut request: impl FnMut(u64)) -> Option<f64> {
    let (mut rng, mut samples) = (Rng::new(2), Vec::new());
    criterion.bench_function(name, |bencher| {
        bencher.iter_custom(|requests| {
            let start = Instant::now();
            (0..requests).for_each(|_| request(rng.below(PAGES) * PAGE));
            let taken = start.elapsed();
            samples.push(taken.as_secs_f64() / requests as f64);
            taken
        });
    });
    samples.sort_by(f64::total_cmp);
    samples.get(samples.len() / 2).copied()
}

fn costs(criterion: &mut Criterion, store: PageStore) -> Option<[f64; 2]> {
    let mut config = DirtyCacheConfig::default();
    (config.store, config.policy) = (store, Box::new(AtBudget));
    let below = Ram::new(RamConfig::new(PAGES * PAGE)).expect("a valid size");
    let mut cache = DirtyCache::new(below, config).expect("valid settings");
    let data = page(&mut Rng::new(1));
    let mut write = |offset| {
        black_box(cache.write(Time::ZERO, offset, data.clone(), WriteFlags::NONE))
            .expect("a write");
    };
    (0..PAGES).for_each(|page| write(page * PAGE));
    let writing = measure(criterion, &format!("write/{store:?}"), write);
    let reading = measure(criterion, &format!("read/{store:?}"), |offset| {
        black_box(cache.read(Time::ZERO, offset, PAGE)).expect("a read");
    });
    Some([writing?, reading?])
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    let stores =
        [PageStore::Plain, PageStore::Protected, PageStore::Isolated, PageStore::Compressed];
    let measured = stores.map(|store| costs(&mut criterion, store));
    let Some([plain_write, plain_read]) = measured[0] else { return };
    println!("{:<12}{:>10}{:>10}", "Store", "Write", "Read");
    for (store, costs) in stores.iter().zip(measured) {
        let Some([write, read]) = costs else { continue };
        let name = format!("{store:?}");
        println!("{name:<12}{:>9.1}x{:>9.1}x", write / plain_write, read / plain_read);
    }
}
