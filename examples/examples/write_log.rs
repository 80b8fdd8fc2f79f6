//! Puts a write log on a MEMS device in front of a disk, and compares it with the disk alone.

use std::error::Error;

use tierstack_core::{BlockDevice, MIB, Metered, Size, Time};
use tierstack_devices::{Hdd, HddConfig, Mems, MemsConfig};
use tierstack_replay::Replay;
use tierstack_trace::Workload;
use tierstack_writelog::{Cleaner, WriteLog, WriteLogConfig};

const WORKLOAD: &str = "randrw,rwmixread=30,bs=8k,random_distribution=zipf:1.1,\
                        rate_iops=60,rate_process=poisson,number_ios=50000";

fn disk() -> Result<Metered<Hdd>, Box<dyn Error>> {
    let config = HddConfig::preset("atlas10k").ok_or("no such disk")?;
    Ok(Metered::new("disk", Hdd::new(config)?))
}

fn measure(name: &str, device: &mut dyn BlockDevice, ready: Time) -> Result<(), Box<dyn Error>> {
    let requests = WORKLOAD.parse::<Workload>()?.on(device.info().capacity, 1)?;
    let report = Replay::default().run(device, ready, &requests)?;
    // What is still in the log at the end goes to the disk in the final drain.
    let both = [&report.metrics, &report.drain.metrics];
    let written = both.iter().filter_map(|metrics| metrics.device("disk")?.count("bytes_written"));
    let (latency, written) = (report.latency(), Size(written.sum()));
    let (mean, p99) = (latency.mean(), latency.percentile(99.0));
    println!("{name}: mean {mean}, p99 {p99}, {written} written to the disk");
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    measure("Disk alone", &mut disk()?, Time::ZERO)?;
    for cleaner in [Cleaner::Blocking, Cleaner::Background] {
        let mems = Mems::new(MemsConfig::preset("g2").ok_or("no such MEMS device")?)?;
        let mut config = WriteLogConfig::default();
        (config.capacity, config.cleaner) = (Some(32 * MIB), cleaner);
        let (mut log, ready) = WriteLog::format(mems, disk()?, config, Time::ZERO)?;
        measure(&format!("{cleaner:?} cleaner"), &mut log, ready)?;
    }
    Ok(())
}
