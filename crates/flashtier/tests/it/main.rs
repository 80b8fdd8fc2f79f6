//! Both architectures against the contract, power cuts and their own promises.

mod behaviour;
mod crashes;

use tierstack_core::{Result, Span};
use tierstack_devices::{Ram, RamConfig};
use tierstack_flashtier::ExtendedDiskConfig;

fn ram(size: u64, latency_us: u64) -> Result<Ram> {
    let mut config = RamConfig::new(size);
    config.latency = Span::from_micros(latency_us);
    Ram::new(config)
}

fn extents(extent_size: u64, demote_after: Option<Span>) -> ExtendedDiskConfig {
    let mut config = ExtendedDiskConfig::default();
    (config.extent_size, config.demote_after) = (extent_size, demote_after);
    config
}
