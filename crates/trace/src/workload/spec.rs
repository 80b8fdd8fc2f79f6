//! Parses a workload's settings.

use tierstack_core::{MAX_TRANSFER, Op, SECTOR, Size, Span};

use crate::TraceError;
use crate::error::{choose, quoted, unknown};

/// Which operations a workload issues.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Mix {
    Only(Op),
    ReadWrite,
    /// Each range is trimmed and then written.
    TrimWrite,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Order {
    Sequential,
    Random,
}

/// A number of bytes that may depend on the device.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Amount {
    Bytes(u64),
    Share(f64),
}

impl Amount {
    pub(super) fn of(self, whole: u64) -> u64 {
        match self {
            Self::Bytes(bytes) => bytes,
            Self::Share(1.0) => whole,
            Self::Share(share) => (whole as f64 * share) as u64,
        }
    }
}

/// A choice that is drawn with probability `share`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Weighted<T> {
    pub(super) value: T,
    pub(super) share: f64,
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Sizes {
    /// Any multiple of `min` up to `max`.
    Range {
        min: u64,
        max: u64,
    },
    Split(Vec<Weighted<u64>>),
}

impl Sizes {
    pub(super) fn bounds(&self) -> (u64, u64) {
        match self {
            Self::Range { min, max } => (*min, max / min * min),
            Self::Split(sizes) => sizes
                .iter()
                .fold((u64::MAX, 0), |(min, max), size| (min.min(size.value), max.max(size.value))),
        }
    }
}

