//! A sweep on a real one-node Slurm cluster, against the same sweep without it.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::net::TcpListener;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::Args;

use crate::binary::{Binary, output_of};

const SWEEP: &str =
    "sweep phone hdd --vary ftl.spare=0.1,0.2 --seed 1,2 --workload randrw,number_ios=20000 --json";

/// Check that a sweep gives the same files on Slurm as on this machine
///
/// Starts a private cluster on loopback and stops it again. Needs root and Debian's slurm-wlm.
#[derive(Debug, Args)]
pub(crate) struct Slurm {
    #[command(flatten)]
    binary: Binary,
}

/// A daemon that is killed when it is dropped.
struct Daemon(Child);

impl Daemon {
    /// Slurm listens on the address of the host's name, so the daemon is told that is `localhost`.
    fn start(folder: &Path, line: &str) -> Result<Self> {
        let child = Command::new("unshare")
            .args(["--uts", "sh", "-c", &format!("hostname localhost && exec {line}")])
            .current_dir(folder)
            .env("SLURM_CONF", folder.join("slurm.conf"))
            .stdout(Stdio::null())
            .stderr(OpenOptions::new().create(true).append(true).open(folder.join("daemons.log"))?)
            .spawn();
        Ok(Self(child.with_context(|| format!("cannot start {line}"))?))
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

fn configuration(folder: &Path) -> Result<String> {
    let listeners = [TcpListener::bind("127.0.0.1:0")?, TcpListener::bind("127.0.0.1:0")?];
    let (controller, node) = (listeners[0].local_addr()?.port(), listeners[1].local_addr()?.port());
    let folder = folder.display();
    Ok(format!(
        "ClusterName=sweep
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={controller}
SlurmdPort={node}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthInfo=socket={folder}/munge.socket
SlurmUser=root
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
MailProg=/bin/true
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=all Nodes=localhost Default=YES
"
    ))
}

fn wait_until(folder: &Path, what: &str, holds: impl Fn() -> bool) -> Result<()> {
    for _ in 0..100 {
        if holds() {
            return Ok(());
        }
        std::thread::sleep(Duration::from_millis(200));
    }
    bail!("{what} did not come up:\n{}", fs::read_to_string(folder.join("daemons.log"))?)
}

impl Slurm {
    pub(crate) fn run(self) -> Result<()> {
        let (tierstack, scratch) = (self.binary.path()?, tempfile::tempdir()?);
        let folder = scratch.path();
        let command = |program: &Path, line: &str| {
            let mut command = Command::new(program);
            command
                .current_dir(folder)
                .env("SLURM_CONF", folder.join("slurm.conf"))
                .args(line.split_whitespace());
            command
        };
        fs::write(folder.join("slurm.conf"), configuration(folder)?)?;
        let mut key = [0; 128];
        std::io::Read::read_exact(&mut fs::File::open("/dev/urandom")?, &mut key)?;
        OpenOptions::new()
            .create_new(true)
            .write(true)
            .mode(0o600)
            .open(folder.join("munge.key"))?
            .write_all(&key)?;

        let _munge = Daemon::start(
            folder,
            "munged --foreground --force --key-file=munge.key --socket=\"$PWD/munge.socket\" \
             --pid-file=munge.pid --seed-file=munge.seed",
        )?;
        wait_until(folder, "munge", || folder.join("munge.socket").exists())?;
        let _cluster =
            [Daemon::start(folder, "slurmctld -D -i")?, Daemon::start(folder, "slurmd -D")?];
        let node_state = || output_of(&mut command("sinfo".as_ref(), "--noheader --format=%t"));
        wait_until(folder, "the node", || node_state().is_ok_and(|state| state.trim() == "idle"))?;

        let sweep =
            |options: &str| output_of(&mut command(&tierstack, &format!("{SWEEP} {options}")));
        let expected = sweep("--out local")?;
        ensure!(sweep("--out cluster --slurm")? == expected, "the results on Slurm differ");
        let mut compared = 0;
        for file in fs::read_dir(folder.join("local"))? {
            let name = file?.file_name();
            let [local, cluster] = ["local", "cluster"].map(|out| folder.join(out).join(&name));
            ensure!(fs::read(local)? == fs::read(&cluster)?, "{} differs", name.display());
            compared += 1;
            if name.to_string_lossy().starts_with("hdd_0.1") {
                fs::remove_file(cluster)?;
            }
        }
        ensure!(sweep("--out cluster --slurm")? == expected, "the resumed results on Slurm differ");
        let tasks = fs::read_dir(folder.join("cluster/slurm"))?.count();
        ensure!(
            tasks == 8 + 2,
            "8 points and 2 that were redone should have left 10 logs, not {tasks}"
        );
        println!(
            "{compared} files are the same on Slurm; a rerun submitted only the 2 missing points"
        );
        Ok(())
    }
}
