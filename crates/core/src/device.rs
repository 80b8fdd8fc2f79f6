//! The block device contract.

use std::fmt;
use std::ops::BitOr;

use crate::{
    DeviceInfo, Error, ErrorKind, Estimate, Extent, Fetch, Metrics, Payload, Result, Time, ZoneId,
    ZonedDevice,
};

/// A device or a layer, addressed in bytes and running in virtual time.
///
/// # Time
///
/// Each call is given the time at which it is issued and returns the time at which it completes,
/// which is never earlier. Independent operations are issued with the same `now`; one that depends
/// on another is issued at that one's completion. So `now` may be earlier than in the call before.
/// Calls take *effect* in call order whatever their times, and a resource that is asked for twice
/// goes to the earlier call. The bytes written never change timing (a compressing store excepted),
/// and the same calls give the same results.
///
/// Time is causal and honest:
///
/// - A returned time is a promise, which no later call makes false. It comes from the devices that
///   do the work, never from their nominal costs.
/// - If B is safe only after A, B is issued no earlier than A's completion, whichever call issues
///   it. Nor does a layer copy data before the time for which it was given that data.
/// - Work that no caller waits for is not issued ahead of its time, where it would hold up requests
///   that come first. Each call starts by catching up on such work.
/// - A bus, a link or a memory serves one transfer at a time, whatever the queue depth.
///
/// # Addresses
///
/// Offsets and lengths are multiples of [`SECTOR`](crate::SECTOR); a layer with larger units does
/// its own read-modify-write. A request that is misaligned, out of range or, for reads and writes,
/// longer than [`MAX_TRANSFER`](crate::MAX_TRANSFER) is an error and changes nothing. An empty
/// request in range succeeds. Never-written and trimmed ranges read as zeroes; a layer in front of
/// a device that already holds data shows that data, unless it lays the device out anew.
///
/// # Durability
///
/// A write or trim is visible at once, and durable when a later [`flush`](Self::flush) completes,
/// or at its own completion with [`WriteFlags::FUA`]. After a power cut each sector holds its last
/// durable value or one written after it: never older data, another address's data or garbage.
/// A layer assumes no more of the device below: unflushed writes survive in any subset, and only a
/// single sector is atomic. A device that promises more or less says so in
/// [`DeviceInfo::durability`].
///
/// The power can go at any instant. What had completed has then happened, what was issued for later
/// has not, and what was in flight is left to chance.
///
/// # Errors
///
/// No input causes a panic. After a failed write or trim each of its sectors holds the old or the
/// new value, and reads keep giving the same one. What a read has shown, a later successful flush
/// makes durable. When a write below fails, a layer keeps the data or refuses further work.
pub trait BlockDevice: Send {
    /// Capacity, preferred I/O size and promises.
    fn info(&self) -> &DeviceInfo;

