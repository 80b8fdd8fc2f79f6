//! The Nexus 5 traces: what a phone's writes and commits really take, and the flushers on them.

use std::fs;
use std::ops::Range;
use std::path::Path;

use anyhow::{Context as _, Result, ensure};
use tierstack_core::{KIB, Payload, SECTOR, Span, WriteFlags};
use tierstack_replay::Replay;

use super::{Context, pages_written};
use crate::figures::{Table, row};
use crate::lab;
use crate::measuring::median;

const BLOCK: u64 = 4 * KIB;
/// The sectors that the phone fills round and round with pairs of writes: its journal.
const JOURNAL: Range<u64> = 4_000_000..4_262_144;

/// A write with its times in seconds, which a [`Trace`](tierstack_trace::Trace) does not keep.
#[derive(Debug, Clone, Copy)]
struct Write {
    sector: u64,
    blocks: u64,
    issued: f64,
    finished: f64,
}

fn writes(folder: &Path) -> Result<Vec<Write>> {
    let mut writes = Vec::new();
    for file in fs::read_dir(folder)? {
        for line in fs::read_to_string(file?.path())?.lines() {
            let fields =
                line.split_whitespace().map(str::parse).collect::<Result<Vec<f64>, _>>()?;
            if let [sector, sectors, _, kind, _, _, issued, finished] = fields[..]
                && kind % 2.0 == 1.0
            {
                let (sector, blocks) = (sector as u64, sectors as u64 * SECTOR / BLOCK);
                writes.push(Write { sector, blocks, issued, finished });
            }
        }
    }
    Ok(writes)
}

fn lone_write(blocks: u64) -> Result<Span> {
    let (mut emmc, now) = lab::stack("emmc", &[])?.simulate()?;
    Ok(emmc.write(now, 0, Payload::zeroes(blocks * BLOCK), WriteFlags::NONE)? - now)
}

/// From the issue of a descriptor to the completion of its commit record, for an append and then
/// for an overwrite.
fn commits() -> Result<[Span; 2]> {
    let (mut phone, mut now) = lab::stack("phone-ext4", &["cache.defer_sync=false"])?.simulate()?;
    let mut commit = || -> Result<Span> {
        let start = now + Span::from_secs(1);
        now = phone.write(start, 0, Payload::zeroes(BLOCK), WriteFlags::FUA)?;
        Ok(now - start - lone_write(1)?)
    };
    let [append, overwrite] = [commit()?, commit()?];
    // A sync that has nothing to commit is one hand-over; a commit lies between two.
    let handover = phone.flush(now)? - now;
    Ok([append, overwrite].map(|sync| sync - handover * 2))
}

fn service_times(folder: &Path) -> Result<Table> {
    let writes = writes(folder)?;
    let logged: Vec<Write> =
        writes.iter().filter(|w| JOURNAL.contains(&w.sector)).copied().collect();
    let lone = |blocks| {
        writes.iter().filter(|w| w.blocks == blocks).map(|w| w.finished - w.issued).collect()
    };
    let commit = |metadata: u64| {
        let pairs = logged.iter().zip(logged.iter().skip(1)).filter(|(body, record)| {
            (body.blocks, record.blocks) == (1 + metadata, 1)
                && record.sector == body.sector + body.blocks * BLOCK / SECTOR
        });
        pairs.map(|(body, record)| record.finished - body.issued).collect()
    };
    let [append, overwrite] = commits()?;
    let rows: [(_, Vec<f64>, _); _] = [
        ("A write of 4 KiB", lone(1), lone_write(1)?),
        ("A write of 512 KiB", lone(128), lone_write(128)?),
        ("A commit of one metadata block", commit(1), overwrite),
        ("A commit of three", commit(3), append),
    ];
    let mut table = Table::new(row!["", "In the traces", "Their median", "`phone-ext4`"]);
    for (name, times, model) in rows {
        ensure!(!times.is_empty(), "the traces lack this: {name}");
        let [count, real, model] = [times.len() as f64, median(times), model.as_secs_f64()];
        let [real, model] = [real, model].map(|time| format!("{:.2} ms", time * 1e3));
        table.push(row![name, count, real, model]);
    }
    Ok(table)
}

fn flushers(context: &Context) -> Result<Table> {
    let header =
        row!["Trace", "Mean write: standard", "Deferred", "Fewer pages", "Oldest unsaved write"];
    let mut table = Table::new(header);
    for (name, trace) in &context.traces(&["nexus5"])? {
        let run = |mode| {
            // 16 GiB, which hold any of the traces.
            let stack = lab::stack("phone-deferred", &[mode, "nand.blocks_per_plane=131072"])?;
            lab::run(&stack, trace, &Replay::default())
        };
        let (standard, deferred) = (run("cache.defer_sync=false")?, run("cache.defer_sync=true")?);
        let fewer = 100.0 * (1.0 - pages_written(&deferred)? / pages_written(&standard)?);
        let oldest = deferred.metrics.real("max_exposure_s").context("no battery")?;
        let [standard, deferred] = [standard, deferred].map(|report| report.writes.latency.mean());
        table.push(row![
            name,
            standard,
            deferred,
            format!("{fewer:.0}%"),
            format!("{oldest:.0} s")
        ]);
    }
    Ok(table)
}

pub(super) fn run(context: &Context, folder: &Path) -> Result<()> {
    context.docs.publish("fsync-nexus5", &service_times(folder)?)?;
    context.docs.publish("deferred-nexus5", &flushers(context)?)
}
