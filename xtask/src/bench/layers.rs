//! Each layer's hot path: random 4 KiB requests with real bytes, half of them writes.

use std::path::Path;

use anyhow::Result;
use tierstack_core::{BlockDevice, MIB, Payload, Time, WriteFlags};
use tierstack_stack::{Blueprint, DynDevice, Registry, StackFile};
use tierstack_support::Rng;

const PAGE: u64 = 4096;
/// Twice the size of the buffers, so that each layer also cleans, evicts or migrates; and half.
pub(crate) const WORKING_SETS: [u64; 2] = [32 * MIB, 8 * MIB];

const SLOW: &str = "device.slow = { kind = 'ram', size = '64MiB' }";
const PAIR: &str = "device.fast = { kind = 'ram', size = '16MiB' }
                    device.slow = { kind = 'ram', size = '64MiB', latency = '1us' }";
const FLASH: &str = "device.nand = { kind = 'nand', blocks_per_plane = 256, pages_per_block = 64, page_size = '4KiB' }";

/// The kind with any setting that is not its default, its other keys, and the devices below it.
const STACKS: [(&str, &str, &str); 8] = [
    ("ram", "size = '64MiB'", ""),
    ("ftl", "on = 'nand'", FLASH),
    ("write-log", "fast = 'fast', slow = 'slow'", PAIR),
    ("dirty-cache", "on = 'slow', capacity = '16MiB'", SLOW),
    ("hot-tier", "fast = 'fast', slow = 'slow'", PAIR),
    ("buffer-pool", "fast = 'fast', slow = 'slow'", PAIR),
    ("extended-disk", "fast = 'fast', slow = 'slow'", PAIR),
    ("extended-disk, fetch_extents = false", "fast = 'fast', slow = 'slow'", PAIR),
];

pub(crate) struct Loaded {
    pub(crate) kind: &'static str,
    device: DynDevice,
    pages: u64,
    now: Time,
    rng: Rng,
    data: Payload,
}

impl Loaded {
    pub(crate) fn request(&mut self) -> tierstack_core::Result<()> {
        let offset = self.rng.below(self.pages) * PAGE;
        self.device.advance(self.now)?;
        self.now = if self.rng.chance(0.5) {
            self.device.write(self.now, offset, self.data.clone(), WriteFlags::NONE)?
        } else {
            std::hint::black_box(self.device.read(self.now, offset, PAGE)?).1
        };
        Ok(())
    }
}

/// Every stack, warmed up until its whole working set holds data. The first is `ram` alone.
pub(crate) fn all(working_set: u64) -> Result<Vec<Loaded>> {
    let load = |(kind, keys, below): (&'static str, _, _)| {
        let (name, setting) = kind.split_at(kind.find(',').unwrap_or(kind.len()));
        let top = format!("device.top = {{ kind = '{name}'{setting}, {keys} }}");
        let text = format!("version = 1\n{top}\n{below}");
        let file = StackFile::parse(&text, kind, Path::new(""))?;
        let (device, now) = Blueprint::new(&file, &Registry::default())?.simulate()?;
        let (pages, data) = (working_set / PAGE, vec![0x5a; PAGE as usize].into());
        let mut stack = Loaded { kind, device, pages, now, rng: Rng::new(1), data };
        (0..200_000).try_for_each(|_| stack.request())?;
        Ok(stack)
    };
    STACKS.into_iter().map(load).collect()
}
