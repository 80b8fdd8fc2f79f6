//! The same work for tierstack and its peers.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::Result;
use tierstack_core::{GIB, KIB, MIB, SECTOR, Size, Span};
use tierstack_support::Rng;
use tierstack_trace::{Format, Source, Workload, convert};

use super::Bench;
use super::peers::{self, Model};
use super::process::{Arena, Contender};
use crate::figures::{Table, row};

pub(super) const WRITES: u64 = 1_000_000;

/// The overrides that make `ssd` 1 GiB of raw flash with 128 blocks a plane.
pub(super) const SMALL_SSD: &str = "ssd --set nand.channels=2 --set nand.chips_per_channel=2 \
    --set nand.dies_per_chip=2 --set nand.planes_per_die=2 --set nand.blocks_per_plane=128 \
    --set nand.pages_per_block=64 --set nand.page_size=8KiB --set nand.channel_rate=40MB/s";

/// Uniform writes of one length, evenly spaced in time.
#[derive(Debug, Clone, Copy)]
pub(super) struct Writes {
    pub(super) count: u64,
    pub(super) len: u64,
    /// The bytes that they fall in.
    pub(super) span: u64,
    pub(super) gap: Span,
    /// Whether the lines are in no order of time.
    pub(super) is_shuffled: bool,
}

impl Writes {
    pub(super) const ON_SMALL_SSD: Self = Self {
        count: WRITES,
        len: 8 * KIB,
        span: 768 * MIB,
        gap: Span::from_millis(10),
        is_shuffled: false,
    };

    /// Saves them as a five-column trace. SSDsim needs a read and no final newline, and ignores the
    /// last line, so a read is at each end.
    pub(super) fn save(self, path: &Path) -> Result<()> {
        let (mut file, mut rng) = (BufWriter::new(File::create(path)?), Rng::new(1));
        let (sectors, gap) = (self.len / SECTOR, self.gap.as_nanos());
        let mut places: Vec<u64> = (1..=self.count).collect();
        for last in (1..places.len()).filter(|_| self.is_shuffled) {
            places.swap(last, rng.below(last as u64 + 1) as usize);
        }
        writeln!(file, "0 0 0 {sectors} 1")?;
        for place in places {
            let first = rng.below(self.span / self.len) * sectors;
            writeln!(file, "{} 0 {first} {sectors} 0", place * gap)?;
        }
        write!(file, "{} 0 0 {sectors} 1", (self.count + 1) * gap)?;
        Ok(file.flush()?)
    }
}

/// Races the contenders, of which tierstack is the first.
fn table(arena: &Arena, contenders: &[Contender]) -> Result<Table> {
    let costs = arena.race(contenders)?;
    let mut table = Table::new(row![
        "Program",
        "Seconds",
        "Against tierstack",
        "Peak memory",
        "Against tierstack"
    ]);
    for (contender, cost) in contenders.iter().zip(&costs) {
        table.push(row![
            contender.name,
            format!("{:.3}", cost.seconds),
            format!("{:.1}x", cost.seconds / costs[0].seconds),
            Size(cost.peak_bytes as u64),
            format!("{:.1}x", cost.peak_bytes / costs[0].peak_bytes),
        ]);
    }
    Ok(table)
}

pub(super) fn ssd(arena: &Arena, bench: &Bench) -> Result<Table> {
    Writes::ON_SMALL_SSD.save(&arena.file("trace"))?;
    let mut all = vec![arena.tierstack(
        &format!("run {SMALL_SSD} --trace trace --format ssdsim"),
        "writes",
        WRITES,
    )];
    all.push(Contender { name: "tierstack on two cores", cores: 2, ..all[0].clone() });
    let release = |program| Contender { name: "Its last release", program, ..all[0].clone() };
    all.extend(bench.release.clone().map(release));
    all.extend(
        bench.ssdsim.as_deref().map(|program| peers::ssdsim(arena, program, WRITES)).transpose()?,
    );
    all.extend(
        bench
            .mqsim
            .as_deref()
            .map(|program| peers::mqsim(arena, program, Model::Small, WRITES + 2))
            .transpose()?,
    );
    table(arena, &all)
}

