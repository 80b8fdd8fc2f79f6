//! Media that outlive a stack, on one power supply.

mod block;
mod damage;
mod fate;
mod flash_record;
mod history;
mod nand;
mod nand_medium;
mod pace;
mod power;
mod tickets;

use std::fmt;
use std::sync::Arc;

use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};
use tierstack_core::{BlockDevice, Error, ErrorKind, NandDevice, Payload, Result, Span, Time};
use tierstack_support::Rng;

use block::BlockMedium;
pub use block::FaultyDevice;
pub(crate) use fate::Fate;
pub(crate) use history::{CutPoint, History, Operation};
pub use nand::FaultyNand;
use nand_medium::NandMedium;
pub(crate) use pace::Pace;
use power::Mains;
pub(crate) use power::{Fault, Trigger};

/// How long the power stays off.
const OUTAGE: Span = Span::from_secs(1);

/// Assembles the stack under test on the media of a [`Rig`], and says when it is ready.
///
/// Any `Fn(&mut Rig) -> Result<(impl BlockDevice, Time)>` is a subject. It must keep no state of
/// its own, since only the media are meant to survive a cut.
pub trait Subject: Fn(&mut Rig) -> Result<(Self::Device, Time)> {
    /// The top of the stack.
    type Device: BlockDevice;
}

impl<D: BlockDevice, F: Fn(&mut Rig) -> Result<(D, Time)>> Subject for F {
    type Device = D;
}

/// A subject of any type. Each test turns its subject into one at once, and so is compiled once,
/// here, and not again for every closure in a user's tests.
pub(crate) type AnySubject<'s, 'a> =
    &'s dyn Fn(&mut Rig) -> Result<(Box<dyn BlockDevice + 'a>, Time)>;

/// What an [`AnySubject`] refers to.
pub(crate) fn boxed<'a>(
    subject: impl Subject + 'a,
) -> impl Fn(&mut Rig) -> Result<(Box<dyn BlockDevice + 'a>, Time)> {
    move |rig| subject(rig).map(|(device, ready)| (Box::new(device) as _, ready))
}

/// The subject that is just one medium: `assert_conforms(medium(|| MyDisk::new()))`.
pub fn medium<D: BlockDevice + 'static>(make: impl Fn() -> Result<D>) -> impl Subject {
    move |rig: &mut Rig| Ok((rig.device("medium", &make)?, rig.now()))
}

/// What the rig does to either kind of medium.
trait Medium: Send {
    /// Undoes what was issued for after `moment` and settles what was in doubt then, working from
    /// `now` on.
    fn lose_power(&mut self, moment: Time, now: Time, fate: &mut Fate) -> Result<Time>;
    /// Flips bits in some metadata and says where, if there is any.
    fn damage(&mut self, now: Time, rng: &mut Rng) -> Result<Option<String>>;
    /// Undoes the damage, unless it has been overwritten.
    fn repair(&mut self, now: Time) -> Result<()>;
    fn durable_sector(&self, sector: u64) -> Option<Payload>;
    /// The offsets at which a block medium holds, or is being given, the bytes of `sector`.
    fn places_of(&self, sector: &Payload) -> Vec<u64>;
    /// How many events have reached it.
    fn events(&self) -> u64;
}

/// Owns the media of a stack, and injects faults into them.
///
/// The kit's tests drive a rig for you. Drive one yourself to crash-test a program on a stack:
///
/// ```
/// use tierstack_core::{BlockDevice, MIB};
/// use tierstack_devices::{Ram, RamConfig};
/// use tierstack_testkit::{ByteDevice, Rig};
///
/// let mut rig = Rig::new();
/// let boot = |rig: &mut Rig| rig.device("disk", || Ram::new(RamConfig::new(MIB)));
/// let mut file = ByteDevice::new(boot(&mut rig)?, rig.now());
/// file.write_at(0, b"kept")?;
/// file.sync()?;
/// rig.cut_after(0);
/// assert!(file.write_at(4096, b"in doubt").is_err());
///
/// rig.power_cycle(file.now(), 7)?;
/// let mut bytes = [0; 4];
/// ByteDevice::new(boot(&mut rig)?, rig.now()).read_at(0, &mut bytes)?;
/// assert_eq!(&bytes, b"kept");
/// # Ok::<(), tierstack_core::Error>(())
/// ```
#[derive(Default)]
pub struct Rig {
    power: Arc<Mutex<Mains>>,
    devices: Vec<(String, Arc<Mutex<BlockMedium>>)>,
    nands: Vec<(String, Arc<Mutex<NandMedium>>)>,
    recovering: bool,
    now: Time,
}

