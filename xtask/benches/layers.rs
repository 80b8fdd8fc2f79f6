//! Criterion benchmarks of each layer's hot path: `cargo bench -p xtask`.

#[path = "../src/bench/layers.rs"]
mod layers;

use criterion::{Criterion, Throughput};

fn main() -> anyhow::Result<()> {
    let mut criterion = Criterion::default().configure_from_args();
    let mut group = criterion.benchmark_group("4 KiB requests");
    group.throughput(Throughput::Elements(1));
    for mut stack in layers::all()? {
        group.bench_function(stack.kind, |bencher| bencher.iter(|| stack.request().unwrap()));
    }
    group.finish();
    criterion.final_summary();
    Ok(())
}
