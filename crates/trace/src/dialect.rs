//! A format, with all that one file's start says about how to read it.

use crate::binary::{BinaryReader, Blktrace, Oracle, Srt, Vscsi};
use crate::input::Input;
use crate::reader::Reader;
use crate::text::{
    Blkparse, BlockList, CacheLib, Fio, FioLat, LineParser, Snoop, Table, TextReader, Tracepoints,
};
use crate::{Format, Pacing, TraceError, TraceOptions};

#[derive(Debug)]
pub(crate) enum Dialect {
    Table(Box<Table>),
    Blkparse(Blkparse),
    Tracepoints(Tracepoints),
    Snoop(Snoop),
    Fio(Fio),
    FioLat(FioLat),
    CacheLib(CacheLib),
    Blocks(BlockList),
    Blktrace(Blktrace),
    Vscsi(Vscsi),
    Srt(Srt),
    Oracle(Oracle),
}

impl Dialect {
    pub(crate) fn format(&self) -> Format {
        match self {
            Self::Table(table) => table.format(),
            Self::Blkparse(_) => Format::Blkparse,
            Self::Tracepoints(events) => events.format,
            Self::Snoop(snoop) => snoop.format,
            Self::Fio(_) => Format::Fio,
            Self::FioLat(_) => Format::FioLat,
            Self::CacheLib(_) => Format::CacheLib,
            Self::Blocks(_) => Format::Blocks,
            Self::Blktrace(_) => Format::Blktrace,
            Self::Vscsi(_) => Format::Vscsi,
            Self::Srt(_) => Format::HpSrt,
            Self::Oracle(_) => Format::OracleGeneral,
        }
    }

    pub(crate) fn pacing(&self) -> Pacing {
        let timed = match self {
            Self::Table(table) => return table.pacing(),
            Self::Fio(fio) => return fio.pacing(),
            Self::Snoop(snoop) => snoop.is_timed(),
            Self::CacheLib(cachelib) => cachelib.is_timed(),
            Self::Blocks(_) => false,
            _ => true,
        };
        if timed { Pacing::Timed } else { Pacing::Saturate { depth: 1 } }
    }

    /// A warning about what the file does not say.
    pub(crate) fn assumption(&self, options: &TraceOptions) -> Option<String> {
        match self {
            Self::Table(table) if options.time_unit.is_none() => table.assumption().map(Into::into),
            Self::Blocks(blocks) => Some(blocks.assumption()),
            Self::Oracle(oracle) => Some(oracle.assumption().into()),
            _ => None,
        }
    }

    pub(crate) fn reader<'a>(
        &'a self,
        input: &'a Input,
    ) -> Result<Box<dyn Reader + 'a>, TraceError> {
        fn text<'a>(
            input: &'a Input,
            parser: &(impl LineParser + Clone + 'a),
        ) -> Result<Box<dyn Reader + 'a>, TraceError> {
            Ok(Box::new(TextReader::new(input, parser.clone())?))
        }
        match self {
            Self::Table(table) => text(input, &**table),
            Self::Blkparse(parser) => text(input, parser),
            Self::Tracepoints(parser) => text(input, parser),
            Self::Snoop(parser) => text(input, parser),
            Self::Fio(parser) => text(input, parser),
            Self::FioLat(parser) => text(input, parser),
            Self::CacheLib(parser) => text(input, parser),
            Self::Blocks(parser) => text(input, parser),
            Self::Blktrace(parser) => Ok(Box::new(BinaryReader::new(input, parser)?)),
            Self::Vscsi(parser) => Ok(Box::new(BinaryReader::new(input, parser)?)),
            Self::Srt(parser) => Ok(Box::new(BinaryReader::new(input, parser)?)),
            Self::Oracle(parser) => Ok(Box::new(BinaryReader::new(input, parser)?)),
        }
    }
}
