//! What holds whatever the policy.

use std::fmt;

use tierstack_core::{
    BlockDevice, ErrorKind, GIB, Op, Payload, QueueOrder, SECTOR, Span, Time, WriteFlags,
};
use tierstack_devices::{Hdd, HddConfig};
use tierstack_queue::{
    Candidate, Command, Fifo, Queue, QueuePolicy, Request, Scheduler, Tag, policy_for,
};
use tierstack_support::{Rng, SparseStore, Stamp};

use crate::{ORDERS, at, drain, queueing, ram, serial};

struct Choosing<F>(F);

impl<F> fmt::Debug for Choosing<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Choosing")
    }
}

impl<F: FnMut(&[Candidate]) -> usize + Send> QueuePolicy for Choosing<F> {
    fn choose(&mut self, ready: &[Candidate]) -> usize {
        self.0(ready)
    }
}

fn youngest_first() -> impl QueuePolicy {
    Choosing(|ready: &[Candidate]| ready.len() - 1)
}

fn read(sector: u64) -> Request {
    Request::Read { offset: sector * SECTOR, len: SECTOR }
}

fn disk() -> Hdd {
    let mut config = HddConfig::preset("7200rpm").unwrap();
    (config.queueing, config.write_cache_runs) = (Some(queueing(8, QueueOrder::Fifo)), 4);
    Hdd::new(config).unwrap()
}

/// Requests in a few places that are far apart, so that many overlap.
fn random_request(rng: &mut Rng, stamp: u64) -> Request {
    let (offset, len) = (rng.below(12) * 300 * GIB + rng.below(8) * SECTOR, rng.below(5) * SECTOR);
    let flags = if rng.chance(0.5) { WriteFlags::FUA } else { WriteFlags::NONE };
    match rng.below(40) {
        0 => Request::Flush,
        1 | 2 => Request::Trim { offset, len },
        3..18 => Request::Write { offset, data: Stamp(stamp).payload(offset, len), flags },
        _ => Request::Read { offset, len },
    }
}

#[test]
fn reads_and_flushes_see_what_they_would_without_a_queue() {
    let hostile: Box<dyn QueuePolicy> = Box::new(youngest_first());
    for (policy, seed) in ORDERS.map(policy_for).into_iter().chain([hostile]).zip(0..) {
        let mut queue = Queue::with_policy(disk(), queueing(8, QueueOrder::Fifo), policy);
        let (mut rng, mut now, mut model) = (Rng::new(seed), Time::ZERO, SparseStore::new());
        let (mut expected, mut completions) = (Vec::new(), Vec::new());
        for stamp in 1..=2000 {
            // The last third overloads the disk, and outgrows what the queue looks at.
            now += Span::from_micros(rng.below(if stamp < 1300 { 16_000 } else { 500 }));
            completions.extend(std::iter::from_fn(|| queue.complete(now).unwrap()));
            let request = random_request(&mut rng, stamp);
            let mut data = Payload::zeroes(0);
            match request.clone() {
                Request::Read { offset, len } => data = model.read(offset, len),
                Request::Write { offset, data, .. } => model.write(offset, data),
                Request::Trim { offset, len } => model.write(offset, Payload::zeroes(len)),
                _ => {}
            }
            expected.push((now, request.clone(), data));
            queue.submit(now, request);
        }
        assert!(queue.outstanding() > 300);
        completions.extend(drain(&mut queue));
        assert!(completions.is_sorted_by_key(|completion| completion.done));
        assert!(!completions.is_sorted_by_key(|completion| completion.tag));

        completions.sort_by_key(|completion| completion.tag);
        assert!(completions.iter().map(|completion| completion.tag).eq((0..2000).map(Tag)));
        let (mut changed, mut flush_issued) = (Time::ZERO, Time::ZERO);
        for (found, (submitted, request, data)) in completions.into_iter().zip(expected) {
            assert!(submitted <= found.issued && found.result == Ok(data), "{seed}: {found:?}");
            match request {
                Request::Read { .. } => {}
                Request::Flush => {
                    assert!(found.done >= changed, "{seed}: {found:?}");
                    flush_issued = found.issued;
                }
                _ => {
                    assert!(found.issued >= flush_issued, "{seed}: {found:?}");
                    changed = changed.max(found.done);
                }
            }
        }
    }
}

