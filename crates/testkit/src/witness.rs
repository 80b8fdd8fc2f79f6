//! Whether a wrapper passes on the methods that it need not implement.

use std::fs::File;
use std::num::NonZeroU32;
use std::ops::Range;

use tierstack_core::{
    BlockDevice, DeviceInfo, Error, ErrorKind, Estimate, Event, Extent, Fetch, MIB, Metrics, Op,
    PastWrites, Payload, QueueOrder, Queueing, Result, Span, Time, WriteFlags, ZonedDevice,
};
use tierstack_support::SparseStore;

/// A device of 1 MiB whose provided methods give answers that no default gives.
///
/// A wrapper that forgets one of them compiles, and answers with the default in silence.
///
/// ```
/// use tierstack_testkit::Witness;
/// use tierstack_testkit::core::Metered;
///
/// let mut wrapper = Metered::new("disk", Witness::default());
/// assert!(Witness::swallowed_by(&mut wrapper).is_empty());
/// ```
#[derive(Debug)]
pub struct Witness {
    info: DeviceInfo,
    store: SparseStore,
}

impl Default for Witness {
    fn default() -> Self {
        let mut info = DeviceInfo::new("witness", MIB);
        info.queueing = Some(Queueing::new(NonZeroU32::MIN, QueueOrder::Fifo));
        Self { info, store: SparseStore::new() }
    }
}

impl Witness {
    /// The provided methods for which `wrapper`, which rests on a witness, does not give the
    /// witness's answer, and `queueing` if it asks for no queue.
    pub fn swallowed_by(wrapper: &mut dyn BlockDevice) -> Vec<&'static str> {
        let (mut bare, now, until) = (Self::default(), Time::from_nanos(5), Time::from_nanos(99));
        let estimate =
            |device: &dyn BlockDevice| device.estimate(now, Op::Write, 512, 1024, WriteFlags::FUA);
        let fetches = |device: &dyn BlockDevice| {
            let mut found = Vec::new();
            device.fetches(512, 1024, &mut found);
            Vec::from_iter(found.iter().map(|fetch| fetch.range()))
        };
        let past = PastWrites::Fill { len: 4096 };
        let answers = [
            ("queueing", wrapper.info().queueing.is_some()),
            ("estimate", estimate(wrapper) == estimate(&bare)),
            ("allocation", wrapper.allocation(512, 1024) == bare.allocation(512, 1024)),
            ("fetches", fetches(wrapper) == fetches(&bare)),
            ("wait_for_room", wrapper.wait_for_room(now, until) == bare.wait_for_room(now, until)),
            ("precondition", wrapper.precondition(now, past) == bare.precondition(now, past)),
        ];
        answers.into_iter().filter(|(_, agrees)| !agrees).map(|(name, _)| name).collect()
    }
}

#[warn(clippy::missing_trait_methods)]
impl BlockDevice for Witness {
    fn info(&self) -> &DeviceInfo {
        &self.info
    }

    fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
        self.info.check(Op::Read, offset, len).map(|()| (self.store.read(offset, len), now))
    }

    fn write(&mut self, now: Time, offset: u64, data: Payload, _: WriteFlags) -> Result<Time> {
        self.info.check(Op::Write, offset, data.len())?;
        self.store.write(offset, data);
        Ok(now)
    }

    fn flush(&mut self, now: Time) -> Result<Time> {
        Ok(now)
    }

    fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        self.info.check(Op::Trim, offset, len)?;
        self.write(now, offset, Payload::zeroes(len), WriteFlags::NONE)
    }

    fn advance(&mut self, _: Time) -> Result<()> {
        Ok(())
    }

    fn notify(&mut self, now: Time, _: Event) -> Result<Time> {
        Ok(now)
    }

    fn metrics(&self, _: Time) -> Metrics {
        Metrics::new(self.info.kind)
    }

    fn estimate(
        &self,
        now: Time,
        op: Op,
        offset: u64,
        len: u64,
        flags: WriteFlags,
    ) -> Option<Estimate> {
        let kind = op as u64 + 4 * u64::from(flags.contains(WriteFlags::FUA));
        let positioned = now + Span::from_nanos(kind);
        Some(Estimate::new(now, positioned + Span::from_nanos(len)).reaching(offset, positioned))
    }

    fn allocation(&self, offset: u64, len: u64) -> Extent {
        self.store.allocation(&self.info, offset, len)
    }

    fn fetches(&self, offset: u64, len: u64, found: &mut Vec<Box<dyn Fetch>>) {
        if let (Ok(()), Ok(file)) =
            (self.info.check(Op::Read, offset, len), File::open("/dev/null"))
        {
            found.push(Box::new(EmptyFetch(file, offset..offset + len)));
        }
    }

    fn wait_for_room(&mut self, now: Time, until: Time) -> Result<Option<Time>> {
        Ok((now < until).then(|| until - Span::from_nanos(1)))
    }

    fn zoned(&mut self) -> Result<&mut dyn ZonedDevice> {
        Err(Error::new(ErrorKind::NotZoned, self.info().kind, "it has no zones"))
    }

    fn precondition(&mut self, now: Time, _: PastWrites) -> Result<Option<Time>> {
        Ok(Some(now + Span::from_nanos(1)))
    }
}

struct EmptyFetch(File, Range<u64>);

impl Fetch for EmptyFetch {
    fn file(&self) -> &File {
        &self.0
    }

    fn range(&self) -> Range<u64> {
        self.1.clone()
    }

    fn deliver(&mut self, _: Payload, _: Span) {}
}
