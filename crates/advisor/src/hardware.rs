//! The tiers to buy from.

use std::path::{Path, PathBuf};

use tierstack_core::Size;
use tierstack_costmodel::{Catalog, Medium, Money, Tier};
use tierstack_stack::StackFile;

use crate::layout::{Layout, ideal, layer, rotating};
use crate::parts::{model_files, with_speed};
use crate::{AdvisorError, Architecture, Design};

/// One tier for each level of the hierarchy, to which the rule is applied.
///
/// From a catalog of [whole units](Catalog::has_whole_units) it also has the other parts that can
/// take their places. Otherwise RAM and flash are bought by the MiB.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Hardware {
    /// The memory.
    pub ram: Tier,
    /// The flash between memory and disk, if there is any.
    pub flash: Option<Tier>,
    /// Bought in whole drives.
    pub disk: Tier,
    pub(crate) market: Option<Market>,
}

/// The rest of a catalog of whole units.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Market {
    pub(crate) rams: Vec<Tier>,
    pub(crate) caches: Vec<Tier>,
    /// Disks and SSDs that can hold all the data.
    pub(crate) homes: Vec<Tier>,
    pub(crate) electricity: Money,
    /// Where the paths of models start.
    pub(crate) folder: PathBuf,
}

impl Hardware {
    /// These tiers, whatever their media, with RAM and flash by the MiB.
    pub fn new(ram: Tier, flash: Option<Tier>, disk: Tier) -> Self {
        Self { ram, flash, disk, market: None }
    }

    /// The catalog's first tier of each medium, and all its other parts if they are whole units.
    pub fn from_catalog(catalog: &Catalog) -> Result<Self, AdvisorError> {
        Self::named(catalog, None, None, None)
    }

    /// As [`from_catalog`](Self::from_catalog), with only the named tier at each level that has a
    /// name. The paths of models start from the folder in the catalog's name.
    pub fn named(
        catalog: &Catalog,
        ram: Option<&str>,
        flash: Option<&str>,
        disk: Option<&str>,
    ) -> Result<Self, AdvisorError> {
        let folder = Path::new(catalog.name()).parent().unwrap_or(Path::new(""));
        let level = |name: Option<&str>, medium| -> Result<Vec<Tier>, AdvisorError> {
            let all = || catalog.tiers().iter().filter(|tier| tier.medium() == medium).collect();
            let tiers: Vec<_> =
                name.map(|name| catalog.tier(name)).transpose()?.map_or_else(all, |one| vec![one]);
            tiers.into_iter().map(|tier| with_speed(tier, folder)).collect()
        };
        let (mut rams, mut caches) = (level(ram, Medium::Ram)?, level(flash, Medium::Flash)?);
        let mut homes = level(disk, Medium::Disk)?;
        if catalog.has_whole_units() {
            homes.extend(caches.iter().filter(|_| disk.is_none()).cloned());
            if homes.iter().all(|home| home.medium() != Medium::Disk) {
                caches.clear();
            }
        }
        let first = |tiers: &mut Vec<Tier>| (!tiers.is_empty()).then(|| tiers.remove(0));
        let lacks = |medium: Medium| {
            let name = catalog.name();
            AdvisorError::Invalid(format!(
                "catalog {name} has no tier of medium `{medium}`; name a tier with --{medium}"
            ))
        };
        Ok(Self {
            ram: first(&mut rams).ok_or_else(|| lacks(Medium::Ram))?,
            flash: first(&mut caches),
            disk: first(&mut homes).ok_or_else(|| lacks(Medium::Disk))?,
            market: catalog.has_whole_units().then(|| {
                let electricity = catalog.electricity().unwrap_or_default();
                Market { rams, caches, homes, electricity, folder: folder.to_owned() }
            }),
        })
    }

    /// Every tier on offer, once, the fastest medium first.
    pub fn tiers(&self) -> Vec<&Tier> {
        let others = self.market.iter().flat_map(|of| [&of.rams, &of.caches, &of.homes]).flatten();
        let mut tiers: Vec<&Tier> = Vec::new();
        for tier in [&self.ram].into_iter().chain(&self.flash).chain([&self.disk]).chain(others) {
            tiers.extend((!tiers.contains(&tier)).then_some(tier));
        }
        tiers.sort_by_key(|tier| tier.medium());
        tiers
    }

    /// The stack files that emulate its parts.
    #[doc(hidden)]
    pub fn model_files(&self) -> Result<Vec<PathBuf>, AdvisorError> {
        let Some(Market { folder, .. }) = &self.market else { return Ok(Vec::new()) };
        let each = self.tiers().into_iter().map(|tier| model_files(tier, folder));
        Ok(each.collect::<Result<Vec<_>, _>>()?.concat())
    }

    /// The price of a design's RAM and flash, by the MiB.
    pub(crate) fn price_of(&self, design: Design) -> Money {
        let flash = self.flash.as_ref().map(|tier| tier.price_of(design.flash()));
        self.ram.price_of(design.ram()) + flash.unwrap_or_default()
    }

    /// The stack file of `design` with ideal flash, on one disk of `disk_size`.
    pub(crate) fn stack(&self, design: Design, disk_size: Size) -> Result<StackFile, AdvisorError> {
        let mut layout = Layout::default();
        let has_flash = design.architecture() != Architecture::NoFlash;
        if design.ram().0 > 0 {
            layout.ram_cache(design.ram(), if has_flash { "tier" } else { "disk" }, "");
        }
        if has_flash {
            let no_flash = || AdvisorError::Invalid(format!("{design}: there is no flash to buy"));
            let flash = self.flash.as_ref().ok_or_else(no_flash)?;
            layout.tier(&layer(design.architecture(), flash, &self.disk)?);
            layout.device("flash", ideal(flash.access()?, design.flash()));
        }
        let disk = if self.disk.medium() == Medium::Disk { rotating } else { ideal };
        layout.device("disk", disk(self.disk.access()?, disk_size));
        layout.finish(&design.to_string())
    }
}
