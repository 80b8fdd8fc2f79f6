//! The settings of a flash array, and what makes them impossible.

use tierstack_core::{Error, KIB, NandGeometry, Power, Rate, Result, SECTOR, Size, Span};

use super::KIND;
use crate::limits::within;

/// The most blocks that the model takes. Formatting that many takes seconds.
const MAX_BLOCKS: u64 = 1 << 24;
/// What the model and an FTL keep for each block in use.
const BYTES_PER_BLOCK: u64 = 128;
const MAX_PLANES: u64 = 1 << 14;
pub(super) const MAX_BITS: u32 = 5;

/// What does one operation at a time.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum BusyUnit {
    /// Each plane, as if it were a die of its own. Nothing is suspended.
    #[default]
    Plane,
    /// Each die. Its planes work together only in multi-plane operations.
    Die,
}

/// The settings of a [`Nand`](super::Nand).
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct NandConfig {
    /// The shape of the array.
    pub geometry: NandGeometry,
    /// Time to sense a page into the plane's register, as a mean over the page types.
    pub read_time: Span,
    /// Time to program a page from the register, as a mean over the page types.
    pub program_time: Span,
    /// Time to erase a block.
    pub erase_time: Span,
    /// The rate at which a channel moves page data.
    pub channel_rate: Rate,
    /// What a plane draws while it senses, programs or erases.
    pub active_power: Power,
    /// What a channel draws while it transfers.
    pub bus_power: Power,
    /// What each die draws at all times.
    pub idle_power: Power,
    /// Erases that the weakest block survives.
    pub endurance: u32,
    /// Each block survives between `endurance` and `endurance * (1 + endurance_spread)` erases.
    pub endurance_spread: f64,
    /// The chance that a block comes marked bad from the factory.
    pub factory_bad: f64,
    /// The chance that a program fails and its block goes bad.
    pub program_failure: f64,
    /// Seeds the bad blocks, the endurance of each block and the failures.
    pub seed: u64,
    /// What does one operation at a time.
    pub busy_unit: BusyUnit,
    /// How many pages in a row share their cells. Each of them is of another type.
    pub bits_per_cell: u32,
    /// The first page type is read this share faster than the mean, and the last as much slower.
    pub read_spread: f64,
    /// The same for programs.
    pub program_spread: f64,
    /// Time to sense a page of a block in single-level mode.
    pub slc_read_time: Span,
    /// Time to program such a page.
    pub slc_program_time: Span,
    /// A read can suspend a program each time that has run for so long; `None` for never.
    pub program_suspend: Option<Span>,
    /// Word lines differ in that stretch: it is this share of `program_suspend` for some pages, and
    /// rises to the whole in equal ratios over eight classes of them.
    pub program_suspend_share: f64,
    /// The stretch for an erase.
    pub erase_suspend: Option<Span>,
    /// What a suspension adds to the operation.
    pub resume_time: Span,
    /// How many reads can pass one program or erase.
    pub suspend_limit: u32,
    /// The share of the erases that take their time; the others take none. Blocks that have been
    /// shrunk by this factor are then erased as often and for as long as at their real size.
    pub erase_share: f64,
}

impl NandConfig {
    /// The preset names that [`preset`](Self::preset) knows.
    pub const PRESETS: &[&str] = &["slc", "mlc", "tlc", "tlc-3d", "qlc-3d"];

    /// How many classes of pages [`program_suspend_share`](Self::program_suspend_share) makes.
    #[doc(hidden)]
    pub const SUSPEND_CLASSES: usize = 8;

    /// The preset called `name`. Each is one die with 1,024 blocks a plane, without defects.
    pub fn preset(name: &str) -> Option<Self> {
        match name {
            "slc" => Some(Self::slc()),
            "mlc" => Some(Self::mlc()),
            "tlc" => Some(Self::tlc()),
            "tlc-3d" => Some(Self::tlc_3d()),
            "qlc-3d" => Some(Self::qlc_3d()),
            _ => None,
        }
    }

    /// SLC with 2 KiB pages: the timings, geometry, endurance and operating current (25 mA at
    /// 3.3 V) of SSDsim's `page.parameters`. Bus power, idle power and the endurance spread are
    /// estimates; all presets share them and the operating current.
    pub fn slc() -> Self {
        let mut geometry = NandGeometry::default();
        geometry.page_size = 2 * KIB as u32;
        Self {
            geometry,
            read_time: Span::from_micros(20),
            program_time: Span::from_micros(200),
            erase_time: Span::from_micros(1500),
            channel_rate: Rate::per_second(40_000_000),
            active_power: Power::from_microwatts(82_500),
            bus_power: Power::from_microwatts(16_500),
            idle_power: Power::from_microwatts(33),
            endurance: 100_000,
            endurance_spread: 0.2,
            factory_bad: 0.0,
            program_failure: 0.0,
            seed: 0,
            busy_unit: BusyUnit::Plane,
            bits_per_cell: 1,
            read_spread: 0.0,
            program_spread: 0.0,
            slc_read_time: Span::from_micros(30),
            slc_program_time: Span::from_micros(160),
            program_suspend: None,
            program_suspend_share: 1.0,
            erase_suspend: None,
            resume_time: Span::ZERO,
            suspend_limit: 32,
            erase_share: 1.0,
        }
    }

