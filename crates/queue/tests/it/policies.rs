//! The order that each policy gives.

use tierstack_core::{BlockDevice, Payload, QueueOrder, SECTOR, Span, Time, WriteFlags};
use tierstack_devices::{Hdd, HddConfig};
use tierstack_queue::{Queue, Request};
use tierstack_support::Rng;

use crate::{ORDERS, at, drain, queueing, serial};

/// The order in which requests are served. Each is the millisecond of its arrival and its sector;
/// those from 1000 on are written.
fn order(order: QueueOrder, requests: &[(u64, u64)]) -> Vec<u64> {
    let mut queue = serial(queueing(256, order));
    for &(millis, sector) in requests {
        let (offset, data) = (sector * SECTOR, Payload::zeroes(SECTOR));
        let request = match sector {
            ..1000 => Request::Read { offset, len: SECTOR },
            _ => Request::Write { offset, data, flags: WriteFlags::NONE },
        };
        queue.submit(at(millis), request);
    }
    drain(&mut queue).iter().map(|completion| requests[completion.tag.0 as usize].1).collect()
}

fn at_once(sectors: impl IntoIterator<Item = u64>) -> Vec<(u64, u64)> {
    sectors.into_iter().map(|sector| (0, sector)).collect()
}

#[test]
fn the_elevator_finishes_its_sweep_and_fifo_changes_nothing() {
    let requests = [(0, 50), (0, 90), (0, 30), (2, 10), (2, 70), (2, 50)];
    assert_eq!(order(QueueOrder::Elevator, &requests), [30, 50, 70, 90, 10, 50]);
    assert_eq!(order(QueueOrder::Fifo, &requests), [50, 90, 30, 10, 70, 50]);
}

#[test]
fn deadline_gives_writes_one_batch_in_three() {
    let found = order(ORDERS[2], &at_once((1000..1020).chain(0..50)));
    let expected = [0..32, 1000..1016, 32..50, 1016..1020];
    assert!(found.iter().copied().eq(expected.into_iter().flatten()), "{found:?}");
}

#[test]
fn deadline_starts_a_batch_at_a_request_that_has_expired() {
    let requests = at_once([100, 5].into_iter().chain(101..140));
    let place = |millis| {
        let (read_expire, write_expire) = (Span::from_millis(millis), Span::MAX);
        let found = order(QueueOrder::deadline(read_expire, write_expire), &requests);
        found.iter().position(|&sector| sector == 5).unwrap()
    };
    assert_eq!([16, 17, 500].map(place), [16, 32, 40]);
}

#[test]
fn shortest_positioning_does_not_enter_a_stream_in_the_middle() {
    let served = |stride: u64| {
        let disk = Hdd::new(HddConfig::preset("7200rpm").unwrap()).unwrap();
        let mut queue = Queue::new(disk, queueing(32, ORDERS[4]));
        for n in 0..32 {
            queue.submit(at(1), Request::Read { offset: n * stride * SECTOR, len: 128 * SECTOR });
        }
        drain(&mut queue).is_sorted_by_key(|completion| completion.tag)
    };
    assert_eq!([128, 129].map(served), [true, false]);
}

/// Reads a second, and the longest latency in means, of random reads in a closed loop of 32.
fn closed_loop(order: QueueOrder) -> (f64, f64) {
    const COUNT: usize = 3000;
    let disk = Hdd::new(HddConfig::preset("7200rpm").unwrap()).unwrap();
    let (sectors, mut rng) = (disk.info().capacity / SECTOR, Rng::new(1));
    let mut queue = Queue::new(disk, queueing(32, order));
    let (mut now, mut longest, mut submitted) = (Time::ZERO, Span::ZERO, Vec::new());
    for _ in 0..COUNT {
        while queue.outstanding() < 32 {
            queue.submit(now, Request::Read { offset: rng.below(sectors) * SECTOR, len: SECTOR });
            submitted.push(now);
        }
        let completion = queue.complete(Time::MAX).unwrap().unwrap();
        now = completion.done;
        longest = longest.max(now - submitted[completion.tag.0 as usize]);
    }
    let rate = COUNT as f64 / (now - Time::ZERO).as_secs_f64();
    (rate, longest.as_secs_f64() * rate / 32.0)
}

#[test]
fn knowing_the_rotation_beats_sorting_and_aging_cuts_the_tail() {
    let [fifo, elevator, deadline, pure, aged] = ORDERS.map(closed_loop);
    assert!((83.0..90.0).contains(&fifo.0), "{fifo:?}");
    assert!(1.5 * fifo.0 < deadline.0.min(elevator.0), "{deadline:?} {elevator:?}");
    assert!(1.05 * elevator.0 < aged.0 && 1.1 * aged.0 < pure.0, "{elevator:?} {aged:?} {pure:?}");
    assert!(aged.1 < 2.2 && pure.1 > 5.0, "{aged:?} {pure:?}");
}
