//! The queue on modelled disks, and on devices whose answers can be worked out by hand.

mod invariants;
mod layer;
mod policies;

use std::num::NonZeroU32;

use tierstack_core::{BlockDevice, QueueOrder, Queueing, Span, Time};
use tierstack_devices::{Ram, RamConfig};
use tierstack_queue::{Completion, Deadline, Queue, QueuePolicy, Queued};

const ORDERS: [QueueOrder; 5] = [
    QueueOrder::Fifo,
    QueueOrder::Elevator,
    QueueOrder::deadline(Deadline::READ_EXPIRE, Deadline::WRITE_EXPIRE),
    QueueOrder::shortest_positioning(0.0),
    QueueOrder::shortest_positioning(1.0),
];

fn queueing(depth: u32, order: QueueOrder) -> Queueing {
    Queueing::new(NonZeroU32::new(depth).unwrap(), order)
}

fn at(millis: u64) -> Time {
    Time::ZERO + Span::from_millis(millis)
}

fn ram() -> Ram {
    let mut config = RamConfig::new(1 << 20);
    config.latency = Span::from_millis(1);
    Ram::new(config).unwrap()
}

/// A queue on a device that takes one request at a time, and a millisecond for it.
fn serial(queueing: Queueing) -> Queue<Queued<Ram>> {
    Queue::new(Queued::new(ram(), queueing, Some(NonZeroU32::MIN)).unwrap(), queueing)
}

fn drain(queue: &mut Queue<impl BlockDevice, impl QueuePolicy>) -> Vec<Completion> {
    std::iter::from_fn(|| queue.complete(Time::MAX).unwrap()).collect()
}
