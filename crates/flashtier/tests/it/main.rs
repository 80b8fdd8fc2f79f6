//! Both architectures against the contract, power cuts and their own promises.

mod behaviour;
mod crashes;
mod exclusive;
mod exclusive_damage;
mod modes;
mod policies;
mod sweeps;

use tierstack_core::{BlockDevice, Event, GIB, KIB, MIB, Metered, Result, Span, Time, WriteFlags};
use tierstack_devices::{Ram, RamConfig};
use tierstack_flashtier::{
    BufferPool, BufferPoolConfig, Caching, ExtendedDisk, ExtendedDiskConfig,
};
use tierstack_support::Stamp;
use tierstack_testkit::Rig;

const PAGE: u64 = 4 * KIB;
const DISK_LATENCY: Span = Span::from_millis(10);

/// Devices and subjects are boxed, so that each layer and the test kit are compiled only once.
type Dyn = Box<dyn BlockDevice>;
type Subject = Box<dyn Fn(&mut Rig) -> Result<(Dyn, Time)>>;

fn boxed(device: impl BlockDevice + 'static) -> Dyn {
    Box::new(device)
}

/// A flash and a disk of these sizes, whose power the `rig` can cut.
fn rigged(rig: &mut Rig, flash: u64, disk: u64) -> Result<(Dyn, Dyn)> {
    let fast = boxed(rig.device("flash", || ram(flash, 100))?);
    Ok((fast, boxed(rig.device("disk", || ram(disk, 5000))?)))
}

fn media() -> (Dyn, Dyn) {
    let flash = boxed(Metered::new("flash", ram(4 * MIB, 100).unwrap()));
    (flash, boxed(Metered::new("disk", ram(GIB, 10_000).unwrap())))
}

fn extended(config: ExtendedDiskConfig) -> (ExtendedDisk<Dyn, Dyn>, Time) {
    extended_on(media(), config)
}

fn extended_on(
    (fast, slow): (Dyn, Dyn),
    config: ExtendedDiskConfig,
) -> (ExtendedDisk<Dyn, Dyn>, Time) {
    ExtendedDisk::format(fast, slow, config, Time::ZERO).unwrap()
}

fn put(device: &mut impl BlockDevice, now: Time, offset: u64, len: u64) -> Time {
    device.write(now, offset, Stamp(1).payload(offset, len), WriteFlags::NONE).unwrap()
}

fn count(device: &impl BlockDevice, name: &str, key: &str) -> u64 {
    device.metrics(Time::MAX).device(name).unwrap().count(key).unwrap()
}

fn ram(size: u64, latency_us: u64) -> Result<Dyn> {
    let mut config = RamConfig::new(size);
    config.latency = Span::from_micros(latency_us);
    Ram::new(config).map(boxed)
}

fn extents(extent_size: u64, demote_after: Option<Span>) -> ExtendedDiskConfig {
    let mut config = ExtendedDiskConfig::default();
    (config.extent_size, config.demote_after) = (extent_size, demote_after);
    config
}

fn caching(change: impl FnOnce(&mut Caching)) -> Caching {
    let mut caching = Caching::default();
    change(&mut caching);
    caching
}

/// An extended disk that fetches single pages.
fn paged(caching: &Caching) -> ExtendedDiskConfig {
    let mut config = ExtendedDiskConfig::default();
    (config.fetch_extents, config.caching) = (false, caching.clone());
    config
}

fn pool_on((fast, slow): (Dyn, Dyn), caching: &Caching) -> BufferPool<Dyn, Dyn> {
    let mut config = BufferPoolConfig::default();
    config.caching = caching.clone();
    BufferPool::new(fast, slow, config).unwrap()
}

/// Both layers on new `media`, each with the time at which it is ready.
fn both(media: impl Fn() -> (Dyn, Dyn), caching: &Caching) -> [(Dyn, Time); 2] {
    let (tier, now) = extended_on(media(), paged(caching));
    let mut layers = [(boxed(pool_on(media(), caching)), now), (boxed(tier), now)];
    for (layer, _) in &mut layers {
        layer.notify(now, Event::ResetMetrics).unwrap();
    }
    layers
}

/// A figure of the layer itself.
fn own(layer: &impl BlockDevice, key: &str) -> u64 {
    layer.metrics(Time::MAX).count(key).unwrap()
}
