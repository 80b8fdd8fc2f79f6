//! Environment variables and fio's keywords in a job file.

use std::{env, fs, thread};

use super::spec::invalid;
use crate::TraceError;

#[derive(Debug, Default)]
pub(super) struct Expanded {
    pub(super) text: String,
    /// A variable that has no value. It stays in the text, so that names still differ by it.
    pub(super) unset: Option<String>,
    /// Says what was taken from this machine.
    pub(super) remark: Option<String>,
}

fn processors() -> Option<u64> {
    thread::available_parallelism().ok().map(|count| count.get() as u64)
}

fn megabytes_of_memory() -> Option<u64> {
    let text = fs::read_to_string("/proc/meminfo").ok()?;
    let line = text.lines().find_map(|line| line.strip_prefix("MemTotal:"))?;
    Some(line.split_whitespace().next()?.parse::<u64>().ok()? / 1024)
}

/// Replaces `${NAME}`, `$pagesize`, `$ncpus` and `$mb_memory`, up to a length of `limit`.
pub(super) fn expand(setting: &str, limit: usize) -> Result<Expanded, TraceError> {
    let (mut expanded, mut rest) = (Expanded::default(), setting);
    while let Some((before, after)) = rest.split_once("${") {
        let (name, after) = after.split_once('}').ok_or(invalid("a `${` has no `}`"))?;
        let value = env::var(name).ok().filter(|value| !value.is_empty()).unwrap_or_else(|| {
            expanded.unset = Some(name.to_owned());
            format!("${{{name}}}")
        });
        expanded.text.extend([before, &value]);
        if expanded.text.len() > limit {
            return Err(invalid(format!("its variables make it longer than {limit} bytes")));
        }
        rest = after;
    }
    expanded.text = (expanded.text + rest).replace("$pagesize", "4096");
    let keywords: [(_, fn() -> _); _] =
        [("$ncpus", processors), ("$mb_memory", megabytes_of_memory)];
    for (keyword, look_up) in keywords {
        if expanded.text.contains(keyword) {
            let value = look_up().ok_or_else(|| invalid(format!("{keyword} is not known here")))?;
            expanded.text = expanded.text.replace(keyword, &value.to_string());
            expanded.remark = Some(format!("{keyword} is {value}, as on this machine"));
        }
    }
    Ok(expanded)
}