/// A part of the region, as fractions of it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Zone {
    pub(super) start: f64,
    pub(super) end: f64,
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Distribution {
    Uniform,
    Zipf(f64),
    Zoned(Vec<Weighted<Zone>>),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Arrivals {
    Linear,
    Poisson,
}

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Spec {
    /// The settings as given, each as `key=value`.
    pub(super) words: Vec<String>,
    pub(super) mix: Mix,
    pub(super) order: Order,
    pub(super) read_share: f64,
    pub(super) random_share: f64,
    pub(super) distribution: Distribution,
    pub(super) sizes: Sizes,
    pub(super) align: Option<u64>,
    pub(super) offset: Amount,
    pub(super) size: Option<Amount>,
    pub(super) io_size: Option<Amount>,
    pub(super) number_ios: Option<u64>,
    pub(super) depth: u32,
    pub(super) fsync: u64,
    pub(super) end_fsync: bool,
    pub(super) fua: bool,
    pub(super) rate_iops: Option<f64>,
    pub(super) arrivals: Arrivals,
    pub(super) think: Span,
    pub(super) think_blocks: u64,
}

impl Default for Spec {
    fn default() -> Self {
        Self {
            words: Vec::new(),
            mix: Mix::Only(Op::Read),
            order: Order::Sequential,
            read_share: 0.5,
            random_share: 1.0,
            distribution: Distribution::Uniform,
            sizes: Sizes::Range { min: 4096, max: 4096 },
            align: None,
            offset: Amount::Bytes(0),
            size: None,
            io_size: None,
            number_ios: None,
            depth: 1,
            fsync: 0,
            end_fsync: false,
            fua: false,
            rate_iops: None,
            arrivals: Arrivals::Linear,
            think: Span::ZERO,
            think_blocks: 1,
        }
    }
}

const PATTERNS: &[(&str, (Mix, Order))] = &[
    ("read", (Mix::Only(Op::Read), Order::Sequential)),
    ("write", (Mix::Only(Op::Write), Order::Sequential)),
    ("trim", (Mix::Only(Op::Trim), Order::Sequential)),
    ("rw", (Mix::ReadWrite, Order::Sequential)),
    ("readwrite", (Mix::ReadWrite, Order::Sequential)),
    ("trimwrite", (Mix::TrimWrite, Order::Sequential)),
    ("randread", (Mix::Only(Op::Read), Order::Random)),
    ("randwrite", (Mix::Only(Op::Write), Order::Random)),
    ("randtrim", (Mix::Only(Op::Trim), Order::Random)),
    ("randrw", (Mix::ReadWrite, Order::Random)),
    ("randtrimwrite", (Mix::TrimWrite, Order::Random)),
];

const KEYS: &str = "rw rwmixread rwmixwrite bs bsrange bssplit blockalign offset size io_size \
    number_ios iodepth random_distribution percentage_random fsync fdatasync end_fsync sync \
    rate_iops rate_process thinktime thinktime_blocks";

/// fio options that cannot change what a simulated device sees.
const IRRELEVANT: &[&str] =
    &["name", "filename", "ioengine", "direct", "thread", "group_reporting", "norandommap"];

const MAX_DEPTH: u64 = 65_536;

impl Spec {
    pub(super) fn parse(text: &str) -> Result<Self, TraceError> {
        let mut spec = Self::default();
        let joined = text.split('=').map(str::trim).collect::<Vec<_>>().join("=");
        for word in joined.split(|c: char| c == ',' || c.is_whitespace()) {
            let word = word.trim_start_matches('-').to_ascii_lowercase();
            let (key, value) = match word.split_once('=') {
                Some(pair) => pair,
                None if word.is_empty() => continue,
                None if word.starts_with(|c: char| c.is_ascii_digit()) => {
                    return Err(invalid(format!(
                        "workload: {} has no key; a key takes one value, for all directions",
                        quoted(word)
                    )));
                }
                None if PATTERNS.iter().any(|(name, _)| *name == word) => ("rw", &*word),
                None => (&*word, ""),
            };
            if IRRELEVANT.contains(&key) {
                continue;
            }
            match spec.set(key, value) {
                Ok(true) => spec.words.push(format!("{key}={value}")),
                Ok(false) if value.is_empty() => {
                    let names = PATTERNS.iter().map(|row| row.0).chain(KEYS.split(' '));
                    return Err(unknown("workload word", key, &names.collect::<Vec<_>>()));
                }
                Ok(false) => {
                    return Err(unknown("workload key", key, &KEYS.split(' ').collect::<Vec<_>>()));
                }
                Err(error) => return Err(invalid(format!("workload {}: {error}", quoted(&word)))),
            }
        }
        Ok(spec)
    }

    /// Applies one setting; false if there is no such key.
    fn set(&mut self, key: &str, value: &str) -> Result<bool, TraceError> {
        match key {
            "rw" | "readwrite" => (self.mix, self.order) = choose("pattern", value, PATTERNS)?,
            "rwmixread" => self.read_share = percent(value)?,
            "rwmixwrite" => self.read_share = 1.0 - percent(value)?,
            "percentage_random" => self.random_share = percent(value)?,
            "random_distribution" => self.distribution = distribution(value)?,
            "bs" | "blocksize" => {
                let size = block_size(value)?;
                self.sizes = Sizes::Range { min: size, max: size };
            }
            "bsrange" | "blocksize_range" => {
                let (a, b) = value.split_once(['-', ':']).ok_or(invalid("expected 4k-64k"))?;
                let (a, b) = (block_size(a)?, block_size(b)?);
                self.sizes = Sizes::Range { min: a.min(b), max: a.max(b) };
            }
            "bssplit" => self.sizes = Sizes::Split(size_split(value)?),
            "blockalign" | "ba" => self.align = Some(block_size(value)?),
            "offset" => self.offset = amount(value)?,
            "size" => self.size = Some(amount(value)?),
            "io_size" | "io_limit" => self.io_size = Some(amount(value)?),
            "number_ios" => self.number_ios = Some(count(value, 1, u64::MAX)?),
            "iodepth" => self.depth = count(value, 1, MAX_DEPTH)? as u32,
            "fsync" | "fdatasync" => self.fsync = count(value, 0, u64::MAX)?,
            "end_fsync" => self.end_fsync = value.is_empty() || count(value, 0, 1)? == 1,
            "sync" => {
                let modes =
                    [("0", false), ("none", false), ("1", true), ("sync", true), ("dsync", true)];
                self.fua = choose("mode", value, &modes)?;
            }
            "rate_iops" => {
                let rate =
                    value.parse().or_else(|_| count(value, 1, u64::MAX).map(|n| n as f64))?;
                if !(1e-6..=1e9).contains(&rate) {
                    return Err(invalid("expected a rate from 0.000001 to 1000000000"));
                }
                self.rate_iops = Some(rate);
            }
            "rate_process" => {
                let kinds = [("linear", Arrivals::Linear), ("poisson", Arrivals::Poisson)];
                self.arrivals = choose("process", value, &kinds)?;
            }
            "thinktime" => {
                let bare = value.ends_with(|c: char| c.is_ascii_digit());
                let text = if bare { format!("{value}us") } else { value.replace("sec", "s") };
                self.think = text.parse().map_err(invalid)?;
            }
            "thinktime_blocks" => self.think_blocks = count(value, 1, u64::MAX)?,
            "numjobs" if value == "1" => {}
            "numjobs" => return Err(invalid("there is one job; raise iodepth instead")),
            "runtime" | "time_based" => {
                return Err(invalid("a workload's length is set by number_ios or io_size"));
            }
            _ => return Ok(false),
        }
        Ok(true)
    }
}

pub(super) fn invalid(problem: impl ToString) -> TraceError {
    TraceError::Invalid(problem.to_string())
}

fn count(text: &str, min: u64, max: u64) -> Result<u64, TraceError> {
    match text.parse() {
        Ok(Size(count)) if (min..=max).contains(&count) => Ok(count),
        _ if max == u64::MAX => Err(invalid(format!("expected a whole number, at least {min}"))),
        _ => Err(invalid(format!("expected a whole number from {min} to {max}"))),
    }
}

fn percent(text: &str) -> Result<f64, TraceError> {
    match text.trim_end_matches('%').parse::<f64>() {
        Ok(percent) if (0.0..=100.0).contains(&percent) => Ok(percent / 100.0),
        _ => Err(invalid(format!("{} is not a percentage from 0 to 100", quoted(text)))),
    }
}

fn amount(text: &str) -> Result<Amount, TraceError> {
    match text.strip_suffix('%').map(str::parse::<f64>) {
        Some(Ok(percent)) if (0.0..1e9).contains(&percent) => Ok(Amount::Share(percent / 100.0)),
        Some(_) => Err(invalid("expected a percentage such as 50%")),
        None => text.parse().map(|Size(bytes)| Amount::Bytes(bytes)).map_err(invalid),
    }
}

fn block_size(text: &str) -> Result<u64, TraceError> {
    let Size(bytes) = text.parse().map_err(invalid)?;
    if (1..=MAX_TRANSFER).contains(&bytes) && bytes.is_multiple_of(SECTOR) {
        return Ok(bytes);
    }
    Err(invalid(format!(
        "{bytes} bytes is not a multiple of {SECTOR} from {SECTOR} to {} (4k is 4096, 4kB is 4000)",
        Size(MAX_TRANSFER)
    )))
}

fn check_total(what: &str, total: f64) -> Result<(), TraceError> {
    if (total - 1.0).abs() < 1e-6 {
        return Ok(());
    }
    Err(invalid(format!("the {what} add up to {:.1}%, not 100%", total * 100.0)))
}

/// `4k/50:8k/:16k/`, where blank percentages share what is left.
fn size_split(text: &str) -> Result<Vec<Weighted<u64>>, TraceError> {
    let mut parts = Vec::new();
    for part in text.split(':') {
        let (size, share) = part.split_once('/').unwrap_or((part, ""));
        parts.push((block_size(size)?, (!share.is_empty()).then(|| percent(share)).transpose()?));
    }
    let left = 1.0 - parts.iter().filter_map(|part| part.1).sum::<f64>();
    let each = left.max(0.0) / parts.iter().filter(|part| part.1.is_none()).count() as f64;
    let sizes =
        parts.iter().map(|&(value, share)| Weighted { value, share: share.unwrap_or(each) });
    let sizes: Vec<_> = sizes.filter(|size| size.share > 0.0).collect();
    check_total("percentages", sizes.iter().map(|size| size.share).sum())?;
    Ok(sizes)
}

fn distribution(text: &str) -> Result<Distribution, TraceError> {
    match text.split_once(':').unwrap_or((text, "")) {
        ("random", "") => Ok(Distribution::Uniform),
        ("zipf", theta) => match theta.parse() {
            Ok(theta) if theta > 0.0 && theta <= 100.0 => Ok(Distribution::Zipf(theta)),
            _ => Err(invalid("expected zipf:THETA with THETA above 0 and at most 100")),
        },
        ("zoned", parts) => {
            let (mut zones, mut end) = (Vec::new(), 0.0);
            for part in parts.split(':') {
                let (share, size) =
                    part.split_once('/').ok_or(invalid("expected zoned:80/20:20/80"))?;
                let start = end;
                end += percent(size)?;
                zones.push(Weighted { value: Zone { start, end }, share: percent(share)? });
            }
            check_total("shares of accesses", zones.iter().map(|zone| zone.share).sum())?;
            check_total("zone sizes", end.max(1.0))?;
            Ok(Distribution::Zoned(zones))
        }
        _ => Err(invalid("expected random, zipf:THETA or zoned:ACCESSES/SIZE:...")),
    }
}
