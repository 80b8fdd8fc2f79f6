//! Random writes that keep the log full, against the queued disk alone.

use anyhow::{Result, ensure};
use tierstack_core::{GIB, KIB, MIB, Size};
use tierstack_replay::Replay;
use tierstack_stack::Blueprint;

use super::Context;
use crate::chart::Chart;
use crate::lab;

const LENGTHS: [u64; 4] = [64 * KIB, 256 * KIB, MIB, 4 * MIB];
const WRITTEN: u64 = 4 * GIB;

/// The seconds until all the writes are on the disk's medium.
fn seconds(stack: &Blueprint, len: u64) -> Result<f64> {
    let workload = format!("randwrite,bs={len},iodepth=32,number_ios={}", WRITTEN / len);
    let report = lab::run_workload(stack, &workload, &Replay::default())?;
    Ok((report.duration + report.drain.duration).as_secs_f64())
}

fn logged(keys: &str) -> Result<Blueprint> {
    let text = format!(
        "version = 1
         device.log = {{ kind = 'write-log', fast = 'fast', slow = 'disk'{keys} }}
         device.fast = {{ kind = 'ram', size = '2GiB', latency = '20us', rate = '4GB/s' }}
         device.disk.use = 'hdd-22tb'"
    );
    lab::parse(&text, &[])
}

pub(super) fn run(context: &Context) -> Result<()> {
    let disk = lab::stack("hdd-22tb", &[])?;
    let bare = LENGTHS.into_iter().map(|len| seconds(&disk, len)).collect::<Result<Vec<_>>>()?;
    let against_bare = |keys| -> Result<Vec<f64>> {
        let log = logged(keys)?;
        LENGTHS.into_iter().zip(&bare).map(|(len, bare)| Ok(bare / seconds(&log, len)?)).collect()
    };
    let (sorted, unsorted) = (against_bare("")?, against_bare(", sort = false")?);
    let chart =
        Chart::bars("Throughput of a full log, over the bare disk's", "", LENGTHS.map(Size))
            .with("Defaults", sorted.clone())
            .with("sort = false", unsorted.clone())
            .with("batch = 32", against_bare(", batch = 32")?);
    context.docs.draw("write-log-full", &chart)?;
    ensure!(sorted.iter().all(|&ratio| ratio >= 0.9), "a full log falls behind the disk");
    ensure!(sorted[0] > 1.1 && unsorted[0] < 0.9 * sorted[0], "sorting gains nothing");
    Ok(())
}
