//! Criterion benchmarks of each layer's hot path: `cargo bench -p xtask`.

#[path = "../src/bench/layers.rs"]
mod layers;

use criterion::{Criterion, Throughput};
use tierstack_core::Size;

fn main() -> anyhow::Result<()> {
    let mut criterion = Criterion::default().configure_from_args();
    for working_set in layers::WORKING_SETS {
        let mut group =
            criterion.benchmark_group(format!("4 KiB requests over {}", Size(working_set)));
        group.throughput(Throughput::Elements(1));
        for mut stack in layers::all(working_set)? {
            group.bench_function(stack.kind, |bencher| bencher.iter(|| stack.request().unwrap()));
        }
        group.finish();
    }
    criterion.final_summary();
    Ok(())
}
