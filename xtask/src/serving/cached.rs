//! Rates on a file in the page cache.

use std::fs::{self, File};
use std::io;

use anyhow::Result;
use tierstack_core::GIB;

use super::site::{OVER_NBD, Site};
use crate::figures::{Table, row};
use crate::measuring::median;

const PLAIN: &str = "version = 1\ndevice.disk = { kind = 'file', path = 'disk.img' }";
const CACHE: &str = "device.cache = { kind = 'dirty-cache', on = 'disk' }";

/// Each server's name and command. Those of a group are compared with its first.
const GROUPS: [&[(&str, &str)]; 2] = [
    &[
        ("tierstack, `file`", "tierstack serve plain.toml --unix socket"),
        ("With `--busy-poll 0s`", "tierstack serve plain.toml --unix socket --busy-poll 0s"),
        ("With `--simple-replies`", "tierstack serve plain.toml --unix socket --simple-replies"),
        ("The older tierstack", "older serve plain.toml --unix socket"),
        ("`nbdkit file`", "nbdkit --foreground --unix socket file disk.img"),
        ("`qemu-nbd`", "qemu-nbd --persistent --format=raw --socket=FOLDER/socket disk.img"),
    ],
    &[
        ("tierstack, `dirty-cache` on `file`", "tierstack serve cache.toml --unix socket"),
        (
            "`nbdkit --filter=cache file`",
            "nbdkit --foreground --unix socket --filter=cache file disk.img",
        ),
    ],
];
const LOADS: [(&str, u32); 4] = [("read", 1), ("read", 32), ("write", 1), ("write", 32)];

pub(super) fn table(site: &Site<'_>, rounds: u32) -> Result<Table> {
    fs::write(site.folder.join("plain.toml"), PLAIN)?;
    fs::write(site.folder.join("cache.toml"), format!("{PLAIN}\n{CACHE}"))?;
    let disk = site.fill("disk.img", GIB)?;
    let header = LOADS.map(|(op, depth)| format!("Random {op}s, depth {depth}"));
    let mut table = Table::new([row!["Server"], header.into()].concat());
    for group in GROUPS {
        let servers = Vec::from_iter(group.iter().filter(|(_, line)| site.can_run(line)));
        let mut rates = vec![LOADS.map(|_| Vec::new()); servers.len()];
        for load in (0..rounds).flat_map(|_| 0..LOADS.len()) {
            for ((_, line), rates) in servers.iter().zip(&mut rates) {
                // No server is to pay for writing back what another has written.
                disk.sync_all()?;
                // Some hosts drop idle pages within seconds.
                io::copy(&mut File::open(site.folder.join("disk.img"))?, &mut io::sink())?;
                let _server = site.start(line)?;
                rates[load].push(site.fio(OVER_NBD, LOADS[load])?);
            }
        }
        let rates = Vec::from_iter(rates.into_iter().map(|rates| rates.map(median)));
        for (index, (name, _)) in servers.into_iter().enumerate() {
            let cells = rates[index].iter().zip(rates[0]).map(|(rate, our_rate)| {
                let ratio = (index > 0).then(|| format!(" ({:.2}x)", our_rate / rate));
                format!("{:.0}k{}", rate / 1e3, ratio.unwrap_or_default())
            });
            table.push(row![name].into_iter().chain(cells).collect());
        }
    }
    Ok(table)
}
