//! Named tiers, read from TOML.

use std::fmt::Display;
use std::num::NonZeroU32;
use std::str::FromStr;

use tierstack_core::{MIB, Power, Size, Span};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::{Access, CostError, Medium, Tier};

const BUILT_IN: [&str; 3] = [
    include_str!("../catalogs/1987.toml"),
    include_str!("../catalogs/2007.toml"),
    include_str!("../catalogs/2025.toml"),
];
const CATALOG_KEYS: &[&str] = &["tier", "date", "estimates"];
const TIER_KEYS: &[&str] = &[
    "medium",
    "price",
    "capacity",
    "latency",
    "rate",
    "concurrency",
    "active_power",
    "idle_power",
];

/// The tiers that could be bought at some date, in the order in which they were listed.
#[derive(Debug, Clone, PartialEq)]
pub struct Catalog {
    name: String,
    date: Option<String>,
    estimates: bool,
    tiers: Vec<Tier>,
}

impl Catalog {
    /// The names that [`built_in`](Self::built_in) knows, oldest first.
    pub const BUILT_IN: &[&str] = &["1987", "2007", "2025"];

    /// The commented TOML of a built-in catalog.
    pub fn built_in_text(name: &str) -> Option<&'static str> {
        Self::BUILT_IN.iter().position(|known| *known == name).map(|index| BUILT_IN[index])
    }

    /// A built-in catalog.
    pub fn built_in(name: &str) -> Option<Self> {
        Self::parse(Self::built_in_text(name)?, name).ok()
    }

    /// Parses `text`. Errors give `name`, the line and the field.
    pub fn parse(text: &str, name: &str) -> Result<Self, CostError> {
        let file = File { name, text };
        let root = DeTable::parse(text).map_err(|error| {
            let offset = error.span().map_or(0, |span| span.start);
            let line = text.lines().nth(file.line(offset) - 1).unwrap_or_default().trim();
            let line: String = line.chars().take(60).filter(|c| !c.is_control()).collect();
            CostError::new(format!("in `{line}`: {}", error.message())).at(file.place(offset))
        })?;
        let top = Fields::new(file, 0, "", root.get_ref(), CATALOG_KEYS)?;
        let (date, estimates) = (top.get("date")?, top.get("estimates")?.unwrap_or(false));
        let mut catalog = Self { name: name.into(), date, estimates, tiers: Vec::new() };
        let no_tables =
            |offset| CostError::new("expected tables `[tier.NAME]`").at(file.place(offset));
        let tiers = top.value("tier").ok_or_else(|| no_tables(0))?;
        let tables = tiers.get_ref().as_table().filter(|tables| !tables.is_empty());
        for (name, table) in tables.ok_or_else(|| no_tables(tiers.span().start))? {
            let (offset, name) = (name.span().start, name.get_ref().as_ref());
            let table = table.get_ref().as_table().ok_or_else(|| no_tables(offset))?;
            let tier = Fields::new(file, offset, name, table, TIER_KEYS)?.tier()?;
            catalog.add(tier).map_err(|error| error.at(file.place(offset)))?;
        }
        Ok(catalog)
    }

    /// What it was called when it was read.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// When its prices held.
    pub fn date(&self) -> Option<&str> {
        self.date.as_deref()
    }

    /// Whether it marks its figures as estimates that the user should replace.
    pub fn is_estimate(&self) -> bool {
        self.estimates
    }

    /// All its tiers.
    pub fn tiers(&self) -> &[Tier] {
        &self.tiers
    }

    /// The tier called `name` in any letter case, or else the first of the medium of that name.
    pub fn tier(&self, name: &str) -> Result<&Tier, CostError> {
        self.named(name).or_else(|| self.first(name.parse().ok()?)).ok_or_else(|| {
            let names: Vec<&str> = self.tiers.iter().map(Tier::name).collect();
            CostError::not_one_of("tier", name, &names).at(format!("catalog {}", self.name))
        })
    }

    /// The first tier of a medium.
    pub fn first(&self, medium: Medium) -> Option<&Tier> {
        self.tiers.iter().find(|tier| tier.medium() == medium)
    }

    /// Adds a tier, whose name must be new.
    pub fn add(&mut self, tier: Tier) -> Result<(), CostError> {
        if self.named(tier.name()).is_some() {
            return Err(CostError::new(format!("there is already a tier `{}`", tier.name())));
        }
        self.tiers.push(tier);
        Ok(())
    }

    /// Each tier with each one of a slower medium: the upper one first.
    pub fn pairs(&self) -> impl Iterator<Item = (&Tier, &Tier)> {
        let pairs = self.tiers.iter().flat_map(|upper| self.tiers.iter().map(move |t| (upper, t)));
        pairs.filter(|(upper, lower)| upper.medium() < lower.medium())
    }

    fn named(&self, name: &str) -> Option<&Tier> {
        self.tiers.iter().find(|tier| tier.name().eq_ignore_ascii_case(name))
    }
}

