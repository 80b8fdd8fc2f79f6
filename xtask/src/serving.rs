//! The NBD server against nbdkit and qemu-nbd, and its time to start.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use clap::Args;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tierstack_core::{GIB, KIB, Payload, Size, WriteFlags};
use tierstack_nbd::Client;
use tierstack_stack::{Blueprint, Registry, StackFile, Store, StoreOptions};
use tierstack_support::Rng;

use crate::binary::output_of;
use crate::figures::{Table, row};
use crate::measuring::{Measuring, median};

const PLAIN: &str = "version = 1\ndevice.disk = { kind = 'file', path = 'disk.img' }";
const CACHE: &str = "device.cache = { kind = 'dirty-cache', on = 'disk' }";
/// Nothing is cleaned before the last segments are in use.
const LOG: &str = "version = 1
    device.log = { kind = 'write-log', fast = 'fast', slow = 'slow', high_watermark = 1.0, low_watermark = 0.99 }
    device.fast = { kind = 'file', path = 'fast.img', size = '1GiB' }
    device.slow = { kind = 'file', path = 'slow.img', size = '16GiB' }";

/// Each server's name and command, and the row of the one that it is compared with.
const SERVERS: [(&str, &str, usize); 6] = [
    ("tierstack, `file`", "tierstack serve plain.toml --unix socket", 0),
    (
        "The same with `--busy-poll 0s`",
        "tierstack serve plain.toml --unix socket --busy-poll 0s",
        0,
    ),
    ("`nbdkit file`", "nbdkit --foreground --unix socket file disk.img", 0),
    ("`qemu-nbd`", "qemu-nbd --persistent --format=raw --socket=FOLDER/socket disk.img", 0),
    ("tierstack, `dirty-cache` on `file`", "tierstack serve cache.toml --unix socket", 4),
    (
        "`nbdkit --filter=cache file`",
        "nbdkit --foreground --unix socket --filter=cache file disk.img",
        4,
    ),
];
const LOADS: [(&str, u32); 4] = [("read", 1), ("read", 32), ("write", 1), ("write", 32)];

/// Measure the NBD server beside nbdkit and qemu-nbd with fio, and its start on a full log
///
/// Needs those three programs, and 3 GiB in the temporary folder.
#[derive(Debug, Args)]
pub(crate) struct Serving {
    #[command(flatten)]
    measuring: Measuring,
}

impl Serving {
    pub(crate) fn run(self) -> Result<()> {
        let folder = tempfile::tempdir()?;
        let site = Site { folder: folder.path(), tierstack: self.measuring.binary.path()? };
        let docs = self.measuring.docs();
        docs.publish("serving-rates", &site.rates(self.measuring.rounds)?)?;
        docs.publish("serving-start", &site.starts(self.measuring.rounds)?)
    }
}

/// A server that is stopped when this is dropped. After a kill, ours would drop its files from the
/// page cache at the next start.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        if self.0.try_wait().is_ok_and(|status| status.is_none()) {
            let _ = kill_process(Pid::from_child(&self.0), Signal::TERM);
        }
        let _ = self.0.wait();
    }
}

struct Site<'a> {
    folder: &'a Path,
    tierstack: PathBuf,
}

