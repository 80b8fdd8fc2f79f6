//! Reads the one file in a tar archive, even if only the head of the archive was downloaded.

use std::cell::Cell;
use std::io::{self, Read, Take};
use std::rc::Rc;

use tierstack_core::Size;

use super::unpack::invalid;
use crate::error::quoted;

pub(super) const BLOCK: u64 = 512;

/// The longest pax header or GNU long name.
const MAX_EXTENSION: u64 = 1 << 20;

pub(super) fn is_header(block: &[u8]) -> bool {
    block.len() as u64 == BLOCK && matches!(&block[257..263], b"ustar\0" | b"ustar ")
}

pub(super) struct Member<R> {
    data: Take<R>,
    /// The bytes between the end of the data and the next header, until the end is reached.
    padding: Option<u64>,
    cut_short: Rc<Cell<bool>>,
}

impl<R: Read> Member<R> {
    pub(super) fn new(mut archive: R, cut_short: &Rc<Cell<bool>>) -> io::Result<Self> {
        let size = next_file(&mut archive)?.map_or(0, |file| file.size);
        let padding = Some(size.wrapping_neg() % BLOCK);
        Ok(Self { data: archive.take(size), padding, cut_short: Rc::clone(cut_short) })
    }
}

impl<R: Read> Read for Member<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.data.read(buffer)?;
        if len == 0
            && !buffer.is_empty()
            && let Some(padding) = self.padding.take()
        {
            self.cut_short.set(self.data.limit() > 0);
            skip(self.data.get_mut(), padding)?;
            if let Some(Entry { name, .. }) = next_file(self.data.get_mut())? {
                return Err(invalid(format!(
                    "the tar archive holds several files, such as {}; unpack the ones to read",
                    quoted(name)
                )));
            }
            // A decompressor compares its checksum only at the very end.
            skip(self.data.get_mut(), u64::MAX)?;
        }
        Ok(len)
    }
}

struct Entry {
    name: Vec<u8>,
    size: u64,
}

impl Entry {
    /// Whether this is what macOS adds to an archive beside the user's files.
    fn is_finder_data(&self) -> bool {
        let name = self.name.rsplit(|&byte| byte == b'/').next().unwrap_or_default();
        name.starts_with(b"._") || name == b".DS_Store"
    }
}

/// What the headers before an entry say in place of the entry's own.
#[derive(Default)]
struct Overrides {
    name: Option<Vec<u8>>,
    size: Option<u64>,
    sparse: bool,
}

impl Overrides {
    /// Takes in records of the form `LENGTH key=value\n`, where the length counts all of that.
    fn read_pax(&mut self, mut records: &[u8]) -> Option<()> {
        while records.first().is_some_and(|&byte| byte != 0) {
            let space = records.iter().position(|&byte| byte == b' ')?;
            let len = str::from_utf8(&records[..space]).ok()?.parse().ok()?;
            let pair = records.split_off(..len)?.get(space + 1..)?.strip_suffix(b"\n")?;
            if let Some(name) = pair.strip_prefix(b"path=") {
                self.name = Some(name.into());
            } else if let Some(size) = pair.strip_prefix(b"size=") {
                self.size = Some(str::from_utf8(size).ok()?.parse().ok()?);
            }
            self.sparse |= pair.starts_with(b"GNU.sparse.");
        }
        Some(())
    }
}

/// Reads up to the data of the next regular file.
fn next_file(archive: &mut impl Read) -> io::Result<Option<Entry>> {
    let damaged = || invalid("a tar header is damaged");
    let mut overrides = Overrides::default();
    loop {
        let block = read(archive, BLOCK)?;
        if !is_header(&block) {
            return Ok(None);
        }
        let (kind, size) = (block[156], size(&block[124..136]).ok_or_else(damaged)?);
        if matches!(kind, b'x' | b'X' | b'L' | b'K') {
            if size > MAX_EXTENSION {
                let limit = Size(MAX_EXTENSION);
                return Err(invalid(format!("a tar header is longer than the limit of {limit}")));
            }
            let text = read(archive, size)?;
            skip(archive, size.wrapping_neg() % BLOCK)?;
            match kind {
                b'L' => overrides.name = Some(before_nul(&text)),
                b'K' => {}
                _ => overrides.read_pax(&text).ok_or_else(damaged)?,
            }
            continue;
        }
        let given = std::mem::take(&mut overrides);
        let name = given.name.unwrap_or_else(|| before_nul(&block[..100]));
        let entry = Entry { name, size: given.size.unwrap_or(size) };
        if given.sparse || kind == b'S' {
            return Err(invalid("the tar archive holds a sparse file; unpack it"));
        } else if matches!(kind, b'0' | b'7' | 0) && !entry.is_finder_data() {
            return Ok(Some(entry));
        }
        skip(archive, entry.size.saturating_add(entry.size.wrapping_neg() % BLOCK))?;
    }
}

fn before_nul(field: &[u8]) -> Vec<u8> {
    field.iter().copied().take_while(|&byte| byte != 0).collect()
}

/// The next `len` bytes, or as many as are left.
fn read(archive: &mut impl Read, len: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    archive.take(len).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Octal digits, or a big-endian number after a marker byte for 8 GiB and more.
fn size(field: &[u8]) -> Option<u64> {
    match field {
        [0x80, 0, 0, 0, rest @ ..] => rest.try_into().ok().map(u64::from_be_bytes),
        _ => u64::from_str_radix(str::from_utf8(field).ok()?.trim_matches(['\0', ' ']), 8).ok(),
    }
}

fn skip(archive: &mut impl Read, len: u64) -> io::Result<()> {
    io::copy(&mut archive.take(len), &mut io::sink()).map(drop)
}
