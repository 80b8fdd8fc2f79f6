//! An SSD: a controller on an FTL on flash.

mod amplification;
mod hardware;
mod latency;
mod network;
mod root;

use tierstack_controller::{ControllerConfig, HostLink};
use tierstack_core::{KIB, MIB, Rate, Size, Span};
use tierstack_devices::NandConfig;
use tierstack_stack::StackFile;

use self::hardware::{Fixed, Hardware};
use self::network::Network;
use super::description::label;
use super::{Description, Estimate, Knob, Load, Model, Steps, Unit};
use crate::CalibrateError;

const CONTROLLER: &str = "controller";
const FTL: &str = "ftl";
const NAND: &str = "nand";
pub(super) const KINDS: [&str; 3] = [CONTROLLER, FTL, NAND];

/// The links that drives have today, from the slowest.
const LINKS: [&str; 6] = ["sata3", "pcie3x2", "pcie3x4", "pcie4x4", "pcie5x4", "pcie6x4"];
const CHANNELS: [f64; 5] = [1.0, 2.0, 4.0, 8.0, 16.0];
const MAX_CHIPS: f64 = 32.0;
/// A larger drive has more dies, and larger ones: their number grows with this power of its size.
const DIES_BY_SIZE: f64 = 0.6;
/// Collection needs a choice of bands, so the blocks of a small drive shrink to leave this many.
const MIN_BANDS: f64 = 256.0;
/// Besides what a static SLC cache takes.
const LEAST_SPARE: f64 = 0.035;
/// Stands for a rate limit that is off.
const UNLIMITED: f64 = 2e7;

pub(super) struct Ssd {
    knobs: Vec<Knob>,
    fixed: Fixed,
    capacity: f64,
}

/// The sizes in an SSD that decide how small and how short a run on it can be, in bytes.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Outline {
    /// A word line in every plane.
    pub(crate) word_line: f64,
    pub(crate) buffer: f64,
}

impl Outline {
    pub(crate) fn of(file: &StackFile) -> Option<Self> {
        let stack = Description::of(file, "").ok().filter(|stack| stack.kinds() == KINDS)?;
        let nand = preset(&stack);
        let (fixed, shape) = (Fixed::of(&stack, &nand).ok()?, nand.geometry);
        let count = |key, default: u32| stack.get((NAND, key), default).ok().map(f64::from);
        let chips = count("channels", shape.channels)?
            * count("chips_per_channel", shape.chips_per_channel)?;
        let Size(buffer) =
            stack.get((CONTROLLER, "buffer"), Size(ControllerConfig::default().buffer)).ok()?;
        Some(Self {
            word_line: chips * fixed.dies_per_chip * fixed.stripe(),
            buffer: buffer as f64,
        })
    }
}

/// The flash's settings where the stack gives none.
fn preset(stack: &Description) -> NandConfig {
    let name = stack.text((NAND, "preset")).map(str::to_lowercase);
    name.and_then(|name| NandConfig::preset(&name)).unwrap_or_else(NandConfig::mlc)
}

impl Ssd {
    /// `capacity` is the drive's, and `like` that of the stack.
    pub(super) fn new(
        stack: &mut Description,
        (capacity, like): (u64, u64),
    ) -> Result<Self, CalibrateError> {
        let nand = preset(stack);
        let fixed = Fixed::of(stack, &nand)?;
        let growth = capacity as f64 / like as f64;
        stack.remove((NAND, "blocks_per_plane"));
        stack.set((FTL, "capacity"), label(capacity), "");
        for key in ["slc_static", "slc_dynamic"].map(|key| (FTL, key)) {
            let Size(bytes) = stack.get(key, Size(0))?;
            if bytes > 0 && capacity != like {
                let bytes = (bytes as f64 * growth) as u64 / MIB * MIB;
                stack.set(key, label(bytes), "in proportion to the capacity");
            }
        }
        let mut knobs = array_knobs(stack, &nand, growth, capacity as f64 / fixed.stripe())?;
        knobs.extend(controller_knobs(stack)?);
        knobs.extend(flash_knobs(stack, &nand, &fixed)?);
        Ok(Self { knobs, fixed, capacity: capacity as f64 })
    }
}

