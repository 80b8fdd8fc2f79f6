//! Submit and complete.

use std::collections::BTreeMap;

use tierstack_core::{BlockDevice, Op, Payload, Queueing, Result, Time, WriteFlags};

use crate::{Command, QueuePolicy, Scheduler, policy_for};

/// One of the four requests of a [`BlockDevice`], with the arguments of its method.
#[derive(Debug, Clone)]
#[non_exhaustive]
#[expect(missing_docs)]
pub enum Request {
    Read { offset: u64, len: u64 },
    Write { offset: u64, data: Payload, flags: WriteFlags },
    Trim { offset: u64, len: u64 },
    Flush,
}

impl Request {
    fn command(&self) -> Command {
        match *self {
            Self::Read { offset, len } => Command::new(Op::Read, offset, len, WriteFlags::NONE),
            Self::Write { offset, ref data, flags } => {
                Command::new(Op::Write, offset, data.len(), flags)
            }
            Self::Trim { offset, len } => Command::new(Op::Trim, offset, len, WriteFlags::NONE),
            Self::Flush => Command::new(Op::Flush, 0, 0, WriteFlags::NONE),
        }
    }

    fn issue(self, device: &mut dyn BlockDevice, now: Time) -> Result<(Payload, Time)> {
        let done = match self {
            Self::Read { offset, len } => return device.read(now, offset, len),
            Self::Write { offset, data, flags } => device.write(now, offset, data, flags),
            Self::Trim { offset, len } => device.trim(now, offset, len),
            Self::Flush => device.flush(now),
        };
        Ok((Payload::zeroes(0), done?))
    }
}

/// How many requests a queue had been given before this one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tag(pub u64);

/// The answer to a request.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Completion {
    /// What [`Queue::submit`] returned for it.
    pub tag: Tag,
    /// When it left the queue for the device.
    pub issued: Time,
    /// When it completed. One that fails does so as it is issued.
    pub done: Time,
    /// The data of a read, which is empty for any other request, or the device's error.
    pub result: Result<Payload>,
}

/// A device with its outstanding requests. The [crate's documentation](crate) has an example.
#[derive(Debug)]
pub struct Queue<D, P = Box<dyn QueuePolicy>> {
    device: D,
    scheduler: Scheduler<(Tag, Request), P>,
    issued: BTreeMap<(Time, Tag), Completion>,
    submitted: u64,
}

impl<D: BlockDevice> Queue<D> {
    /// An empty queue. A device's own wish is in [`DeviceInfo`](tierstack_core::DeviceInfo::queueing).
    pub fn new(device: D, queueing: Queueing) -> Self {
        Self::with_policy(device, queueing, policy_for(queueing.order))
    }
}

impl<D: BlockDevice, P: QueuePolicy> Queue<D, P> {
    /// An empty queue in which `policy` takes the place of the order of `queueing`.
    pub fn with_policy(device: D, queueing: Queueing, policy: P) -> Self {
        let scheduler = Scheduler::new(queueing, policy);
        Self { device, scheduler, issued: BTreeMap::new(), submitted: 0 }
    }

    /// The device.
    pub fn inner(&self) -> &D {
        &self.device
    }

    /// Gives the device back. Requests that have not been issued are dropped.
    pub fn into_inner(self) -> D {
        self.device
    }

    /// The requests whose completion has not been taken.
    pub fn outstanding(&self) -> usize {
        self.scheduler.held() + self.issued.len()
    }

    /// Adds a request that arrives at `now`, or with the last one if that is later.
    pub fn submit(&mut self, now: Time, request: Request) -> Tag {
        let tag = Tag(self.submitted);
        self.submitted += 1;
        self.scheduler.submit(now, request.command(), (tag, request));
        tag
    }

    /// Lets time pass up to the next completion, and gives that, if it comes before `until`. The
    /// caller has nothing to submit before either. With [`Time::MAX`], `None` means an empty queue.
    ///
    /// An error is one of the device's background work or of the policy, and loses no request.
    pub fn complete(&mut self, until: Time) -> Result<Option<Completion>> {
        let is_reached = |time: Time| time < until || until == Time::MAX;
        while let Some(due) = self.scheduler.due().filter(|&due| is_reached(due))
            && self.issued.first_key_value().is_none_or(|(&(done, _), _)| due < done)
        {
            if let Some((issued, (tag, request))) = self.scheduler.step(&mut self.device)? {
                let outcome = request.issue(&mut self.device, issued);
                let done = outcome.as_ref().map_or(issued, |&(_, done)| done);
                let result = outcome.map(|(data, _)| data);
                self.issued.insert((done, tag), Completion { tag, issued, done, result });
            }
        }
        let first = self.issued.first_entry().filter(|first| is_reached(first.get().done));
        Ok(first.map(|first| first.remove()))
    }
}
