//! The binary formats, and the record-by-record reading that they share.

mod blktrace;
mod oracle;
mod srt;
mod vscsi;

pub(crate) use self::blktrace::Blktrace;
pub(crate) use self::oracle::Oracle;
pub(crate) use self::srt::Srt;
pub(crate) use self::vscsi::Vscsi;
use crate::input::{Buffer, Input};
use crate::reader::{Fault, ReadLog, Reader};
use crate::source::BATCH;
use crate::{Place, Request, TraceError};

/// The structure of one binary format.
pub(crate) trait RecordParser {
    /// How many bytes at the start of a record tell its length.
    fn prefix(&self) -> usize;

    /// How many bytes come before the first record.
    fn preamble(&self) -> usize {
        0
    }

    /// The length of the record that starts with `prefix`: at least [`Self::prefix`], and within
    /// a buffer's capacity. After a fault here, nothing further can be read.
    fn record_len(&self, prefix: &[u8]) -> Result<usize, Fault>;

    /// Appends the requests in a whole record.
    fn parse(
        &self,
        record: &[u8],
        batch: &mut Vec<Request>,
        log: &mut ReadLog,
    ) -> Result<(), Fault>;
}

pub(crate) struct BinaryReader<'a, P> {
    buffer: Buffer<'a>,
    parser: &'a P,
    ended: bool,
}

impl<'a, P: RecordParser> BinaryReader<'a, P> {
    pub(crate) fn new(input: &'a Input, parser: &'a P) -> Result<Self, TraceError> {
        let mut buffer = Buffer::new(input, input.open()?);
        let ready = buffer.peek(parser.preamble(), &mut ReadLog::default())?.len();
        buffer.consume(parser.preamble().min(ready));
        Ok(Self { buffer, parser, ended: false })
    }
}

impl<P: RecordParser> Reader for BinaryReader<'_, P> {
    fn fill(&mut self, batch: &mut Vec<Request>, log: &mut ReadLog) -> Result<(), TraceError> {
        let prefix = self.parser.prefix();
        while batch.len() < BATCH && !self.ended {
            let place = Place::Byte(self.buffer.position());
            let framed = match self.buffer.peek(prefix, log)? {
                [] => break,
                bytes if bytes.len() < prefix => Ok(prefix),
                bytes => self.parser.record_len(bytes),
            };
            let outcome = match framed {
                Ok(len) if self.buffer.peek(len, log)?.len() >= len => {
                    self.parser.parse(self.buffer.consume(len), batch, log)
                }
                lost => {
                    self.ended = true;
                    Err(match lost {
                        Ok(_) => "the file ends inside this record".into(),
                        Err(fault) => format!("{fault}, so nothing from here on can be read"),
                    })
                }
            };
            if let Err(fault) = outcome {
                log.bad(self.buffer.input.name(), place, fault)?;
            }
        }
        Ok(())
    }
}

#[derive(Debug, Clone, Copy)]
enum Endian {
    Little,
    Big,
}

impl Endian {
    /// The unsigned number in the `N` bytes at `at`.
    #[inline]
    fn read<const N: usize>(self, record: &[u8], at: usize) -> u64 {
        let mut bytes = [0; 8];
        bytes[..N].copy_from_slice(&record[at..at + N]);
        match self {
            Self::Little => u64::from_le_bytes(bytes),
            Self::Big => u64::from_be_bytes(bytes) >> (64 - 8 * N),
        }
    }
}
