//! The layer that asks for a queue.

use std::num::NonZeroU32;

use tierstack_core::{BlockDevice, QueueOrder, SECTOR, Time};
use tierstack_queue::{Queue, Queued, Request};
use tierstack_testkit::{Rig, Witness, assert_conforms};

use crate::{at, drain, queueing, ram};

#[test]
fn it_conforms_and_forwards() {
    let settings = queueing(8, QueueOrder::Elevator);
    assert_conforms(|rig: &mut Rig| {
        let below = rig.device("ram", || Ok(ram()))?;
        Ok((Queued::new(below, settings, NonZeroU32::new(2))?, rig.now()))
    });
    let mut layer = Queued::new(Witness::default(), settings, None).unwrap();
    assert_eq!(Witness::swallowed_by(&mut layer), [""; 0]);
    assert_eq!(layer.info().queueing, Some(settings));
}

#[test]
fn it_keeps_so_many_in_flight_and_warns_if_it_has_no_estimates() {
    for (in_flight, issued, warnings) in [(2, [0, 0, 1, 1, 2], 0), (0, [0; 5], 1)] {
        let settings = queueing(8, QueueOrder::Fifo);
        let layer = Queued::new(ram(), settings, NonZeroU32::new(in_flight)).unwrap();
        let mut queue = Queue::new(layer, settings);
        for _ in issued {
            queue.submit(Time::ZERO, Request::Read { offset: 0, len: SECTOR });
        }
        assert!(drain(&mut queue).iter().map(|completion| completion.issued).eq(issued.map(at)));
        assert_eq!(queue.inner().metrics(at(9)).warnings().len(), warnings);
    }
}

#[test]
fn impossible_settings_are_refused_by_name() {
    let aged = |aging| queueing(1, QueueOrder::shortest_positioning(aging));
    let deep = queueing(4097, QueueOrder::Fifo);
    for (settings, name) in [(deep, "depth"), (aged(-1.0), "aging"), (aged(f64::NAN), "aging")] {
        assert_eq!(Queued::new(ram(), settings, None).unwrap_err().setting(), Some(name));
    }
}
