//! The tiers to buy from, and the emulated devices that stand for them.

use std::path::Path;

use tierstack_core::{KIB, MIB, Size, Span};
use tierstack_costmodel::{Access, Basis, Catalog, Medium, Money, Tier, break_even};
use tierstack_stack::StackFile;

use crate::{AdvisorError, Architecture, Design};

/// The units of transfer above and below the flash.
pub(crate) const PAGE: Size = Size(4 * KIB);
pub(crate) const EXTENT: Size = Size(256 * KIB);

/// The share of a disk's latency that is rotation: 4.2 of 12 ms at 7,200 rpm.
const ROTATION_SHARE: f64 = 0.35;

/// One tier for each level of the hierarchy.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Hardware {
    /// Bought by the MiB.
    pub ram: Tier,
    /// Bought by the MiB, if there is any.
    pub flash: Option<Tier>,
    /// Bought in whole drives.
    pub disk: Tier,
}

impl Hardware {
    /// These tiers, whatever their media.
    pub fn new(ram: Tier, flash: Option<Tier>, disk: Tier) -> Self {
        Self { ram, flash, disk }
    }

    /// The catalog's first tier of each medium.
    pub fn from_catalog(catalog: &Catalog) -> Result<Self, AdvisorError> {
        let first = |medium| {
            catalog.first(medium).cloned().ok_or_else(|| {
                let name = catalog.name();
                AdvisorError::Invalid(format!("catalog {name} has no tier of medium `{medium}`"))
            })
        };
        Ok(Self::new(first(Medium::Ram)?, first(Medium::Flash).ok(), first(Medium::Disk)?))
    }

    /// The price of a design's RAM and flash.
    pub(crate) fn price_of(&self, design: Design) -> Money {
        let flash = self.flash.as_ref().map(|tier| tier.price_of(design.flash()));
        self.ram.price_of(design.ram()) + flash.unwrap_or_default()
    }

    /// The stack file of `design` on a disk of `disk_size`.
    pub(crate) fn stack(&self, design: Design, disk_size: Size) -> Result<StackFile, AdvisorError> {
        let mut text = String::from("version = 1\n");
        let mut device = |name: &str, keys: String| text += &format!("[device.{name}]\n{keys}\n");
        let has_flash = design.architecture() != Architecture::NoFlash;
        if design.ram().0 > 0 {
            let (below, size) = (if has_flash { "tier" } else { "disk" }, bytes(design.ram().0));
            device("cache", format!("kind = 'dirty-cache'\non = '{below}'\ncapacity = '{size}'"));
        }
        if has_flash {
            let no_flash = || AdvisorError::Invalid(format!("{design}: there is no flash to buy"));
            let flash = self.flash.as_ref().ok_or_else(no_flash)?;
            let layer = self.layer(design.architecture(), flash)?;
            device("tier", format!("{layer}\nfast = 'flash'\nslow = 'disk'"));
            device("flash", ideal(flash.access()?, design.flash()));
        }
        let access = self.disk.access()?;
        let is_disk = self.disk.medium() == Medium::Disk;
        device(
            "disk",
            if is_disk { rotating(access, disk_size) } else { ideal(access, disk_size) },
        );
        Ok(StackFile::parse(&text, &design.to_string(), Path::new(""))?)
    }

    fn layer(&self, architecture: Architecture, flash: &Tier) -> Result<String, AdvisorError> {
        let unit = match architecture {
            Architecture::ExtendedDisk => EXTENT,
            Architecture::ExtendedDiskByPage => PAGE,
            Architecture::WriteLog => return Ok("kind = 'write-log'".into()),
            _ => return Ok("kind = 'buffer-pool'".into()),
        };
        let seconds = break_even(flash, &self.disk, unit, Basis::Price)?.as_secs_f64().ceil();
        let extents = unit == EXTENT;
        Ok(format!(
            "kind = 'extended-disk'\nfetch_extents = {extents}\ndemote_after = '{seconds}s'"
        ))
    }
}

/// A size that reads back exactly.
fn bytes(count: u64) -> String {
    match [(1_000_000_000, "GB"), (MIB, "MiB"), (1_000_000, "MB"), (KIB, "KiB")]
        .into_iter()
        .find(|(unit, _)| count.is_multiple_of(*unit))
    {
        Some((unit, name)) => format!("{}{name}", count / unit),
        None => format!("{count}B"),
    }
}

fn time(span: Span) -> String {
    format!("{}us", span.as_micros_f64())
}

fn ideal(access: Access, size: Size) -> String {
    let (size, rate) = (bytes(size.0), bytes(access.rate().bytes_per_second()));
    format!(
        "kind = 'ram'\nsize = '{size}'\nlatency = '{}'\nrate = '{rate}/s'",
        time(access.latency())
    )
}

/// A disk whose mean seek and half a turn add up to the latency, with the rate on every track.
fn rotating(access: Access, size: Size) -> String {
    let latency = access.latency().as_secs_f64();
    let rpm = (30.0 / (ROTATION_SHARE * latency)).round();
    let share = |share: f64| time(Span::from_micros((share * latency * 1e6).ceil() as u64));
    let (seek, rate) = (1.0 - ROTATION_SHARE, bytes(access.rate().bytes_per_second()));
    format!(
        "kind = 'hdd'\nsize = '{}'\nrpm = {rpm}\nwrite_cache = false\n\
         track_to_track_seek = '{}'\naverage_seek = '{}'\nfull_seek = '{}'\nwrite_settle = '0us'\n\
         outer_rate = '{rate}/s'\ninner_rate = '{rate}/s'",
        bytes(size.0),
        share(seek / 10.0),
        share(seek),
        share(seek * 2.0),
    )
}
