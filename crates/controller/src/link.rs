//! The kinds of connection to the host.

use std::fmt;
use std::str::FromStr;

use tierstack_core::{Error, Rate, Result};

use crate::KIND;

const LANES: [u8; 5] = [1, 2, 4, 8, 16];
/// Bytes a second of each generation, after the line code: 8b/10b up to SATA 3 and PCIe 2,
/// 128b/130b up to PCIe 5, and 242 bytes in each flit of 256 in PCIe 6.
const SATA_RATES: [f64; 3] = [150e6, 300e6, 600e6];
const PCIE_LANE_RATES: [f64; 6] = [
    250e6,
    500e6,
    1e9 * 128.0 / 130.0,
    2e9 * 128.0 / 130.0,
    4e9 * 128.0 / 130.0,
    8e9 * 242.0 / 256.0,
];

/// A link, spelled `sata3` or `pcie4x4`.
///
/// ```
/// use tierstack_controller::HostLink;
///
/// let link: HostLink = "PCIe 4.0 x4".parse()?;
/// assert_eq!(format!("{link}: {}", link.line_rate()), "pcie4x4: 7.88GB/s");
/// # Ok::<(), tierstack_core::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct HostLink {
    generation: u8,
    /// `None` for SATA.
    lanes: Option<u8>,
}

impl HostLink {
    /// SATA of a generation from 1 to 3.
    pub fn sata(generation: u8) -> Option<Self> {
        let exists = (1..=SATA_RATES.len()).contains(&generation.into());
        exists.then_some(Self { generation, lanes: None })
    }

    /// PCIe of a generation from 1 to 6, with 1, 2, 4, 8 or 16 lanes.
    pub fn pcie(generation: u8, lanes: u8) -> Option<Self> {
        let exists =
            (1..=PCIE_LANE_RATES.len()).contains(&generation.into()) && LANES.contains(&lanes);
        exists.then_some(Self { generation, lanes: Some(lanes) })
    }

    /// What it carries in one direction, headers and commands included.
    pub fn line_rate(self) -> Rate {
        let generation = usize::from(self.generation) - 1;
        let bytes = match self.lanes {
            Some(lanes) => PCIE_LANE_RATES[generation] * f64::from(lanes),
            None => SATA_RATES[generation],
        };
        Rate::per_second(bytes as u64)
    }

    /// How many commands a drive has at once: the tags of SATA, or a usual NVMe queue.
    pub(crate) const fn slots(self) -> usize {
        if self.lanes.is_some() { 1024 } else { 32 }
    }

    /// Whether data moves both ways at once, as it does on PCIe and not on SATA.
    pub(crate) const fn is_full_duplex(self) -> bool {
        self.lanes.is_some()
    }
}

/// PCIe 4.0 with four lanes.
impl Default for HostLink {
    fn default() -> Self {
        Self { generation: 4, lanes: Some(4) }
    }
}

impl FromStr for HostLink {
    type Err = Error;

    /// Letter case, spaces, hyphens, `gen` and `.0` are ignored, and `sata` alone is `sata3`.
    fn from_str(text: &str) -> Result<Self> {
        let word = ["gen", ".0", " ", "-", "_"]
            .iter()
            .fold(text.to_lowercase(), |word, noise| word.replace(noise, ""));
        let link = match (
            word.strip_prefix("sata"),
            word.strip_prefix("pcie").and_then(|rest| rest.split_once('x')),
        ) {
            (Some("" | "iii"), _) => Self::sata(3),
            (Some(generation), _) => generation.parse().ok().and_then(Self::sata),
            (_, Some((generation, lanes))) => generation
                .parse()
                .ok()
                .zip(lanes.parse().ok())
                .and_then(|(g, lanes)| Self::pcie(g, lanes)),
            _ => None,
        };
        link.ok_or_else(|| {
            let known = "sata1 to sata3, or pcie1x1 to pcie6x16 with 1, 2, 4, 8 or 16 lanes";
            Error::config(KIND, "link", format!("`{text}` is no link; expected {known}"))
        })
    }
}

impl fmt::Display for HostLink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.lanes {
            Some(lanes) => write!(f, "pcie{}x{lanes}", self.generation),
            None => write!(f, "sata{}", self.generation),
        }
    }
}