    /// Reads exactly `len` bytes.
    fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)>;

    /// Writes `data` at `offset`.
    fn write(&mut self, now: Time, offset: u64, data: Payload, flags: WriteFlags) -> Result<Time>;

    /// Makes every write and trim that was called before durable, and whatever a failed one has
    /// left. It completes no earlier than they do.
    fn flush(&mut self, now: Time) -> Result<Time>;

    /// Discards a range, which then reads as zeroes.
    fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time>;

    /// Lets time pass: the caller has nothing more to issue before `until`.
    ///
    /// Background work may start before `until`, but the device must not use the distance to
    /// `until` to decide whether the work will finish: what overruns delays the next request.
    /// Advancing in one step or in many therefore gives the same result. The call's cost does not
    /// grow with the length of a gap in which nothing is left to do.
    ///
    /// A layer does its own background work first and then advances the devices below.
    fn advance(&mut self, until: Time) -> Result<()>;

    /// Handles `event`, then passes it to every device below, whether or not it knows the event.
    fn notify(&mut self, now: Time, event: Event) -> Result<Time>;

    /// Figures for this device and those below it, from the last [`Event::ResetMetrics`] to `now`.
    fn metrics(&self, now: Time) -> Metrics;

    /// When a request that was issued at `now` would be served, if the device can tell. `flags`
    /// are those of a write, and none for any other request.
    ///
    /// This changes nothing and promises nothing. A queue holds the request until its start, which
    /// is not before `now`, and issues one without an estimate at once. If the start is after `now`
    /// the other times may be nominal; asking again for the start gives better ones. Background work
    /// counts as far as it has been [advanced](Self::advance).
    ///
    /// A layer answers for the device that the request would wait for, at that device's address.
    fn estimate(
        &self,
        now: Time,
        op: Op,
        offset: u64,
        len: u64,
        flags: WriteFlags,
    ) -> Option<Estimate> {
        let _ = (now, op, offset, len, flags);
        None
    }

    /// Does background work up to the first instant from `now` on at which a write would not have
    /// to wait for such work, and returns that instant, or `None` if it is not before `until`.
    ///
    /// A write that waits is promised a time, and all that it waits for is then fixed too. A buffer
    /// that calls this first leaves that work open for reads to overtake.
    fn wait_for_room(&mut self, now: Time, until: Time) -> Result<Option<Time>> {
        Ok((now < until).then_some(now))
    }

    /// Puts a newly formatted device into the state that `past` would leave, if it has a quicker
    /// way than the writes themselves, and says when it is ready. `None` has changed nothing.
    fn precondition(&mut self, now: Time, past: PastWrites) -> Result<Option<Time>> {
        let _ = (now, past);
        Ok(None)
    }

    /// Whether the range begins with a hole or with data, and how far that goes.
    ///
    /// This changes nothing and takes no time. The extent is whole sectors, at least one and at most
    /// the range. Data is always a right answer, and the only one for a range that is empty or that
    /// a trim would refuse. A layer that holds data which the device below lacks reports data there.
    fn allocation(&self, offset: u64, len: u64) -> Extent {
        let _ = offset;
        Extent::data(len)
    }

    /// Adds to `found` the reads of real files that a read of the range would make now.
    ///
    /// A server makes many of them at once while the device does other work, and then calls
    /// [`read`](Self::read), which finds the bytes waiting. This changes no result, so a wrong or
    /// incomplete answer costs only time. A layer asks each device below about what it would read
    /// from it.
    fn fetches(&self, offset: u64, len: u64, found: &mut Vec<Box<dyn Fetch>>) {
        let _ = (offset, len, found);
    }

    /// The device with its zone commands, if it has [`DeviceInfo::zoning`].
    fn zoned(&mut self) -> Result<&mut dyn ZonedDevice> {
        Err(Error::new(ErrorKind::NotZoned, self.info().kind, "it has no zones"))
    }
}

/// Writes of zeroes to the first `len` bytes of a device; see [`BlockDevice::precondition`].
///
/// No variant gains a field, which an older device would ignore. It answers `None` to a new variant.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum PastWrites {
    /// Once, in order.
    Fill {
        /// The bytes that are written.
        len: u64,
    },
    /// And then at uniformly random places, until garbage collection has settled.
    Steady {
        /// The bytes that are written.
        len: u64,
        /// Seeds the places.
        seed: u64,
    },
    /// To one zone of a [`ZonedDevice`], whatever the others hold.
    Zone {
        /// The zone.
        zone: ZoneId,
        /// The bytes that it then holds.
        len: u64,
    },
}

/// Something that concerns a whole stack; see [`BlockDevice::notify`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// Mains power is gone. Only a layer with stored energy can act on this.
    PowerFailing,
    /// Move all buffered data to its final place and make it durable there.
    Drain,
    /// Forget clean copies of data that is also below, so that a measurement starts cold.
    DropCaches,
    /// Start counting from zero. Gauges of present state, such as wear, keep their values.
    ResetMetrics,
    /// The host program is going down with the power still on: save what only memory holds.
    HostCrashing,
    /// Whether a battery-backed layer is to absorb flushes from now on.
    DeferSync(bool),
    /// The battery's charge has changed.
    BatteryLevel {
        /// What is left, from 0 to 100.
        percent: u8,
    },
}