/// The fewest bands for a drive of so many `stripes`. Collection keeps about three bands, and in
/// each of the others one stripe, so a tiny drive loses least with fewer.
fn bands(stripes: f64) -> f64 {
    MIN_BANDS.min((3.0 * stripes).sqrt())
}

/// The least spare with which such a drive can collect, if it has as many dies as it may.
fn least_spare(stripes: f64) -> f64 {
    let dies = (stripes / MIN_BANDS).clamp(1.0, 16.0 * MAX_CHIPS);
    let kept = 2.0 * (3.0 / stripes).sqrt() + 8.0 * dies / stripes;
    (1.25 * kept).min(0.55)
}

/// How many channels and dies there are, in a drive that holds so many `stripes`.
fn array_knobs(
    stack: &Description,
    nand: &NandConfig,
    growth: f64,
    stripes: f64,
) -> Result<Vec<Knob>, CalibrateError> {
    let count = |key, default: u32| stack.get((NAND, key), default).map(f64::from);
    let most_chips = stripes / MIN_BANDS / count("dies_per_chip", nand.geometry.dies_per_chip)?;
    let most_channels = CHANNELS.into_iter().rfind(|&count| count <= most_chips).unwrap_or(1.0);
    let channels = count("channels", nand.geometry.channels)?;
    let chips = count("chips_per_channel", nand.geometry.chips_per_channel)?;
    Ok(vec![
        Knob::new((NAND, "channels"), Unit::Count, channels, 1.5, 1.0..=16.0)
            .in_steps(Steps::Listed(CHANNELS.into()))
            .at_most(most_channels),
        Knob::new((NAND, "chips_per_channel"), Unit::Count, chips, 1.7, 1.0..=MAX_CHIPS)
            .in_steps(Steps::Whole)
            .expecting(chips * growth.powf(DIES_BY_SIZE))
            .at_most((most_chips / most_channels).floor().max(1.0)),
    ])
}

fn controller_knobs(stack: &Description) -> Result<Vec<Knob>, CalibrateError> {
    let default = ControllerConfig::default();
    let knob =
        |key, unit, like, factor, range| Knob::new((CONTROLLER, key), unit, like, factor, range);
    let time = |key, default: Span, factor, range| {
        let like = stack.get((CONTROLLER, key), default)?.as_micros_f64();
        Ok::<_, CalibrateError>(knob(key, Unit::Microseconds, like, factor, range))
    };
    let limit = |key| {
        let like = stack.get::<Option<u32>>((CONTROLLER, key), None)?.map_or(UNLIMITED, f64::from);
        Ok::<_, CalibrateError>(knob(key, Unit::Count, like, 2.5, 5e3..=UNLIMITED))
    };
    let link = stack.text((CONTROLLER, "link")).and_then(|text| text.parse().ok());
    let link: HostLink = link.unwrap_or(default.link);
    // Of two links with one rate, that of the stack stays.
    let mut links: Vec<HostLink> = LINKS.iter().filter_map(|name| name.parse().ok()).collect();
    links.retain(|other| other.line_rate() != link.line_rate());
    links.insert(links.partition_point(|other| other.line_rate() < link.line_rate()), link);
    let mb_s = |link: &HostLink| link.line_rate().bytes_per_second() as f64 / 1e6;
    let rates: Vec<f64> = links.iter().map(mb_s).collect();
    let names = Unit::Words(links.iter().map(HostLink::to_string).collect());
    let efficiency = stack.get((CONTROLLER, "link_efficiency"), default.link_efficiency)?;
    let buffer = stack.get((CONTROLLER, "buffer"), Size(default.buffer))?.0 as f64;
    Ok(vec![
        knob("link", names, mb_s(&link), 2.0, rates[0]..=rates[rates.len() - 1])
            .in_steps(Steps::Listed(rates)),
        knob("link_efficiency", Unit::Number, efficiency, 1.12, 0.45..=0.97),
        time("read_overhead", default.read_overhead, 2.0, 1.0..=300.0)?,
        time("write_overhead", default.write_overhead, 2.0, 1.0..=300.0)?,
        limit("read_iops")?,
        limit("write_iops")?,
        time("batch_overhead", default.batch_overhead, 4.0, 1.0..=200.0)?,
        knob("buffer", Unit::Bytes, buffer, 2.5, (4 * MIB) as f64..=(1024 * MIB) as f64),
    ])
}

