//! The choice among the requests that could start.

mod deadline;
mod elevator;
mod shortest;

use std::fmt::Debug;

use tierstack_core::{Estimate, QueueOrder, Span};

pub use self::deadline::Deadline;
pub use self::elevator::Elevator;
pub use self::shortest::ShortestPositioning;
use crate::Command;

/// A request that could be issued now.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Candidate {
    /// What it asks for, at its address on the top device.
    pub command: Command,
    /// How long ago it was admitted.
    pub waited: Span,
    /// What the device expects of it, with its unit and its address there.
    pub estimate: Estimate,
}

/// Chooses the next request. No choice can break the [queue's invariants](crate#invariants).
///
/// ```
/// use std::num::NonZeroU32;
/// use tierstack_devices::{Ram, RamConfig};
/// use tierstack_queue::core::{MIB, Op, QueueOrder, Queueing, Time, WriteFlags};
/// use tierstack_queue::{Candidate, Queue, QueuePolicy, Queued, Request};
///
/// #[derive(Debug)]
/// struct ReadsFirst;
///
/// impl QueuePolicy for ReadsFirst {
///     fn choose(&mut self, ready: &[Candidate]) -> usize {
///         ready.iter().position(|candidate| candidate.command.op == Op::Read).unwrap_or(0)
///     }
/// }
///
/// // Memory gives no estimates, so `Queued` makes them: one request at a time.
/// let queueing = Queueing::new(NonZeroU32::new(8).unwrap(), QueueOrder::Fifo);
/// let device = Queued::new(Ram::new(RamConfig::new(MIB))?, queueing, Some(NonZeroU32::MIN))?;
/// let mut queue = Queue::with_policy(device, queueing, ReadsFirst);
/// let (data, flags) = (vec![7; 512].into(), WriteFlags::NONE);
/// queue.submit(Time::ZERO, Request::Write { offset: 0, data, flags });
/// let read = queue.submit(Time::ZERO, Request::Read { offset: 4096, len: 512 });
/// assert_eq!(queue.complete(Time::MAX)?.map(|completion| completion.tag), Some(read));
/// # Ok::<(), tierstack_core::Error>(())
/// ```
pub trait QueuePolicy: Debug + Send {
    /// The position in `ready` of the request to issue. There is at least one, the oldest comes
    /// first, and all are for the same [unit](Estimate::unit).
    fn choose(&mut self, ready: &[Candidate]) -> usize;
}

impl<P: QueuePolicy + ?Sized> QueuePolicy for Box<P> {
    fn choose(&mut self, ready: &[Candidate]) -> usize {
        (**self).choose(ready)
    }
}

impl<P: QueuePolicy + ?Sized> QueuePolicy for &mut P {
    fn choose(&mut self, ready: &[Candidate]) -> usize {
        (**self).choose(ready)
    }
}

/// The oldest request first.
#[derive(Debug, Clone, Copy, Default)]
pub struct Fifo;

impl QueuePolicy for Fifo {
    fn choose(&mut self, _: &[Candidate]) -> usize {
        0
    }
}

/// The built-in policy that `order` names.
#[doc(hidden)]
pub fn policy_for(order: QueueOrder) -> Box<dyn QueuePolicy> {
    match order {
        QueueOrder::Elevator => Box::new(Elevator::default()),
        QueueOrder::Deadline { read_expire, write_expire, .. } => {
            Box::new(Deadline::new(read_expire, write_expire))
        }
        QueueOrder::ShortestPositioning { aging, .. } => Box::new(ShortestPositioning::new(aging)),
        _ => Box::new(Fifo),
    }
}