#[test]
fn a_request_that_the_policy_shuns_is_issued_after_the_longest_wait() {
    let mut settings = queueing(4, QueueOrder::Fifo);
    settings.max_wait = Span::from_micros(20_500);
    let mut queue = Queue::with_policy(serial(settings).into_inner(), settings, youngest_first());
    queue.submit(at(0), read(0));
    for millis in 0..100 {
        queue.submit(at(millis), read(1));
    }
    let shunned = drain(&mut queue).into_iter().find(|completion| completion.tag == Tag(0));
    assert_eq!(shunned.unwrap().issued, Time::ZERO + settings.max_wait);
}

#[test]
fn the_policy_chooses_among_the_oldest_depth_requests() {
    let settings = queueing(3, QueueOrder::Fifo);
    let mut queue = Queue::with_policy(serial(settings).into_inner(), settings, youngest_first());
    for sector in 0..6 {
        queue.submit(at(0), read(sector));
    }
    let order: Vec<u64> = drain(&mut queue).iter().map(|completion| completion.tag.0).collect();
    assert_eq!(order, [2, 3, 4, 5, 1, 0]);
}

#[test]
fn time_passes_only_up_to_the_limit() {
    let mut queue = serial(queueing(8, QueueOrder::Elevator));
    let [first, last] = [1, 9].map(|sector| queue.submit(at(0), read(sector)));
    assert!(queue.complete(at(1)).unwrap().is_none());
    let between = queue.submit(at(1), read(5));
    let found: Vec<_> = drain(&mut queue).iter().map(|c| (c.tag, c.issued, c.done)).collect();
    assert_eq!(found, [(first, at(0), at(1)), (between, at(1), at(2)), (last, at(2), at(3))]);
}

#[test]
fn a_bad_request_fails_alone() {
    let mut queue = Queue::new(disk(), queueing(8, QueueOrder::Elevator));
    for (offset, len) in [(0, SECTOR), (u64::MAX, u64::MAX), (7, SECTOR), (GIB, SECTOR)] {
        queue.submit(at(0), Request::Trim { offset, len });
        queue.submit(Time::MAX, Request::Read { offset, len });
    }
    let mut found = drain(&mut queue);
    found.sort_by_key(|completion| completion.tag);
    let kinds: Vec<_> = found.into_iter().map(|c| c.result.err().map(|e| e.kind())).collect();
    let expected = [None, Some(ErrorKind::OutOfRange), Some(ErrorKind::Misaligned), None];
    assert_eq!(kinds, expected.map(|kind| [kind; 2]).concat());
}

#[test]
fn a_choice_out_of_range_is_an_error_and_loses_nothing() {
    let (settings, mut choices) = (queueing(8, QueueOrder::Fifo), [1, 0].into_iter());
    let policy = Choosing(move |_: &[Candidate]| choices.next().unwrap());
    let mut queue = Queue::with_policy(disk(), settings, policy);
    queue.submit(at(0), read(0));
    assert_eq!(queue.complete(Time::MAX).unwrap_err().setting(), Some("policy"));
    assert_eq!(drain(&mut queue).len(), 1);
}

#[test]
fn without_estimates_each_request_is_issued_as_it_arrives() {
    let (mut device, mut scheduler) = (ram(), Scheduler::new(queueing(1, QueueOrder::Fifo), Fifo));
    assert!(device.info().queueing.is_none());
    for n in 0..300 {
        scheduler.submit(at(n / 100), Command::new(Op::Write, 0, SECTOR, WriteFlags::NONE), n);
    }
    assert!(scheduler.is_full());
    let issued = std::iter::from_fn(|| scheduler.step(&mut device).unwrap());
    assert!(issued.eq((0..300).map(|n| (at(n / 100), n))));
}