#[derive(Clone, Copy)]
struct File<'a> {
    name: &'a str,
    text: &'a str,
}

impl File<'_> {
    fn line(&self, offset: usize) -> usize {
        self.text.get(..offset).unwrap_or(self.text).split('\n').count()
    }

    fn place(&self, offset: usize) -> String {
        format!("{}:{}", self.name, self.line(offset))
    }
}

/// One table, whose keys are all known. They may be written in any case, and with hyphens.
struct Fields<'a> {
    file: File<'a>,
    offset: usize,
    /// Empty for the top table.
    tier: &'a str,
    values: Vec<(&'static str, &'a Spanned<DeValue<'a>>)>,
}

impl<'a> Fields<'a> {
    fn new(
        file: File<'a>,
        offset: usize,
        tier: &'a str,
        table: &'a DeTable<'a>,
        known: &[&'static str],
    ) -> Result<Self, CostError> {
        let mut fields = Self { file, offset, tier, values: Vec::new() };
        for (key, value) in table {
            let spelling = key.get_ref().trim().replace('-', "_");
            let refusal = match known.iter().find(|name| name.eq_ignore_ascii_case(&spelling)) {
                None => CostError::not_one_of("key", key.get_ref(), known),
                Some(name) if fields.value(name).is_some() => {
                    CostError::in_field(name, "is given twice")
                }
                Some(name) => {
                    fields.values.push((name, value));
                    continue;
                }
            };
            return Err(refusal.at(file.place(key.span().start)));
        }
        Ok(fields)
    }

    fn value(&self, field: &str) -> Option<&'a Spanned<DeValue<'a>>> {
        self.values.iter().find(|(name, _)| *name == field).map(|(_, value)| *value)
    }

    /// Points `error` to the line of its field, or else of the table.
    fn locate(&self, error: CostError) -> CostError {
        let value = error.field().and_then(|field| self.value(field));
        let place = self.file.place(value.map_or(self.offset, |value| value.span().start));
        error.at(if self.tier.is_empty() {
            place
        } else {
            format!("{place}: tier `{}`", self.tier)
        })
    }

    fn refuse(&self, field: &'static str, problem: impl Display) -> CostError {
        self.locate(CostError::in_field(field, problem))
    }

    fn text(&self, field: &str) -> Option<&'a str> {
        let value = self.value(field)?;
        value.get_ref().as_str().or_else(|| self.file.text.get(value.span())).map(str::trim)
    }

    fn get<T: FromStr<Err: Display>>(&self, field: &'static str) -> Result<Option<T>, CostError> {
        let parse = |text: &str| match text.starts_with('-') {
            true => Err(self.refuse(field, format!("{text} is not above zero"))),
            false => text.parse().map_err(|error| self.refuse(field, error)),
        };
        self.text(field).map(parse).transpose()
    }

    fn require<T: FromStr<Err: Display>>(&self, field: &'static str) -> Result<T, CostError> {
        self.get(field)?.ok_or_else(|| self.refuse(field, "is missing"))
    }

    fn power(&self, field: &'static str) -> Result<Option<Power>, CostError> {
        match self.get(field)? {
            Some(Power::ZERO) => Err(self.refuse(field, "must be above zero, or left out")),
            power => Ok(power),
        }
    }

    fn tier(&self) -> Result<Tier, CostError> {
        let (price, capacity): (_, Size) = (self.require("price")?, self.require("capacity")?);
        let is_bare = self.text("capacity").is_some_and(|text| !text.contains(char::is_alphabetic));
        if is_bare && (1..MIB).contains(&capacity.0) {
            return Err(self.refuse("capacity", "needs a unit, as in \"250GB\" or \"32GiB\""));
        }
        let called_ram = ["ram", "dram", "memory"].contains(&self.tier.to_lowercase().as_str());
        let medium = match self.get("medium")? {
            Some(medium) => medium,
            None if called_ram => Medium::Ram,
            None => Medium::with_latency(self.require::<Span>("latency")?),
        };
        let mut tier = Tier::new(self.tier, medium, price, capacity).map_err(|e| self.locate(e))?;
        let has_speed = ["latency", "rate", "concurrency"].iter().any(|f| self.value(f).is_some());
        if has_speed || medium != Medium::Ram {
            let access = Access::new(self.require("latency")?, self.require("rate")?);
            let concurrency = self.get("concurrency")?.unwrap_or(NonZeroU32::MIN);
            tier.access = Some(access.map_err(|e| self.locate(e))?.with_concurrency(concurrency));
        }
        (tier.active_power, tier.idle_power) =
            (self.power("active_power")?, self.power("idle_power")?);
        Ok(tier)
    }
}