    /// MLC with 8 KiB pages: the timings, geometry and endurance of MQSim's `ssdconfig.xml`.
    pub fn mlc() -> Self {
        let mut config = Self {
            read_time: Span::from_micros(75),
            program_time: Span::from_micros(750),
            erase_time: Span::from_micros(3800),
            channel_rate: Rate::per_second(333_000_000),
            endurance: 10_000,
            ..Self::slc()
        };
        config.geometry.page_size = 8 * KIB as u32;
        config.geometry.pages_per_block = 256;
        config
    }

    /// TLC: the timings that FEMU takes from *SimpleSSD: Modeling Solid State Drives for Holistic
    /// System Simulation*, averaged over lower, centre and upper pages. The geometry and channel
    /// are those of [`mlc`](Self::mlc), and the endurance is an estimate.
    pub fn tlc() -> Self {
        Self {
            read_time: Span::from_micros(80),
            program_time: Span::from_nanos(2_926_500),
            erase_time: Span::from_millis(3),
            endurance: 3_000,
            ..Self::mlc()
        }
    }

    /// Present-day 3D TLC with four planes of 16 KiB pages. It reads in 45 us and programs in
    /// 450 us, as Samsung rates its 128-layer flash, on the 1,200 MT/s bus that Micron gives for
    /// that generation. The erase and single-level times are those of FEMU's zoned model. The block
    /// size, the spread, the suspension and the endurance are estimates.
    pub fn tlc_3d() -> Self {
        let mut config = Self {
            read_time: Span::from_micros(45),
            program_time: Span::from_micros(450),
            channel_rate: Rate::per_second(1_200_000_000),
            busy_unit: BusyUnit::Die,
            bits_per_cell: 3,
            read_spread: 0.2,
            program_suspend: Some(Span::from_micros(100)),
            erase_suspend: Some(Span::from_micros(400)),
            resume_time: Span::from_micros(10),
            ..Self::tlc()
        };
        let g = &mut config.geometry;
        (g.planes_per_die, g.pages_per_block) = (4, 768);
        (g.page_size, g.oob_size) = (16 * KIB as u32, 28);
        config
    }

    /// Present-day 3D QLC. A die programs 30 MB/s, as in *A 1Tb 4b/Cell 96-Stacked-WL 3D NAND Flash
    /// Memory with 30MB/s Program Throughput Using Peripheral Circuit Under Memory Cell Array
    /// Technique*. Its page types read in the 48 to 96 us of FEMU's zoned model. The block size and
    /// the endurance are estimates, and the rest is as in [`tlc_3d`](Self::tlc_3d).
    pub fn qlc_3d() -> Self {
        let mut config = Self {
            read_time: Span::from_micros(72),
            program_time: Span::from_micros(2185),
            bits_per_cell: 4,
            read_spread: 1.0 / 3.0,
            endurance: 1_000,
            ..Self::tlc_3d()
        };
        config.geometry.pages_per_block = 1536;
        config
    }

    pub(super) fn validate(&self) -> Result<()> {
        let g = &self.geometry;
        let refuse = |setting, cause: String| Err(Error::config(KIND, setting, cause));
        for (setting, value, most) in [
            ("channels", g.channels, u32::MAX),
            ("chips_per_channel", g.chips_per_channel, u32::MAX),
            ("dies_per_chip", g.dies_per_chip, u32::MAX),
            ("planes_per_die", g.planes_per_die, u32::MAX),
            ("blocks_per_plane", g.blocks_per_plane, u32::MAX),
            ("pages_per_block", g.pages_per_block, 1 << 14),
            ("page_size", g.page_size, 1024 * KIB as u32),
            ("oob_size", g.oob_size, 4 * KIB as u32),
            ("endurance", self.endurance, u32::MAX),
            ("bits_per_cell", self.bits_per_cell, MAX_BITS),
        ] {
            if value == 0 {
                return refuse(setting, "must be at least 1".into());
            } else if value > most {
                return refuse(setting, format!("{value} is more than the limit of {most}"));
            }
        }
        if !u64::from(g.page_size).is_multiple_of(SECTOR) {
            return refuse("page_size", format!("{} is not a multiple of {SECTOR}", g.page_size));
        }
        for (setting, value) in [
            ("endurance_spread", self.endurance_spread),
            ("factory_bad", self.factory_bad),
            ("program_failure", self.program_failure),
            ("read_spread", self.read_spread),
            ("program_spread", self.program_spread),
            ("erase_share", self.erase_share),
        ] {
            within(KIND, setting, value, 0.0..=1.0)?;
        }
        within(KIND, "program_suspend_share", self.program_suspend_share, 0.001..=1.0)?;
        let (pages, bits) = (g.pages_per_block, self.bits_per_cell);
        if !pages.is_multiple_of(bits) {
            let nearest = ((pages + bits / 2) / bits).max(1) * bits;
            let cause =
                format!("{pages} is not a multiple of the {bits} bits a cell; {nearest} would be");
            return refuse("pages_per_block", cause);
        }
        if g.planes() > MAX_PLANES {
            let cause =
                format!("{} planes in all are more than the {MAX_PLANES} modelled", g.planes());
            return refuse("channels", cause);
        }
        if g.blocks() > MAX_BLOCKS {
            let cause = format!(
                "too large to model: {} blocks need {} of memory when full; the limit is {MAX_BLOCKS} blocks",
                g.blocks(),
                Size(self.memory_when_full()),
            );
            return refuse("blocks_per_plane", cause);
        }
        Ok(())
    }

    pub(super) fn memory_when_full(&self) -> u64 {
        let g = &self.geometry;
        let per_block = u64::from(g.pages_per_block) * u64::from(g.oob_size) + BYTES_PER_BLOCK;
        g.blocks().saturating_mul(per_block)
    }
}
