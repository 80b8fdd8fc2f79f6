//! What an emulated medium keeps without power, as a stream of bytes.

use std::io::{self, Read, Write};
use std::ops::Range;

use tierstack_core::{KIB, Payload, SECTOR};
use tierstack_support::SparseStore;

/// An emulated medium whose lasting state can be saved: its contents, wear and defects. Buffers and
/// the positions of moving parts are not, as after a power cycle.
///
/// The stream has no version or checksum of its own. The crate `tierstack-stack` frames it.
#[doc(hidden)]
pub trait Persist {
    /// The settings, as a stack file spells them, that a medium must share to load this one's state.
    fn shape(&self) -> Vec<(&'static str, String)>;

    /// Writes the state. Runs of zeroes take no room.
    fn save(&self, output: &mut dyn Write) -> io::Result<()>;

    /// Gives a new medium the state that one of its [`shape`](Self::shape) has saved, and reads no
    /// further. An impossible state is [`InvalidData`](io::ErrorKind::InvalidData).
    fn load(&mut self, input: &mut dyn Read) -> io::Result<()>;
}

/// Stands in place of the next entry's place at the end of a list.
const END: u64 = u64::MAX;
/// The most bytes of one run.
const MAX_RUN: u64 = 1024 * KIB;

pub(crate) fn impossible(what: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("{what} is impossible"))
}

pub(crate) fn put_words(output: &mut dyn Write, words: &[u64]) -> io::Result<()> {
    words.iter().try_for_each(|word| output.write_all(&word.to_le_bytes()))
}

pub(crate) fn take_words<const N: usize>(input: &mut dyn Read) -> io::Result<[u64; N]> {
    let mut words = [[0; 8]; N];
    input.read_exact(words.as_flattened_mut())?;
    Ok(words.map(u64::from_le_bytes))
}

/// Writes a list. `put` writes each entry's place and then its fields.
pub(crate) fn put_list<T>(
    output: &mut dyn Write,
    entries: impl IntoIterator<Item = T>,
    mut put: impl FnMut(&mut dyn Write, T) -> io::Result<()>,
) -> io::Result<()> {
    entries.into_iter().try_for_each(|entry| put(output, entry))?;
    put_words(output, &[END])
}

/// Reads a list whose places ascend within `places`. `take` is given each, and reads its fields.
pub(crate) fn take_list(
    input: &mut dyn Read,
    mut places: Range<u64>,
    mut take: impl FnMut(&mut dyn Read, u64) -> io::Result<()>,
) -> io::Result<()> {
    loop {
        match take_words(input)? {
            [END] => return Ok(()),
            [place] if places.contains(&place) => places.start = place + 1,
            [place] => return Err(impossible(&format!("an entry at {place}"))),
        }
        take(input, places.start - 1)?;
    }
}

/// Lists the runs of sectors that are not zero in `pieces`, which come with their offsets.
pub(crate) fn put_runs<'a>(
    output: &mut dyn Write,
    pieces: impl Iterator<Item = (u64, &'a Payload)>,
) -> io::Result<()> {
    put_list(output, pieces, |output, (mut offset, piece)| {
        let is_zero = |sector: &[u8]| *sector == [0; SECTOR as usize][..sector.len()];
        let mut rest = piece.as_bytes().unwrap_or_default();
        while let Some(is_blank) = rest.chunks(SECTOR as usize).next().map(is_zero) {
            let alike = rest.chunks(SECTOR as usize).take_while(|s| is_zero(s) == is_blank);
            let run;
            (run, rest) = rest.split_at(alike.map(<[u8]>::len).sum());
            if !is_blank {
                put_words(output, &[offset, run.len() as u64])?;
                output.write_all(run)?;
            }
            offset += run.len() as u64;
        }
        Ok(())
    })
}

/// Reads the runs of a space of `size` bytes, and gives each to `keep` with its offset.
pub(crate) fn take_runs(
    input: &mut dyn Read,
    size: u64,
    mut keep: impl FnMut(u64, Payload) -> io::Result<()>,
) -> io::Result<()> {
    take_list(input, 0..size, |input, offset| {
        let [len] = take_words(input)?;
        if !(1..=MAX_RUN.min(size - offset)).contains(&len) {
            return Err(impossible(&format!("a run of {len} bytes at {offset}")));
        }
        let mut bytes = vec![0; len as usize];
        input.read_exact(&mut bytes)?;
        keep(offset, bytes.into())
    })
}

/// Reads the contents of a block device.
pub(crate) fn take_store(input: &mut dyn Read, size: u64) -> io::Result<SparseStore> {
    let mut store = SparseStore::new();
    take_runs(input, size, |offset, run| {
        store.write(offset, run);
        Ok(())
    })?;
    Ok(store)
}

/// Makes a medium [`Persist`] whose lasting state is its field `store`.
macro_rules! persist_store {
    ($medium:ty) => {
        impl $crate::Persist for $medium {
            fn shape(&self) -> Vec<(&'static str, String)> {
                vec![("size", self.info.capacity.to_string())]
            }

            fn save(&self, output: &mut dyn std::io::Write) -> std::io::Result<()> {
                $crate::persist::put_runs(output, self.store.chunks())
            }

            fn load(&mut self, input: &mut dyn std::io::Read) -> std::io::Result<()> {
                self.store = $crate::persist::take_store(input, self.info.capacity)?;
                Ok(())
            }
        }
    };
}
pub(crate) use persist_store;
