use std::num::NonZeroU32;

use tierstack_queue::{Queue, Request};
use tierstack_stack::core::{KIB, PastWrites, Payload, QueueOrder, Span, Time, WriteFlags};
use tierstack_stack::{Blueprint, DynDevice, Registry, StackError};
use tierstack_support::Rng;

use crate::parse;

const PAGE: u64 = 4 * KIB;
const DISK: &str = "device.disk.use = 'hdd-22tb'";

fn built(devices: &str) -> Result<(DynDevice, Time), StackError> {
    Blueprint::new(&parse(&format!("version = 1\n{devices}"))?, &Registry::default())?.simulate()
}

/// Each of the layers over `hdd-22tb`.
fn caches() -> Vec<String> {
    let pair = "fast = 'ram', slow = 'disk' }\ndevice.ram = { kind = 'ram', size = '8MiB' }";
    let pairs = ["write-log", "hot-tier", "buffer-pool", "extended-disk"]
        .map(|kind| format!("device.top = {{ kind = '{kind}', {pair}\n{DISK}"));
    let single = format!("device.top = {{ kind = 'dirty-cache', on = 'disk' }}\n{DISK}");
    pairs.into_iter().chain([single]).collect()
}

/// Random reads a second in a closed loop, through the queue that the stack asks for, and their
/// 99th percentile in milliseconds.
fn closed_loop(devices: &str, (depth, len, count): (usize, u64, usize)) -> [f64; 2] {
    let (device, start) = built(devices).unwrap();
    let (places, queueing) = (device.info().capacity / len, device.info().queueing.unwrap());
    let (mut queue, mut rng, mut now) = (Queue::new(device, queueing), Rng::new(1), start);
    let (mut submitted, mut latencies) = (Vec::new(), Vec::new());
    for _ in 0..count {
        while queue.outstanding() < depth {
            queue.submit(now, Request::Read { offset: rng.below(places) * len, len });
            submitted.push(now);
        }
        let completion = queue.complete(Time::MAX).unwrap().unwrap();
        now = completion.done;
        latencies.push(now - submitted[completion.tag.0 as usize]);
    }
    latencies.sort_unstable();
    [count as f64 / (now - start).as_secs_f64(), latencies[count * 99 / 100].as_secs_f64() * 1e3]
}

fn rate(devices: &str, depth: usize) -> f64 {
    closed_loop(devices, (depth, PAGE, 40 * depth.max(32)))[0]
}

/// The measurements are from the example benchmark of Western Digital's cdl-tools.
#[test]
fn the_22tb_disk_has_the_measured_rates_and_tails() {
    for (depth, measured) in [(1, [82.1, 19.8]), (8, [115.2, 109.9]), (32, [165.5, 323.4])] {
        let found = closed_loop(DISK, (depth, 128 * KIB, 20_000));
        let is_near = |n: usize| (found[n] / measured[n] - 1.0).abs() < 0.05;
        assert!(is_near(0) && is_near(1), "at depth {depth}: {found:?}");
    }
}

#[test]
fn each_disk_of_a_stripe_has_a_queue_of_its_own() {
    let members = ["a", "b", "c", "d"];
    let disks = members.map(|name| DISK.replace("disk", name)).join("\n");
    let stripe = format!("device.top = {{ kind = 'stripe', members = {members:?} }}\n{disks}");
    let gain = rate(&stripe, 128) / rate(DISK, 32);
    assert!((3.6..4.1).contains(&gain), "{gain}");
}

#[test]
fn misses_are_reordered_under_every_cache() {
    let bare = rate(DISK, 32);
    assert!(bare > 2.0 * rate(DISK, 1), "{bare}");
    for devices in caches() {
        let found = rate(&devices, 32);
        // An extended disk reads 256 KiB for each miss.
        assert!(found > 0.75 * bare, "{found} against {bare} for {devices}");
    }
}

#[test]
fn hits_do_not_wait_for_the_disk() {
    for devices in caches() {
        let (mut device, now) = built(&devices).unwrap();
        let written = device.write(now, 0, Payload::zeroes(PAGE), WriteFlags::PREFER_FAST).unwrap();
        let (now, queueing) = (written + Span::from_millis(50), device.info().queueing.unwrap());
        let mut queue = Queue::new(device, queueing);
        for n in 1..100 {
            queue.submit(now, Request::Read { offset: n << 37, len: PAGE });
        }
        let hit = queue.submit(now, Request::Read { offset: 0, len: PAGE });
        let first = queue.complete(Time::MAX).unwrap().unwrap();
        assert!(first.tag == hit && first.done - now < Span::from_millis(1), "{devices}");
    }
}

#[test]
fn only_an_empty_cache_lets_the_disk_precondition_itself() {
    for devices in caches() {
        let (mut device, now) = built(&devices).unwrap();
        let past = PastWrites::Fill { len: device.info().capacity };
        let ready = device.precondition(now, past).unwrap().expect(&devices);
        let written = device.write(ready, 0, Payload::zeroes(PAGE), WriteFlags::PREFER_FAST);
        assert_eq!(device.precondition(written.unwrap(), past), Ok(None), "{devices}");
    }
}

#[test]
fn a_queue_layer_replaces_the_disks_own_order() {
    let under = |keys| format!("device.top = {{ kind = 'queue', on = 'disk', {keys} }}\n{DISK}");
    let queueing = built(&under("depth = 4, read_expire = '1s'")).unwrap().0.info().queueing;
    let (read_expire, write_expire) = (Span::from_secs(1), Span::from_secs(5));
    assert_eq!(
        queueing.map(|queueing| (Some(queueing.depth), queueing.order)),
        Some((NonZeroU32::new(4), QueueOrder::deadline(read_expire, write_expire)))
    );
    let [fifo, elevator, shortest] =
        ["policy = 'fifo'", "policy = 'elevator'", "policy = 'shortest-positioning', aging = 0"]
            .map(|keys| rate(&under(keys), 32));
    assert!(1.4 * fifo < elevator && 1.3 * elevator < shortest, "{fifo} {elevator} {shortest}");
}

#[test]
fn impossible_queues_are_refused_by_their_key() {
    for (keys, expected) in [
        ("kind = 'hdd', queue_depth = 0", "`queue_depth`: 0 is not between 1 and 4096"),
        ("kind = 'hdd', queue_aging = 2", "`queue_depth`: must be set"),
        ("kind = 'hdd', queue_depth = 2, queue_aging = 21", "`queue_aging`: 21 is not between"),
        ("kind = 'hdd', write_cache_runs = 5000", "`write_cache_runs`: 5000 is not between"),
        ("kind = 'hdd', write_cache_size = '1MiB'", "`write_cache_runs`: must be set"),
        ("kind = 'queue', on = 'disk', depth = 4097", "`depth`: 4097 is not between"),
        ("kind = 'queue', on = 'disk', in_flight = 0", "`in_flight`: 0 is not between"),
        ("kind = 'queue', on = 'disk', policy = 'elevatr'", "`elevator`"),
    ] {
        let below = if keys.contains("on =") { DISK } else { "" };
        let error = built(&format!("device.top = {{ {keys} }}\n{below}")).map(drop).unwrap_err();
        assert!(error.to_string().contains(expected), "{keys}: {error}");
    }
}