pub(super) fn drive(arena: &Arena, bench: &Bench) -> Result<Table> {
    // MQSim stalls before it has served 900,000.
    let (count, len, span, gap) = (700_000, 16 * KIB, 6 * GIB, Span::from_micros(200));
    Writes { count, len, span, gap, ..Writes::ON_SMALL_SSD }.save(&arena.file("trace"))?;
    let line = "run pm9a3 --set nand.blocks_per_plane=160 --set nand.pages_per_block=48 \
                --set ftl.capacity=6656MiB --trace trace --format mqsim";
    let mut all = vec![arena.tierstack(line, "writes", count)];
    let mqsim = |program| peers::mqsim(arena, program, Model::Pm9a3, count + 2);
    all.extend(bench.mqsim.as_deref().map(mqsim).transpose()?);
    table(arena, &all)
}

pub(super) fn disk(arena: &Arena, bench: &Bench, data: &Path) -> Result<Table> {
    let measured = fs::read_to_string(data.join("devices/atlas10k.measured"))?;
    let lines: Vec<&str> = measured.split_inclusive('\n').cycle().take(WRITES as usize).collect();
    fs::write(arena.file("trace"), lines.concat())?;
    let mut all = vec![arena.tierstack(
        "run hdd --set disk.write_cache=true --trace trace",
        "requests",
        WRITES,
    )];
    all.extend(
        bench
            .disksim
            .as_deref()
            .map(|program| peers::disksim(arena, program, WRITES))
            .transpose()?,
    );
    table(arena, &all)
}

pub(super) fn miss_ratios(arena: &Arena, bench: &Bench) -> Result<Table> {
    const ACCESSES: u64 = 5_000_000;
    let workload: Workload =
        format!("randread,bs=4k,random_distribution=zipf:0.9,number_ios={ACCESSES}").parse()?;
    let requests = workload.on(4 * GIB, 1)?;
    convert(&requests, Format::Mqsim, File::create(arena.file("trace"))?)?;
    // libCacheSim gets its fastest format: u32 time, u64 object, u32 size, i64 next access.
    let mut pages = BufWriter::new(File::create(arena.file("pages"))?);
    for request in requests.requests()? {
        let object = request?.offset / 4096 + 1;
        pages.write_all(
            &[&[0; 4][..], &object.to_le_bytes(), &1_u32.to_le_bytes(), &[0xff; 8]].concat(),
        )?;
    }
    pages.flush()?;

    let sizes: Vec<u64> = (0..10).map(|doublings| 1024 << doublings).collect();
    let bytes: Vec<String> = sizes.iter().map(|pages| (pages * 4096).to_string()).collect();
    let line = format!("trace mrc trace --format mqsim --sizes {}", bytes.join(","));
    let sampled = arena.tierstack(&format!("{line} --sample"), "accesses", ACCESSES);
    let sampled = Contender { name: "tierstack with `--sample`", ..sampled };
    let mut all = vec![arena.tierstack(&line, "accesses", ACCESSES), sampled];
    all.extend(
        bench.libcachesim.as_deref().map(|program| peers::libcachesim(program, &sizes, ACCESSES)),
    );
    table(arena, &all)
}

pub(super) fn memory(arena: &Arena, bench: &Bench, data: &Path) -> Result<Table> {
    let trace = fs::read_to_string(data.join("traces/mqsim/tpcc-small.trace"))?;
    fs::write(arena.file("trace"), &trace)?;
    let requests = trace.lines().count() as u64;
    let line = "run ssd --set nand.channels=8 --set nand.dies_per_chip=2 --set nand.planes_per_die=2 \
                --set nand.blocks_per_plane=2048 --set nand.page_size=8KiB --trace trace --format mqsim";
    let filled =
        |name, line: &str| Contender { name, ..arena.tierstack(line, "requests", requests) };
    let mut all = vec![
        arena.tierstack(line, "requests", requests),
        filled("tierstack, with the drive filled first", &format!("{line} --precondition fill")),
        filled(
            "`pm9a3` (960 GB), filled first",
            "run pm9a3 --precondition fill --trace trace --format mqsim",
        ),
    ];
    all.extend(
        bench
            .mqsim
            .as_deref()
            .map(|program| peers::mqsim(arena, program, Model::Default, requests))
            .transpose()?,
    );
    table(arena, &all)
}