fn flash_knobs(
    stack: &Description,
    nand: &NandConfig,
    fixed: &Fixed,
) -> Result<Vec<Knob>, CalibrateError> {
    let knob = |key, unit, like, factor, range| Knob::new((NAND, key), unit, like, factor, range);
    let time = |key, default: Span, factor, range| {
        let like = stack.get((NAND, key), default)?.as_micros_f64();
        Ok::<_, CalibrateError>(knob(key, Unit::Microseconds, like, factor, range))
    };
    // A stretch as long as the operation is no suspension at all.
    let suspend = |key, default: Option<Span>, whole: &Knob| {
        let like = stack.get((NAND, key), default)?.map_or(whole.like, Span::as_micros_f64);
        Ok::<_, CalibrateError>(knob(key, Unit::Microseconds, like, 2.2, 10.0..=*whole.range.end()))
    };
    let program = time("program_time", nand.program_time, 1.5, 100.0..=6000.0)?;
    let erase = time("erase_time", nand.erase_time, 1.6, 1000.0..=25_000.0)?;
    let rate: Rate = stack.get((NAND, "channel_rate"), nand.channel_rate)?;
    let spread = stack.get((NAND, "read_spread"), nand.read_spread)?;
    let share = stack.get((NAND, "program_suspend_share"), nand.program_suspend_share)?;
    let spare = stack.get((FTL, "spare"), 0.07)?;
    let [Size(capacity), Size(cache)] =
        [stack.get((FTL, "capacity"), Size(1))?, stack.get((FTL, "slc_static"), Size(0))?];
    let cached = (fixed.bits * cache as f64 / capacity as f64).min(0.5);
    let mut knobs = vec![
        Knob::new((FTL, "spare"), Unit::Number, spare, 1.6, LEAST_SPARE + cached..=0.6)
            .at_least(least_spare(capacity as f64 / fixed.stripe())),
        time("read_time", nand.read_time, 1.25, 20.0..=250.0)?,
        knob("read_spread", Unit::Number, spread, 1.6, 0.02..=0.6),
        knob("channel_rate", Unit::MbS, rate.bytes_per_second() as f64 / 1e6, 1.5, 100.0..=4800.0),
        suspend("program_suspend", nand.program_suspend, &program)?,
        knob("program_suspend_share", Unit::Number, share, 3.0, 0.002..=1.0),
        suspend("erase_suspend", nand.erase_suspend, &erase)?,
        time("resume_time", nand.resume_time, 2.0, 1.0..=200.0)?,
        program,
        erase,
    ];
    if fixed.has_cache {
        knobs.push(time("slc_program_time", nand.slc_program_time, 1.6, 40.0..=1500.0)?);
    }
    Ok(knobs)
}

impl Model for Ssd {
    fn knobs(&self) -> &[Knob] {
        &self.knobs
    }

    fn estimate(&self, load: Load) -> Estimate {
        let (network, hardware) =
            (Network::new(load, self.capacity), Hardware::reader(self.fixed, &self.knobs));
        Box::new(move |values| network.figures(&hardware(values)))
    }

    fn complete(&self, stack: &mut Description, values: &[f64]) {
        let (hardware, fixed) = (Hardware::reader(self.fixed, &self.knobs)(values), &self.fixed);
        let stripes = self.capacity / fixed.stripe();
        let word_lines = (stripes / bands(stripes) / hardware.dies).floor();
        let pages = word_lines.max(1.0) * fixed.bits;
        if pages < fixed.pages_per_block {
            stack.set(
                (NAND, "pages_per_block"),
                pages,
                "so that this small a drive has enough blocks",
            );
        }
    }

    fn is_cheap(&self) -> bool {
        false
    }
}

/// What an FTL maps unless it is told otherwise.
const UNIT: u64 = 4 * KIB;
