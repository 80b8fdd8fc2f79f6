//! A program that runs beside a task.

use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use rustix::process::{Pid, Signal, kill_process};

/// It is asked to stop when this is dropped. After a kill, our server would drop its files from the
/// page cache at the next start.
pub(crate) struct Running(Child);

impl Running {
    /// Starts `command`, and waits for up to a minute until it `is_ready`.
    pub(crate) fn start(mut command: Command, is_ready: impl Fn() -> bool) -> Result<Self> {
        let spawned = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        let mut program = Self(spawned.with_context(|| format!("cannot run {command:?}"))?);
        let started = Instant::now();
        while !is_ready() {
            let is_hopeful = program.0.try_wait()?.is_none() && started.elapsed().as_secs() < 60;
            ensure!(is_hopeful, "{command:?} does not start");
            std::thread::sleep(Duration::from_millis(1));
        }
        Ok(program)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if self.0.try_wait().is_ok_and(|status| status.is_none()) {
            let _ = kill_process(Pid::from_child(&self.0), Signal::TERM);
        }
        let _ = self.0.wait();
    }
}
