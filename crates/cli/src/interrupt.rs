//! Ending on a signal without leaving unfinished files or half a progress bar.

use std::ffi::c_int;
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;
use tempfile::NamedTempFile;

static DRAFTS: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn drafts() -> MutexGuard<'static, Vec<PathBuf>> {
    DRAFTS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Makes a file that is removed if the process is interrupted while it still has its name.
pub(crate) fn draft(make: impl FnOnce() -> io::Result<NamedTempFile>) -> io::Result<NamedTempFile> {
    let mut drafts = drafts();
    drafts.retain(|draft| draft.exists());
    make().inspect(|draft| drafts.push(draft.path().to_owned()))
}

/// The signals that ask the program to end. SIGHUP is not one if it is ignored, as under `nohup`.
pub(crate) fn ending_signals() -> impl Iterator<Item = c_int> {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let heeds_hangup = match ignored.and_then(|mask| u128::from_str_radix(mask.trim(), 16).ok()) {
        Some(mask) => mask >> (SIGHUP - 1) & 1 == 0,
        // `nohup` also takes the terminal away.
        None => io::stderr().is_terminal(),
    };
    [SIGINT, SIGTERM].into_iter().chain(heeds_hangup.then_some(SIGHUP))
}

/// From now on a write past the limit on a file's size fails, and does not kill the process.
pub(crate) fn survive_size_limit() {
    // Only the signals that cannot be caught are refused.
    let _ = signal_hook::flag::register(SIGXFSZ, Arc::default());
}

/// From now on the [`ending_signals`] tidy up before they end the process as usual.
pub(crate) fn tidy_up_on_signals() {
    let Ok(mut signals) = Signals::new(ending_signals()) else { return };
    // A thread reserves address space as it starts, which the memory check must find taken.
    let (started, start) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        let _ = started.send(());
        let Some(signal) = signals.forever().next() else { return };
        let drafts = drafts();
        drafts.iter().for_each(|draft| drop(std::fs::remove_file(draft)));
        if io::stderr().is_terminal() {
            let _ = write!(io::stderr(), "\r\x1b[2K");
        }
        let _ = emulate_default_handler(signal);
    });
    let _ = start.recv();
}
