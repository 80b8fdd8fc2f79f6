//! The superblock of a layer that keeps its metadata on a block device.

use tierstack_core::{BlockDevice, Error, ErrorKind, Payload, Result, SECTOR, Time, WriteFlags};

use crate::{RecordError, RecordFormat, Rng};

/// Where the two copies are. Each is one sector, so it cannot tear.
const COPIES: [u64; 2] = [0, 2048];

/// Formats and opens an instance: two copies of one record in a device's first 4 KiB.
///
/// The record's body is the layer's settings, as little-endian `u64`s. Opening with other values
/// is refused, so list everything that the layout depends on, and the partner device's capacity.
#[derive(Debug, Clone)]
pub struct Superblock {
    kind: &'static str,
    format: RecordFormat,
    settings: Vec<(&'static str, u64)>,
}

impl Superblock {
    /// The bytes at the start of the device that belong to the superblock.
    pub const SIZE: u64 = 4096;

    /// The superblock of a layer of this `kind`, with up to 60 named settings.
    pub fn new(kind: &'static str, format: RecordFormat, settings: &[(&'static str, u64)]) -> Self {
        Self { kind, format, settings: settings.to_vec() }
    }

    /// Starts a new instance in the first `len` bytes of `device`, all else of which then reads as
    /// zeroes. Returns its id, and when it is durable.
    ///
    /// The old superblock goes first and the new one comes last, so after a cut the device holds
    /// the old instance whole, none, or the new one.
    pub fn format(
        &self,
        device: &mut impl BlockDevice,
        len: u64,
        now: Time,
    ) -> Result<(u64, Time)> {
        self.format_with(device, len, now, |_, _, now| Ok(now))
    }

    /// As [`format`](Self::format), for an instance that starts with more than zeroes. Before the
    /// superblock is written, `lay_out` is given the device, the new id and the time. It writes the
    /// rest, and says when that is durable.
    ///
    /// ```
    /// use tierstack_core::{BlockDevice, MIB, Time, WriteFlags};
    /// use tierstack_devices::{Ram, RamConfig};
    /// use tierstack_support::{RecordFormat, Superblock};
    ///
    /// let superblock = Superblock::new("example", RecordFormat::new(*b"EXAMPLE1", 1), &[]);
    /// let mut disk = Ram::new(RamConfig::new(MIB))?;
    /// let (id, now) = superblock.format_with(&mut disk, MIB, Time::ZERO, |disk, id, now| {
    ///     disk.write(now, Superblock::SIZE, id.to_le_bytes().repeat(64).into(), WriteFlags::FUA)
    /// })?;
    /// assert_eq!(superblock.open(&mut disk, now)?.0, id);
    /// # Ok::<(), tierstack_core::Error>(())
    /// ```
    pub fn format_with<D: BlockDevice>(
        &self,
        device: &mut D,
        len: u64,
        now: Time,
        lay_out: impl FnOnce(&mut D, u64, Time) -> Result<Time>,
    ) -> Result<(u64, Time)> {
        let (old, mut now) = device.read(now, 0, Self::SIZE)?;
        let old = crc32c::crc32c(&old.into_bytes());
        let instance = Rng::stream(now.as_nanos(), old.into()).next_u64();
        for len in [Self::SIZE, len] {
            now = device.trim(now, 0, len)?;
            now = device.flush(now)?;
        }
        let now = lay_out(device, instance, now)?;
        Ok((instance, self.write(device, instance, &COPIES, now)?))
    }

    /// Checks the stored settings, and returns the instance id and when it is known.
    /// A copy that is damaged or missing is written again from the other.
    pub fn open(&self, device: &mut impl BlockDevice, now: Time) -> Result<(u64, Time)> {
        let (area, now) = device.read(now, 0, Self::SIZE)?;
        let area = area.into_bytes();
        let (mut instance, mut failure, mut stale) = (None, RecordError::Absent, Vec::new());
        for offset in COPIES {
            match self.format.decode(&area[offset as usize..][..SECTOR as usize]) {
                Ok(record) => instance = Some(self.check(record.body).map(|()| record.instance)?),
                Err(newer @ RecordError::Newer(_)) => {
                    return Err(newer.about(self.kind, "the superblock"));
                }
                Err(error) => {
                    failure = if error == RecordError::Absent { failure } else { error };
                    stale.push(offset);
                }
            }
        }
        let instance = instance.ok_or_else(|| failure.about(self.kind, "the superblock"))?;
        Ok((
            instance,
            if stale.is_empty() { now } else { self.write(device, instance, &stale, now)? },
        ))
    }

    fn check(&self, body: &[u8]) -> Result<()> {
        let mut stored = body.as_chunks().0.iter().map(|bytes| u64::from_le_bytes(*bytes));
        self.settings.iter().try_for_each(|&(name, given)| match stored.next() {
            Some(found) if found == given => Ok(()),
            Some(found) => {
                let cause = format!("{name} was {found} at formatting, but is {given} now");
                Err(Error::new(ErrorKind::Mismatch, self.kind, cause))
            }
            None => Err(RecordError::Damaged.about(self.kind, "the superblock")),
        })
    }

    fn write(
        &self,
        device: &mut impl BlockDevice,
        instance: u64,
        copies: &[u64],
        mut now: Time,
    ) -> Result<Time> {
        let body: Vec<u8> =
            self.settings.iter().flat_map(|(_, value)| value.to_le_bytes()).collect();
        let sector = Payload::zeroes(SECTOR).patched(0, self.format.encode(instance, &body).into());
        for &offset in copies {
            now = device.write(now, offset, sector.clone(), WriteFlags::NONE)?;
        }
        device.flush(now)
    }
}
