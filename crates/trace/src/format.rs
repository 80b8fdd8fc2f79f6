//! The names of the trace formats.

use std::fmt;
use std::str::FromStr;

use crate::TraceError;
use crate::error::choose;

macro_rules! formats {
    ($($(#[$doc:meta])* $variant:ident = $name:literal,)*) => {
        /// A trace format. `docs/traces.md` gives the fields and units of each.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Format {
            $($(#[$doc])* $variant,)*
        }

        impl Format {
            /// Every format that can be read.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// The name that `--format` takes.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

formats! {
    /// MSR Cambridge CSV.
    Msr = "msr",
    /// Storage Performance Council, as in the UMass repository.
    Spc = "spc",
    /// DiskSim ASCII: five columns, milliseconds.
    Disksim = "disksim",
    /// SSDsim: five columns, nanoseconds.
    Ssdsim = "ssdsim",
    /// MQSim: five columns, nanoseconds.
    Mqsim = "mqsim",
    /// DiskSim's closed-loop validation traces.
    DisksimValidate = "disksim-validate",
    /// The text that `blkparse` prints.
    Blkparse = "blkparse",
    /// The binary files of `blktrace`.
    Blktrace = "blktrace",
    /// fio's I/O log, versions 2 and 3.
    Fio = "fio",
    /// VMware vscsiStats, as in the CloudPhysics traces.
    Vscsi = "vscsi",
    /// HP Labs SRT.
    HpSrt = "hp-srt",
    /// Fujitsu's SYSTOR 2017 traces.
    Systor = "systor",
    /// FIU SyLab traces.
    Fiu = "fiu",
    /// The Nexus 5 smartphone traces.
    Nexus5 = "nexus5",
    /// A Disk Usage table exported from Windows Performance Analyzer.
    Wpa = "wpa",
    /// Alibaba's block traces.
    Alibaba = "alibaba",
    /// Tencent's cloud block storage traces.
    Tencent = "tencent",
    /// Sysinternals DiskMon.
    Diskmon = "diskmon",
    /// Any table, read through [`Columns`](crate::Columns).
    Csv = "csv",
    /// The CloudPhysics traces as libCacheSim's CSV.
    CloudPhysics = "cloudphysics",
    /// libCacheSim's binary oracleGeneral.
    OracleGeneral = "oracle-general",
    /// One block number on each line.
    Blocks = "blocks",
    /// blkreplay's `.load` files.
    Blkreplay = "blkreplay",
    /// Meta's block storage traces, as CacheLib replays them.
    CacheLib = "cachelib",
    /// The output of BCC's `biosnoop`.
    Biosnoop = "biosnoop",
    /// The output of perf-tools' `iosnoop`.
    Iosnoop = "iosnoop",
    /// Block events in the text of ftrace or `trace-cmd report`.
    Ftrace = "ftrace",
    /// Block events in the text of `perf script`.
    Perf = "perf",
    /// fio's latency logs, with offsets.
    FioLat = "fio-lat",
}

impl Format {
    /// Whether it is one of those that content cannot tell apart.
    pub(crate) fn is_five_column(self) -> bool {
        matches!(self, Self::Disksim | Self::Ssdsim | Self::Mqsim)
    }

    /// Whether it shows Linux's requests at several steps of their lives.
    pub(crate) fn has_events(self) -> bool {
        matches!(self, Self::Blkparse | Self::Blktrace | Self::Ftrace | Self::Perf)
    }
}

impl FromStr for Format {
    type Err = TraceError;

    fn from_str(text: &str) -> Result<Self, TraceError> {
        if text.trim().eq_ignore_ascii_case("oracleGeneral") {
            return Ok(Self::OracleGeneral);
        }
        let names: Vec<_> = Self::ALL.iter().map(|&format| (format.name(), format)).collect();
        choose("trace format", text, &names)
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
