//! Recognises compression, archives and UTF-16 by their first bytes, and undoes them.

use std::cell::Cell;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::rc::Rc;

use bzip2::bufread::BzDecoder;
use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::bufread::GzDecoder;
use lzma_rust2::XzReader;
use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

use super::members::{Members, skip_padding};
use super::tar::{self, Member};
use crate::reader::ReadLog;

/// Enough for a compressed file in a compressed archive.
const MAX_WRAPPERS: usize = 4;

type Stream<'a> = Box<dyn Read + 'a>;

/// The bytes of a trace itself.
pub(crate) struct Content<'a> {
    stream: Stream<'a>,
    /// The first bytes, which `stream` still yields too.
    head: Vec<u8>,
    archive_cut_short: Rc<Cell<bool>>,
}

impl<'a> Content<'a> {
    pub(super) fn of(mut stream: Stream<'a>) -> io::Result<Self> {
        let archive_cut_short = Rc::default();
        for _ in 0..=MAX_WRAPPERS {
            let mut head = Vec::new();
            stream.by_ref().take(tar::BLOCK).read_to_end(&mut head)?;
            let whole = Cursor::new(head.clone()).chain(stream);
            let buffered = |whole| BufReader::with_capacity(1 << 16, whole);
            stream = match head[..] {
                [0x1f, 0x8b, 8, ..] => {
                    let members =
                        Members::new(buffered(whole), GzDecoder::new, GzDecoder::into_inner);
                    Box::new(Named("gzip", members))
                }
                [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                    Box::new(Named("zstd", Zstd::new(buffered(whole))))
                }
                [b'B', b'Z', b'h', b'1'..=b'9', ..] => {
                    let members =
                        Members::new(buffered(whole), BzDecoder::new, BzDecoder::into_inner);
                    Box::new(Named("bzip2", members))
                }
                [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
                    let one = |source| XzReader::new(source, false);
                    Box::new(Named("xz", Members::new(buffered(whole), one, XzReader::into_inner)))
                }
                [b'P', b'K', 3, 4, ..] => {
                    return Err(invalid(
                        "a zip archive or a spreadsheet; unpack it or save it as CSV",
                    ));
                }
                _ if tar::is_header(&head) => Box::new(Member::new(whole, &archive_cut_short)?),
                _ => return Ok(Self { stream: Box::new(whole), head, archive_cut_short }),
            };
        }
        Err(invalid(format!("compressed or archived more than {MAX_WRAPPERS} times over")))
    }

    /// The same content, turned into UTF-8 if it is UTF-16 with or without a byte-order mark.
    pub(crate) fn into_text(self) -> Self {
        let encoding = match self.head[..] {
            [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0, ..] => UTF_16LE,
            [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255, ..] => UTF_16BE,
            _ => return self,
        };
        let decoder = DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(self.stream);
        Self { stream: Box::new(decoder), ..self }
    }

    /// Reads until `buffer` is full or the content ends.
    pub(crate) fn fill(&mut self, buffer: &mut [u8], log: &mut ReadLog) -> io::Result<usize> {
        let mut filled = 0;
        while filled < buffer.len() {
            match self.stream.read(&mut buffer[filled..]) {
                Ok(0) => break,
                Ok(len) => filled += len,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        if self.archive_cut_short.take() {
            log.note("tar archives that end early, read as far as they go");
        }
        Ok(filled)
    }
}

pub(super) fn invalid(problem: impl ToString) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, problem.to_string())
}

/// Says in a decoder's errors which decoder it is.
struct Named<R>(&'static str, R);

impl<R: Read> Read for Named<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let name = self.0;
        self.1
            .read(buffer)
            .map_err(|e| invalid(format!("{name} data is damaged or cut short: {e}")))
    }
}

/// Decodes every frame of a zstd file and compares the checksums; `ruzstd` leaves both to us.
struct Zstd<R> {
    source: R,
    decoder: FrameDecoder,
    in_frame: bool,
}

impl<R: BufRead> Zstd<R> {
    fn new(source: R) -> Self {
        Self { source, decoder: FrameDecoder::new(), in_frame: false }
    }

    fn start_frame(&mut self) -> io::Result<()> {
        match self.decoder.reset(&mut self.source) {
            Ok(()) => self.in_frame = true,
            Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                length,
                ..
            })) => _ = io::copy(&mut self.source.by_ref().take(length.into()), &mut io::sink())?,
            Err(error) => return Err(invalid(error)),
        }
        Ok(())
    }
}

impl<R: BufRead> Read for Zstd<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            if !self.in_frame {
                if !skip_padding(&mut self.source)? {
                    return Ok(0);
                }
                self.start_frame()?;
            } else if self.decoder.can_collect() > 0 {
                return self.decoder.read(buffer);
            } else if !self.decoder.is_finished() {
                let one_block = BlockDecodingStrategy::UptoBlocks(1);
                self.decoder.decode_blocks(&mut self.source, one_block).map_err(invalid)?;
            } else {
                let stored = self.decoder.get_checksum_from_data();
                if stored.is_some() && stored != self.decoder.get_calculated_checksum() {
                    return Err(invalid("checksum mismatch"));
                }
                self.in_frame = false;
            }
        }
    }
}
