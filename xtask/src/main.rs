//! Development tasks: `cargo xtask TASK`.

mod bench;
mod binary;
mod calibrate;
mod chart;
mod compat;
mod ext4;
mod figures;
mod images;
mod lab;
mod measuring;
mod reproduce;
mod running;
mod serving;
mod slurm;
mod soak;

use std::path::Path;

use clap::Parser;

#[derive(Debug, Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    Bench(bench::Bench),
    Calibrate(calibrate::Calibrate),
    Compat(compat::Compat),
    Ext4(ext4::Ext4),
    Images(images::Images),
    Reproduce(reproduce::Reproduce),
    Serving(serving::Serving),
    Slurm(slurm::Slurm),
    Soak(soak::Soak),
}

/// The workspace's folder.
fn root() -> &'static Path {
    let package = Path::new(env!("CARGO_MANIFEST_DIR"));
    package.parent().unwrap_or(package)
}

fn main() -> anyhow::Result<()> {
    match Task::parse() {
        Task::Bench(task) => task.run(),
        Task::Calibrate(task) => task.run(),
        Task::Compat(task) => task.run(),
        Task::Ext4(task) => task.run(),
        Task::Images(task) => task.run(),
        Task::Reproduce(task) => task.run(),
        Task::Serving(task) => task.run(),
        Task::Slurm(task) => task.run(),
        Task::Soak(task) => task.run(),
    }
}
