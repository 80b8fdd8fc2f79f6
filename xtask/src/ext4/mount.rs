//! A new ext4 on a served, paced stack.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use rustix::fs::{major, minor};
use rustix::process::geteuid;
use tempfile::TempDir;

use crate::binary::output_of;
use crate::running::Running;

/// What this machine lacks to make one, if anything.
pub(super) fn missing() -> Option<String> {
    let is_absent = |name: &&str| Command::new(name).arg("-V").output().is_err();
    let device = ["/dev/fuse", "/dev/loop-control"].into_iter().find(|at| !Path::new(at).exists());
    let program = ["nbdfuse", "fusermount3", "mkfs.ext4", "mount"].into_iter().find(is_absent);
    (!geteuid().is_root()).then_some("root").or(device).or(program).map(str::to_owned)
}

/// All is undone when this is dropped, however far it got.
pub(super) struct Mount {
    folder: TempDir,
    /// The server, and then the program that shows its export as a file.
    programs: Vec<Running>,
}

impl Mount {
    /// On the first GiB of the stack that has this `text`.
    pub(super) fn new(tierstack: &Path, text: &str) -> Result<Self> {
        let mut mount = Self { folder: tempfile::tempdir()?, programs: Vec::new() };
        fs::write(mount.path("stack.toml"), text)?;
        ["fuse", "mnt"].into_iter().try_for_each(|name| fs::create_dir(mount.path(name)))?;
        mount.start(tierstack, "serve stack.toml --unix socket --pace --busy-poll 0s", "socket")?;
        mount.start("nbdfuse".as_ref(), "fuse/disk --unix socket", "fuse/disk")?;
        let format = "-q -T default -E nodiscard,lazy_itable_init,lazy_journal_init fuse/disk 1G";
        output_of(&mut mount.command("mkfs.ext4".as_ref(), format))?;
        output_of(&mut mount.command("mount".as_ref(), "-o loop,noinit_itable fuse/disk mnt"))?;
        Ok(mount)
    }

    /// The path of a file on it.
    pub(super) fn file(&self, name: &str) -> PathBuf {
        self.path("mnt").join(name)
    }

    /// The sectors that the kernel has written to its device.
    pub(super) fn sectors_written(&self) -> Result<u64> {
        let device = fs::metadata(self.path("mnt"))?.dev();
        let stat =
            fs::read_to_string(format!("/sys/dev/block/{}:{}/stat", major(device), minor(device)))?;
        Ok(stat.split_whitespace().nth(6).context("the device counts no sectors")?.parse()?)
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn command(&self, program: &Path, arguments: &str) -> Command {
        let mut command = Command::new(program);
        command.args(arguments.split(' ')).current_dir(&self.folder);
        command
    }

    /// Starts a program, and waits until it has made the file called `sign`.
    fn start(&mut self, program: &Path, arguments: &str, sign: &str) -> Result<()> {
        let (command, sign) = (self.command(program, arguments), self.path(sign));
        self.programs.push(Running::start(command, || sign.exists())?);
        Ok(())
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        let _ = self.command("umount".as_ref(), "mnt").output();
        let _ = self.command("fusermount3".as_ref(), "-uz fuse").output();
        self.programs.drain(..).rev().for_each(drop);
    }
}