/// The four requests of a block device. There will be no others, so a `match` may list them all.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Op {
    /// [`BlockDevice::read`].
    Read,
    /// [`BlockDevice::write`].
    Write,
    /// [`BlockDevice::trim`].
    Trim,
    /// [`BlockDevice::flush`].
    Flush,
}

impl Op {
    /// The name in lower case.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Write => "write",
            Self::Trim => "trim",
            Self::Flush => "flush",
        }
    }
}

impl fmt::Display for Op {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// Forced unit access, and hints that any device may ignore. Combine them with `|`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct WriteFlags(u16);

impl WriteFlags {
    /// An ordinary write.
    pub const NONE: Self = Self(0);
    /// The write is durable when it completes. It says nothing about earlier writes.
    pub const FUA: Self = Self(1);
    /// Hint: this write ends a transaction. It may be an empty write.
    pub const END_OF_TRANSACTION: Self = Self(2);
    /// Hint: this data belongs on the fast tier.
    pub const PREFER_FAST: Self = Self(4);
    /// Hint: this write continues the one before it, and may be served as part of that command.
    pub const CONTINUES: Self = Self(16);
    /// Hint: set space aside for this range now, so that later writes to it cannot run out.
    pub const PROVISION: Self = Self(8);

    /// These flags with a placement handle in place of the one they have.
    ///
    /// As in NVMe's Flexible Data Placement, it is a hint that data with the same handle will die
    /// together, and is best kept apart from other data. A write that names none has handle 0.
    ///
    /// ```
    /// use tierstack_core::WriteFlags;
    ///
    /// let flags = WriteFlags::FUA.with_handle(3);
    /// assert!(flags.contains(WriteFlags::FUA) && flags.without(WriteFlags::FUA).handle() == 3);
    /// ```
    #[must_use]
    pub const fn with_handle(self, handle: u8) -> Self {
        Self(u16::from_le_bytes([self.0 as u8, handle]))
    }

    /// The [placement handle](Self::with_handle).
    pub const fn handle(self) -> u8 {
        self.0.to_le_bytes()[1]
    }

    /// Whether every flag of `other` is set.
    pub const fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }

    /// These flags with those of `other` cleared.
    #[must_use]
    pub const fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl BitOr for WriteFlags {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

macro_rules! forward {
    ($pointer:ty) => {
        #[warn(clippy::missing_trait_methods)]
        impl<D: BlockDevice + ?Sized> BlockDevice for $pointer {
            fn info(&self) -> &DeviceInfo {
                (**self).info()
            }
            fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
                (**self).read(now, offset, len)
            }
            fn write(
                &mut self,
                now: Time,
                offset: u64,
                data: Payload,
                flags: WriteFlags,
            ) -> Result<Time> {
                (**self).write(now, offset, data, flags)
            }
            fn flush(&mut self, now: Time) -> Result<Time> {
                (**self).flush(now)
            }
            fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
                (**self).trim(now, offset, len)
            }
            fn advance(&mut self, until: Time) -> Result<()> {
                (**self).advance(until)
            }
            fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
                (**self).notify(now, event)
            }
            fn metrics(&self, now: Time) -> Metrics {
                (**self).metrics(now)
            }
            fn estimate(
                &self,
                now: Time,
                op: Op,
                offset: u64,
                len: u64,
                flags: WriteFlags,
            ) -> Option<Estimate> {
                (**self).estimate(now, op, offset, len, flags)
            }
            fn wait_for_room(&mut self, now: Time, until: Time) -> Result<Option<Time>> {
                (**self).wait_for_room(now, until)
            }
            fn precondition(&mut self, now: Time, past: PastWrites) -> Result<Option<Time>> {
                (**self).precondition(now, past)
            }
            fn allocation(&self, offset: u64, len: u64) -> Extent {
                (**self).allocation(offset, len)
            }
            fn fetches(&self, offset: u64, len: u64, found: &mut Vec<Box<dyn Fetch>>) {
                (**self).fetches(offset, len, found);
            }
            fn zoned(&mut self) -> Result<&mut dyn ZonedDevice> {
                (**self).zoned()
            }
        }
    };
}

forward!(Box<D>);
forward!(&mut D);
forward!(crate::Loan<D>);