impl Site<'_> {
    fn command(&self, line: &str) -> Command {
        let folder = self.folder.to_string_lossy();
        let mut words = line.split_whitespace().map(|word| word.replace("FOLDER", &folder));
        let program = words.next().filter(|word| word != "tierstack");
        let mut command = Command::new(program.map_or(self.tierstack.clone(), PathBuf::from));
        command.args(words).current_dir(self.folder);
        command
    }

    /// Starts a server, and waits until it has answered a read.
    fn start(&self, line: &str) -> Result<Running> {
        let socket = self.folder.join("socket");
        let _ = fs::remove_file(&socket);
        let spawned = self.command(line).stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        let mut server = Running(spawned.with_context(|| format!("cannot run `{line}`"))?);
        let started = Instant::now();
        while Client::connect(&socket).and_then(|mut client| client.read(0, 512)).is_err() {
            let is_hopeful = server.0.try_wait()?.is_none() && started.elapsed().as_secs() < 60;
            ensure!(is_hopeful, "`{line}` does not serve");
            std::thread::sleep(Duration::from_millis(1));
        }
        Ok(server)
    }

    fn rates(&self, rounds: u32) -> Result<Table> {
        fs::write(self.folder.join("plain.toml"), PLAIN)?;
        fs::write(self.folder.join("cache.toml"), format!("{PLAIN}\n{CACHE}"))?;
        let mut disk = File::create(self.folder.join("disk.img"))?;
        io::copy(&mut io::repeat(0x5a).take(GIB), &mut disk)?;
        let mut rates = SERVERS.map(|_| LOADS.map(|_| Vec::new()));
        for load in (0..rounds).flat_map(|_| 0..LOADS.len()) {
            for ((_, line, _), rates) in SERVERS.iter().zip(&mut rates) {
                // No server is to pay for writing back what another has written.
                disk.sync_all()?;
                let _server = self.start(line)?;
                rates[load].push(self.fio(LOADS[load])?);
            }
        }
        let rates = rates.map(|rates| rates.map(median));
        let header = LOADS.map(|(op, depth)| format!("Random {op}s, depth {depth}"));
        let mut table = Table::new([row!["Server"], header.into()].concat());
        for (index, (name, _, ours)) in SERVERS.into_iter().enumerate() {
            let cells = rates[index].iter().zip(rates[ours]).map(|(rate, our_rate)| {
                let ratio = (index != ours).then(|| format!(" ({:.2}x)", our_rate / rate));
                format!("{:.0}k{}", rate / 1e3, ratio.unwrap_or_default())
            });
            table.push([name.to_owned()].into_iter().chain(cells).collect());
        }
        Ok(table)
    }

    /// Requests a second.
    fn fio(&self, (op, depth): (&str, u32)) -> Result<f64> {
        output_of(&mut self.command(&format!(
            "fio --name=bench --ioengine=nbd --uri=nbd+unix:///?socket=socket --rw=rand{op} \
             --bs=4k --iodepth={depth} --time_based --ramp_time=1 --runtime=2 \
             --output-format=json --output=fio.json"
        )))?;
        // The engine writes a line of its own before the result.
        let text = fs::read_to_string(self.folder.join("fio.json"))?;
        let result: Value = serde_json::from_str(&text[text.find('{').unwrap_or(0)..])?;
        result["jobs"][0][op]["iops"].as_f64().context("fio gave no rate")
    }

    fn starts(&self, rounds: u32) -> Result<Table> {
        let header = row!["Writes", "Log in use", "Seconds, cached", "Seconds, not cached"];
        let mut table = Table::new(header);
        for size in [4 * KIB, KIB] {
            let usage = self.fill_log(size)?;
            let mut seconds = [Vec::new(), Vec::new()];
            for is_cached in (0..rounds).flat_map(|_| [false, true]) {
                if !is_cached {
                    output_of(&mut self.command("dd if=fast.img iflag=nocache count=0"))?;
                }
                let started = Instant::now();
                let _server = self.start("tierstack serve log.toml --unix socket")?;
                seconds[usize::from(!is_cached)].push(started.elapsed().as_secs_f64());
            }
            let [cached, cold] = seconds.map(|seconds| format!("{:.2}", median(seconds)));
            table.push(row![Size(size), format!("{:.1}%", 100.0 * usage), cached, cold]);
        }
        Ok(table)
    }

    /// Leaves a log of random writes as a kill would, and gives the share of it that is in use.
    fn fill_log(&self, size: u64) -> Result<f64> {
        let (path, registry) = (self.folder.join("log.toml"), Registry::default());
        fs::write(&path, LOG)?;
        let blueprint = Blueprint::new(&StackFile::load(&path, &registry)?, &registry)?;
        blueprint.files().for_each(|(_, path)| drop(fs::remove_file(path)));
        let mut store = Store::prepare(&blueprint, &StoreOptions::default())?.start()?;
        let (mut now, log) = (store.ready(), store.device_mut());
        let (mut rng, data) = (Rng::new(1), Payload::from(vec![0x5a; size as usize]));
        for _ in 0..GIB / size {
            let offset = rng.below(log.info().capacity / size) * size;
            now = log.write(now, offset, data.clone(), WriteFlags::NONE)?;
        }
        now = log.flush(now)?;
        log.metrics(now).real("log_usage").context("the log gave no usage")
    }
}
