//! Reads the one file in a tar archive, even if only the head of the archive was downloaded.

use std::cell::Cell;
use std::io::{self, Read, Take};
use std::rc::Rc;

use super::unpack::invalid;
use crate::error::quoted;

pub(super) const BLOCK: u64 = 512;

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
                    "the tar archive holds several files, such as {name}; unpack the ones to read"
                )));
            }
            // A decompressor compares its checksum only at the very end.
            skip(self.data.get_mut(), u64::MAX)?;
        }
        Ok(len)
    }
}

struct Entry {
    name: String,
    size: u64,
}

/// Reads up to the data of the next regular file.
fn next_file(archive: &mut impl Read) -> io::Result<Option<Entry>> {
    loop {
        let mut block = Vec::new();
        archive.take(BLOCK).read_to_end(&mut block)?;
        if !is_header(&block) {
            return Ok(None);
        }
        let size = size(&block[124..136]).ok_or_else(|| invalid("a tar header is damaged"))?;
        if matches!(block[156], b'0' | 0) {
            let name = block[..100].split(|&byte| byte == 0).next().unwrap_or_default();
            return Ok(Some(Entry { name: quoted(name), size }));
        }
        skip(archive, size.saturating_add(size.wrapping_neg() % BLOCK))?;
    }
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
