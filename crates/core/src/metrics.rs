//! The figures that a device reports about itself and the devices below it.

use crate::Energy;

/// One figure. Its unit is part of its key, as in `bytes_read` or `busy_s`.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Metric {
    /// A whole number.
    Count(u64),
    /// A ratio or a physical quantity.
    Real(f64),
}

impl Metric {
    /// The figure as a floating-point number.
    pub const fn as_f64(self) -> f64 {
        match self {
            Self::Count(count) => count as f64,
            Self::Real(real) => real,
        }
    }
}

/// The figures of one device, with those of the devices below it.
///
/// ```
/// use tierstack_core::Metrics;
///
/// let disk = Metrics::new("hdd").with_count("seeks", 7);
/// let cache = Metrics::new("cache").with_real("hit_ratio", 0.5).with_below(disk);
/// assert_eq!(cache.device("hdd").and_then(|disk| disk.count("seeks")), Some(7));
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Metrics {
    kind: &'static str,
    name: Option<String>,
    values: Vec<(&'static str, Metric)>,
    warnings: Vec<String>,
    below: Vec<Metrics>,
}

impl Metrics {
    const ENERGY: &str = "energy_j";
    const BACKUP_POWER: &str = "backup_power";
    const BATTERY: &str = "battery";
    const FULL_MEMORY: &str = "memory_when_full_bytes";

    /// No figures yet, for a device of this kind.
    pub fn new(kind: &'static str) -> Self {
        Self { kind, name: None, values: Vec::new(), warnings: Vec::new(), below: Vec::new() }
    }

    /// Sets the name that the device has in its stack.
    #[must_use]
    pub fn with_name(mut self, name: &str) -> Self {
        self.name = Some(name.to_owned());
        self
    }

    /// Sets a whole-number figure.
    #[must_use]
    pub fn with_count(self, key: &'static str, count: u64) -> Self {
        self.with(key, Metric::Count(count))
    }

    /// Sets a ratio or a physical quantity.
    #[must_use]
    pub fn with_real(self, key: &'static str, real: f64) -> Self {
        self.with(key, Metric::Real(real))
    }

    /// Sets `energy_j`: what this device alone has used.
    #[must_use]
    pub fn with_energy(self, energy: Energy) -> Self {
        self.with_real(Self::ENERGY, energy.as_joules())
    }

    /// Sets `memory_when_full_bytes`: the host memory that this device's model alone needs once
    /// every address has been written with zero runs.
    #[must_use]
    pub fn with_memory_when_full(self, bytes: u64) -> Self {
        self.with_count(Self::FULL_MEMORY, bytes)
    }

    /// Sets `backup_power`: stored energy keeps this device and those below it running after
    /// [`Event::PowerFailing`](crate::Event::PowerFailing), so a cut never comes unannounced.
    #[must_use]
    pub fn with_backup_power(self) -> Self {
        self.with_count(Self::BACKUP_POWER, 1)
    }

    /// Sets `backup_power` and `battery`: the stored energy only makes cuts rare. When one comes,
    /// it comes unannounced, and nothing is saved.
    #[must_use]
    pub fn with_battery(self) -> Self {
        self.with_backup_power().with_count(Self::BATTERY, 1)
    }

    /// Adds something that whoever reads the figures should know.
    #[must_use]
    pub fn with_warning(mut self, warning: impl Into<String>) -> Self {
        self.warnings.push(warning.into());
        self
    }

    /// Adds the figures of a device directly below.
    #[must_use]
    pub fn with_below(mut self, below: Self) -> Self {
        self.below.push(below);
        self
    }

    fn with(mut self, key: &'static str, value: Metric) -> Self {
        match self.values.iter_mut().find(|(existing, _)| *existing == key) {
            Some(entry) => entry.1 = value,
            None => self.values.push((key, value)),
        }
        self
    }

    /// The kind of device.
    pub fn kind(&self) -> &'static str {
        self.kind
    }

    /// The device's name in its stack, or its kind if it has none.
    pub fn name(&self) -> &str {
        self.name.as_deref().unwrap_or(self.kind)
    }

    /// This device's figures, in the order in which they were set.
    pub fn values(&self) -> impl Iterator<Item = (&'static str, Metric)> {
        self.values.iter().copied()
    }

    /// The figure under `key`.
    pub fn get(&self, key: &str) -> Option<Metric> {
        self.values().find(|(existing, _)| *existing == key).map(|(_, value)| value)
    }

    /// The whole-number figure under `key`.
    pub fn count(&self, key: &str) -> Option<u64> {
        match self.get(key)? {
            Metric::Count(count) => Some(count),
            Metric::Real(_) => None,
        }
    }

    /// The figure under `key` as a floating-point number.
    pub fn real(&self, key: &str) -> Option<f64> {
        self.get(key).map(Metric::as_f64)
    }

    /// This device's warnings.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The devices directly below.
    pub fn below(&self) -> &[Self] {
        &self.below
    }

    /// This device and all below it, top first.
    pub fn devices(&self) -> impl Iterator<Item = &Self> {
        let mut pending = vec![self];
        std::iter::from_fn(move || {
            let device = pending.pop()?;
            pending.extend(device.below.iter().rev());
            Some(device)
        })
    }

    /// The topmost device called `name`.
    pub fn device(&self, name: &str) -> Option<&Self> {
        self.devices().find(|device| device.name() == name)
    }

    /// The energy used by this device and all below it.
    pub fn total_energy(&self) -> Energy {
        let joules = self.devices().filter_map(|device| device.real(Self::ENERGY));
        joules.fold(Energy::ZERO, |sum, joules| sum + Energy::from_joules(joules))
    }

    /// Whether this device or one below it has backup power.
    pub fn has_backup_power(&self) -> bool {
        self.devices().any(|device| device.get(Self::BACKUP_POWER).is_some())
    }

    /// Whether this device or one below it has backup power that acts when the power fails.
    pub fn saves_at_power_failure(&self) -> bool {
        self.devices()
            .any(|d| d.get(Self::BACKUP_POWER).is_some() && d.get(Self::BATTERY).is_none())
    }

    /// The host memory that this device and all below it need when they are full.
    pub fn total_memory_when_full(&self) -> u64 {
        self.devices().filter_map(|d| d.count(Self::FULL_MEMORY)).fold(0, u64::saturating_add)
    }
}
