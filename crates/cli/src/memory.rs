//! How much memory this process can still get.

use std::fs::read_to_string;

/// The lower of Linux's `MemAvailable` and the control group's limit, where either is known.
pub(crate) fn available() -> Option<u64> {
    let free = read_to_string("/proc/meminfo").ok().and_then(|text| {
        let line = text.lines().find_map(|line| line.strip_prefix("MemAvailable:"))?;
        line.split_whitespace().next()?.parse::<u64>().ok()?.checked_mul(1024)
    });
    let group = read_to_string("/proc/self/cgroup").ok().and_then(|text| {
        let path = text.lines().find_map(|line| line.strip_prefix("0::"))?;
        read_to_string(format!("/sys/fs/cgroup{path}/memory.max")).ok()?.trim().parse().ok()
    });
    free.into_iter().chain(group).min()
}
