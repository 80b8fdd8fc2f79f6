//! From the addresses of a trace to those of a device.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use tierstack_core::{DeviceInfo, MIB, SECTOR, Size};

use crate::ReplayError;
use crate::error::choose;
use crate::survey::{Extent, Survey};

/// How a trace's addresses become a device's. Several volumes lie one after the other.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fit {
    /// `Exact` if that fits, and otherwise `Compact`.
    #[default]
    Auto,
    /// Addresses are kept.
    Exact,
    /// The extents that are read or written are packed together, in order.
    Compact,
    /// Addresses are taken modulo the capacity, so different data can share an address.
    Wrap,
}

const NAMES: [(&str, Fit); 4] =
    [("auto", Fit::Auto), ("exact", Fit::Exact), ("compact", Fit::Compact), ("wrap", Fit::Wrap)];

impl FromStr for Fit {
    type Err = ReplayError;

    fn from_str(text: &str) -> Result<Self, ReplayError> {
        choose(text, &NAMES)
    }
}

impl fmt::Display for Fit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(NAMES[*self as usize].0)
    }
}

/// All in sectors.
#[derive(Debug)]
pub(crate) enum AddressMap {
    /// Where each volume starts; addresses from `capacity` on start again at zero.
    Linear { bases: Vec<u64>, capacity: u64, wraps: bool },
    /// The touched extents in order, each with where it starts on the device.
    Packed(Vec<(Extent, u64)>),
}

impl AddressMap {
    /// Lays the surveyed requests out on the device, and adds what the user should know.
    pub(crate) fn new(
        fit: Fit,
        survey: &Survey,
        device: &DeviceInfo,
        warnings: &mut Vec<String>,
    ) -> Result<Self, ReplayError> {
        let capacity = device.capacity / SECTOR;
        let bytes = |sectors: u64| sectors.saturating_mul(SECTOR);
        let too_small = |sectors, how, remedy| ReplayError::DoesNotFit {
            needed: bytes(sectors),
            capacity: device.capacity,
            how,
            remedy,
        };
        let (mut bases, mut span) = (Vec::new(), 0_u64);
        for &end in &survey.coverage.volume_ends {
            // Capped far beyond any device, so that no sum overflows.
            let base = span.next_multiple_of(MIB / SECTOR).min(1 << 62);
            bases.push(base);
            span = if end == 0 { span } else { base + end };
        }
        let (fits, spanned) = (span <= capacity, Size(bytes(span)));
        match fit {
            Fit::Exact if !fits => {
                return Err(too_small(
                    span,
                    "at their own addresses",
                    "try --fit compact or --fit wrap",
                ));
            }
            Fit::Wrap if survey.coverage.longest > capacity => {
                return Err(too_small(
                    survey.coverage.longest,
                    "for the longest of them",
                    "use a larger device",
                ));
            }
            Fit::Compact => {}
            Fit::Auto if !fits => {}
            _ => {
                if bases.len() > 1 {
                    warnings
                        .push(format!("the {} volumes were laid one after the other", bases.len()));
                }
                if !fits {
                    let capacity = Size(device.capacity);
                    warnings
                        .push(format!("addresses span {spanned} and wrap around at {capacity}"));
                }
                return Ok(Self::Linear { bases, capacity, wraps: !fits });
            }
        }
        // Whole pages move, so that requests keep their alignment.
        let grain = (device.preferred_io / SECTOR).clamp(8, 64).next_power_of_two();
        let (mut extents, mut packed) = (Vec::new(), 0);
        for extent in survey.touched(grain) {
            let len = extent.sectors.end - extent.sectors.start;
            extents.push((extent, packed));
            packed += len;
        }
        if packed > capacity {
            return Err(too_small(packed, "even when packed", "use a larger device or --fit wrap"));
        }
        warnings.push(format!(
            "addresses span {spanned} and the device has {}: the touched extents were packed in order \
             into {} (--fit compact), which shortens seeks",
            Size(device.capacity),
            Size(bytes(packed)),
        ));
        Ok(Self::Packed(extents))
    }

    pub(crate) fn fit(&self) -> Fit {
        match self {
            Self::Linear { wraps: false, .. } => Fit::Exact,
            Self::Linear { wraps: true, .. } => Fit::Wrap,
            Self::Packed(_) => Fit::Compact,
        }
    }

    /// Where `sectors` of `volume` are on the device: one range, and a second if they wrap.
    ///
    /// Packing keeps only touched sectors, so a trim shrinks to those. A trim that wraps more than
    /// once covers the device once; no read or write is that long.
    #[inline(always)]
    pub(crate) fn map(&self, volume: u32, sectors: Range<u64>) -> [Range<u64>; 2] {
        match self {
            Self::Linear { bases, capacity, .. } => {
                let start = bases.get(volume as usize).unwrap_or(&0) + sectors.start;
                let start = if start < *capacity { start } else { start % (*capacity).max(1) };
                let end = start + (sectors.end - sectors.start).min(*capacity);
                [start..end.min(*capacity), 0..end.saturating_sub(*capacity)]
            }
            Self::Packed(extents) => {
                let place = |sector| packed_before(extents, volume, sector);
                [place(sectors.start)..place(sectors.end), 0..0]
            }
        }
    }
}

/// How many sectors of the `extents` come before `sector` of `volume`.
fn packed_before(extents: &[(Extent, u64)], volume: u32, sector: u64) -> u64 {
    let after = extents.partition_point(|(e, _)| (e.volume, e.sectors.start) < (volume, sector));
    extents[..after].last().map_or(0, |(extent, base)| {
        let end = if extent.volume == volume { sector } else { u64::MAX };
        base + end.min(extent.sectors.end) - extent.sectors.start
    })
}