/// The medium called `name`, and its place among its kind.
fn find_or_make<M>(
    media: &mut Vec<(String, Arc<Mutex<M>>)>,
    name: &str,
    make: impl FnOnce() -> Result<M>,
) -> Result<(u64, Arc<Mutex<M>>)> {
    let place = media.iter().position(|(existing, _)| existing == name).unwrap_or(media.len());
    if place == media.len() {
        media.push((name.to_owned(), Arc::new(Mutex::new(make()?))));
    }
    Ok((place as u64, media[place].1.clone()))
}

impl Rig {
    /// A rig without media, about to format.
    pub fn new() -> Self {
        Self::default()
    }

    /// The block medium called `name`. `make` is called the first time only, and must give a
    /// device that reads as zeroes.
    pub fn device<D: BlockDevice + 'static>(
        &mut self,
        name: &str,
        make: impl FnOnce() -> Result<D>,
    ) -> Result<FaultyDevice> {
        let (number, medium) =
            find_or_make(&mut self.devices, name, || Ok(BlockMedium::new(Box::new(make()?))))?;
        Ok(FaultyDevice::new(number, medium, self.power.clone()))
    }

    /// The raw flash called `name`. `make` is called the first time only.
    pub fn nand<N: NandDevice + 'static>(
        &mut self,
        name: &str,
        make: impl FnOnce() -> Result<N>,
    ) -> Result<FaultyNand> {
        let (number, medium) =
            find_or_make(&mut self.nands, name, || Ok(NandMedium::new(Box::new(make()?))))?;
        Ok(FaultyNand::new(number, medium, self.power.clone()))
    }

    /// Whether a subject is to format its layers; otherwise it opens them.
    pub fn is_formatting(&self) -> bool {
        !self.recovering
    }

    /// When the power last came on.
    pub fn now(&self) -> Time {
        self.now
    }

    /// Lets `operations` media operations pass and cuts the power in the next. From then on every
    /// operation fails with `ErrorKind::PowerCut`.
    pub fn cut_after(&mut self, operations: u64) {
        self.arm(Some(Trigger { fault: Fault::Cut, after: operations, phase: None }));
    }

    /// Lets `operations` media operations pass and fails the next with `ErrorKind::Io`. If that is a
    /// change, it may happen all the same, wholly or in half.
    pub fn fail_after(&mut self, operations: u64) {
        self.arm(Some(Trigger { fault: Fault::IoError, after: operations, phase: None }));
    }

    /// The phase in which the power failed, if it has since it last came on.
    pub fn cut_phase(&self) -> Option<&'static str> {
        self.power.lock().failed_in
    }

    /// Media operations so far.
    pub fn operations(&self) -> u64 {
        self.power.lock().operations
    }

    /// Cuts the power at `now` unless it is off already, lets `seed` decide what was in doubt, and
    /// turns it on again for recovery. Drop the old stack first. Returns the moment of the cut,
    /// which is later than `now` if anything was issued for later.
    pub fn power_cycle(&mut self, now: Time, seed: u64) -> Result<Time> {
        let moment = self.history().latest_issue().max(now);
        self.power_cycle_at(moment, seed)
    }

    /// As [`power_cycle`](Self::power_cycle), with the cut at `moment` even if that is in the past:
    /// what was issued for after it has then not happened. The rig can undo the last 2,048 changes
    /// of each medium, back to when the power came on. A cut before that is moved up, and the
    /// moment that it gets is returned.
    ///
    /// ```
    /// use tierstack_devices::{Ram, RamConfig};
    /// use tierstack_testkit::Rig;
    /// use tierstack_testkit::core::{BlockDevice, MIB, Payload, Time, WriteFlags};
    ///
    /// let (mut rig, at) = (Rig::new(), Time::from_nanos);
    /// let boot = |rig: &mut Rig| rig.device("disk", || Ram::new(RamConfig::new(MIB)));
    /// let mut disk = boot(&mut rig)?;
    /// disk.write(at(900), 0, Payload::from(vec![9; 512]), WriteFlags::FUA)?;
    /// disk.write(at(100), 512, Payload::from(vec![1; 512]), WriteFlags::FUA)?;
    ///
    /// rig.power_cycle_at(at(500), 7)?;
    /// let bytes = boot(&mut rig)?.read(rig.now(), 0, 1024)?.0.into_bytes();
    /// assert_eq!((bytes[0], bytes[512]), (0, 1));
    /// # Ok::<(), tierstack_core::Error>(())
    /// ```
    pub fn power_cycle_at(&mut self, moment: Time, seed: u64) -> Result<Time> {
        self.power_cycle_with(moment, &mut Fate::random(seed))
    }

    /// Flips a few bits in metadata that `seed` picks and says where, if the media hold any.
    /// Call it after a power cycle, before the stack is opened.
    pub fn damage_metadata(&mut self, seed: u64) -> Result<Option<String>> {
        let (mut rng, count) = (Rng::new(seed), self.media().count());
        let first = rng.below(count as u64) as usize;
        for (name, medium) in self.media().chain(self.media()).skip(first).take(count) {
            if let Some(place) = medium.lock().damage(self.now, &mut rng)? {
                return Ok(Some(format!("{place} of `{name}`")));
            }
        }
        Ok(None)
    }

    /// Undoes [`damage_metadata`](Self::damage_metadata) where nothing has overwritten it. Call it
    /// after a power cycle.
    pub fn repair_metadata(&mut self) -> Result<()> {
        self.media().try_for_each(|(_, medium)| medium.lock().repair(self.now))
    }

    /// Makes the next stack format the media as they are. Call it after a power cycle.
    pub fn format_again(&mut self) {
        self.recovering = false;
    }

    fn media(&self) -> impl Iterator<Item = (&str, &Mutex<dyn Medium>)> {
        let devices = self.devices.iter().map(|(name, m)| (&**name, &**m as &Mutex<dyn Medium>));
        devices.chain(self.nands.iter().map(|(name, m)| (&**name, &**m as &Mutex<dyn Medium>)))
    }

    pub(crate) fn power_cycle_with(&mut self, moment: Time, fate: &mut Fate) -> Result<Time> {
        let mut power = self.power.lock();
        let moment = power.history.horizon().max(moment);
        let quiet = power.history.latest_completion().max(power.history.latest_issue()).max(moment);
        let mut done = quiet;
        for (_, medium) in self.media() {
            done = done.max(medium.lock().lose_power(moment, quiet, fate)?);
        }
        (power.off, power.failed_in, power.trigger) = (false, None, None);
        (self.now, self.recovering) = (done + OUTAGE, true);
        power.history.restart(self.now);
        Ok(moment)
    }

    pub(crate) fn history(&self) -> MappedMutexGuard<'_, History> {
        MutexGuard::map(self.power.lock(), |power| &mut power.history)
    }

    /// Changes the media's timing, and gives back what it was.
    pub(crate) fn set_pace(&mut self, pace: Pace) -> Pace {
        std::mem::replace(&mut self.power.lock().pace, pace)
    }

    pub(crate) fn arm(&mut self, trigger: Option<Trigger>) {
        self.power.lock().trigger = trigger;
    }

    pub(crate) fn is_armed(&self) -> bool {
        self.power.lock().trigger.is_some()
    }

    /// Cuts the power now, so that a stack can do nothing more when it is dropped.
    pub(crate) fn switch_off(&mut self) {
        self.power.lock().off = true;
    }

    /// Throws the media away, so that the next stack makes new ones.
    pub(crate) fn discard_media(&mut self) {
        self.devices.clear();
        self.nands.clear();
    }

    pub(crate) fn is_off(&self) -> bool {
        self.power.lock().off
    }

    /// Starts the count by which a call that never ends is caught.
    pub(crate) fn begin_call(&mut self) {
        let mut power = self.power.lock();
        power.call_start = Some(power.operations);
    }

    pub(crate) fn io_errors(&self) -> u64 {
        self.power.lock().io_errors
    }

    /// Whether `error` is the end of life of flash that really has lost blocks.
    pub(crate) fn explains_as_wear(&self, error: &Error) -> bool {
        self.power.lock().flash_failed
            && matches!(error.kind(), ErrorKind::ReadOnly | ErrorKind::Config)
    }

    /// Every phase that has issued a media operation.
    pub(crate) fn phases(&self) -> Vec<&'static str> {
        self.power.lock().phases.clone()
    }

    /// What the block media durably hold at `sector`.
    pub(crate) fn durable_sectors(&self, sector: u64) -> impl Iterator<Item = Payload> {
        self.media().filter_map(move |(_, medium)| medium.lock().durable_sector(sector))
    }

    /// Where the block media hold the bytes of `sector`: the medium's number and the offset.
    pub(crate) fn places_of(&self, sector: &Payload) -> Vec<(usize, u64)> {
        let offsets = self.media().map(|(_, medium)| medium.lock().places_of(sector)).enumerate();
        offsets.flat_map(|(n, offsets)| offsets.into_iter().map(move |at| (n, at))).collect()
    }

    /// Each medium's name, and how many events have reached it.
    pub(crate) fn events(&self) -> Vec<(String, u64)> {
        self.media().map(|(name, medium)| (name.to_owned(), medium.lock().events())).collect()
    }
}

impl fmt::Debug for Rig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let media: Vec<&str> = self.media().map(|(name, _)| name).collect();
        f.debug_struct("Rig").field("media", &media).field("now", &self.now).finish_non_exhaustive()
    }
}
