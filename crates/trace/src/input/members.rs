//! Compressed files of several members, with the zeroes that tapes and `dd` leave after them.

use std::io::{self, BufRead, Read};

/// Decodes one member after the other.
pub(super) struct Members<R, D> {
    decoder: Option<D>,
    start: fn(R) -> D,
    finish: fn(D) -> R,
}

impl<R, D> Members<R, D> {
    /// `start` makes a decoder that reads exactly one member, and `finish` gives back its source.
    pub(super) fn new(source: R, start: fn(R) -> D, finish: fn(D) -> R) -> Self {
        Self { decoder: Some(start(source)), start, finish }
    }
}

impl<R: BufRead, D: Read> Read for Members<R, D> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(decoder) = &mut self.decoder {
            let len = decoder.read(buffer)?;
            if len > 0 || buffer.is_empty() {
                return Ok(len);
            }
            if let Some(mut source) = self.decoder.take().map(self.finish)
                && skip_padding(&mut source)?
            {
                self.decoder = Some((self.start)(source));
            }
        }
        Ok(0)
    }
}

/// Moves past zeroes, and tells whether anything follows them.
pub(super) fn skip_padding(source: &mut impl BufRead) -> io::Result<bool> {
    loop {
        let bytes = source.fill_buf()?;
        match (bytes.iter().take_while(|&&byte| byte == 0).count(), bytes.len()) {
            (0, len) => return Ok(len > 0),
            (zeroes, _) => source.consume(zeroes),
        }
    }
}
