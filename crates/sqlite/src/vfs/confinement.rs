//! Keeping SQL off the host's files.
//!
//! The bundled SQLite takes any name that starts with `file:` for a URI, and a URI may choose its
//! VFS, as "Uniform Resource Identifiers" in SQLite's documentation describes.

use percent_encoding::percent_decode;

use super::VFS_PREFIX;

/// Why a database may not be on the VFS called `vfs`, unless that is a volume's or in memory.
pub(super) fn vfs_problem(vfs: &str) -> Option<String> {
    (vfs != "memdb" && !vfs.starts_with(VFS_PREFIX))
        .then(|| format!("a database with `vfs={vfs}` would leave the volume"))
}

/// Why the database called `name` may not be attached.
pub(crate) fn attachment_problem(name: &[u8]) -> Option<String> {
    let uri = name.strip_prefix(b"file:")?.split(|&byte| byte == b'#').next()?;
    let query = uri.splitn(2, |&byte| byte == b'?').nth(1)?;
    query.split(|&byte| byte == b'&').find_map(|parameter| {
        let mut words = parameter.splitn(2, |&byte| byte == b'=').map(|word| {
            // SQLite ends a word at an escaped NUL.
            let word: Vec<u8> = percent_decode(word).take_while(|&byte| byte != 0).collect();
            String::from_utf8_lossy(&word).into_owned()
        });
        words.next().filter(|key| key == "vfs").and(vfs_problem(&words.next()?))
    })
}
