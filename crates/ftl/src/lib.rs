//! Flash translation layers: raw NAND below, a block device above.
//!
//! [`BandedFtl`] is that of a present-day drive. The rest of this page is about [`Ftl`], which maps
//! whole pages and buffers nothing, as in the textbooks.
//!
//! ```
//! use tierstack_devices::{Nand, NandConfig};
//! use tierstack_ftl::core::{BlockDevice, Payload, Time, WriteFlags};
//! use tierstack_ftl::{Ftl, FtlConfig};
//!
//! let nand = Nand::new(NandConfig::slc())?;
//! let (mut ssd, now) = Ftl::format(nand, FtlConfig::default(), Time::ZERO)?;
//! let now = ssd.write(now, 0, Payload::from(vec![7; 512]), WriteFlags::NONE)?;
//!
//! // Drop the map, and rebuild it from the flash.
//! let (mut ssd, now) = Ftl::open(ssd.into_inner(), FtlConfig::default(), now)?;
//! assert_eq!(ssd.read(now, 0, 512)?.0, Payload::from(vec![7; 512]));
//! # Ok::<(), tierstack_core::Error>(())
//! ```
//!
//! # Invariants
//!
//! 1. Every page carries a tag with what it holds and a sequence number. Of two pages with the
//!    same contents, the higher number is the current one.
//! 2. A block is erased only after every program that superseded one of its pages has completed.
//! 3. A trim map lists the unmapped pages of its group, and is programmed only after all earlier
//!    programs have completed. It kills the listed pages that are older than itself.
//! 4. Host writes leave at least three blocks' worth of erased pages, so a collection has room. The
//!    pages that a collection in idle time has taken so far count among them. No program is issued
//!    on the strength of an erase that has yet to complete, so that holds at every instant.
//!
//! # Crash argument
//!
//! Nothing is buffered: a write completes when its pages are programmed. An interrupted program
//! leaves an unreadable page, which recovery skips; by (2) the version before it is still there,
//! and by (1) it is found. An interrupted erase spoils only superseded pages. By (3) a trim map
//! never calls a page mapped on the strength of a write that may yet be lost, so data from before
//! a trim cannot come back. Formatting starts with a tombstone that is erased last, so a half-erased
//! instance never opens.
//!
//! A program that fails for another reason than a bad block may have had its effect, which the map
//! would not show and recovery would. From then on every change and every flush is refused.

mod backlog;
mod banded;
mod blocks;
mod candidates;
mod checksum;
mod collector;
mod config;
mod flash;
mod format;
mod ftl;
mod map;
mod policy;
mod records;
mod recovery;
mod reserve;
mod separation;
mod table;
mod tag;
mod trim_blocks;
mod victim;

pub use banded::{BandedConfig, BandedFtl};
pub use candidates::{Candidate, Candidates};
pub use config::FtlConfig;
pub use ftl::Ftl;
pub use policy::{CostBenefit, DChoice, Fifo, GcPolicy, Greedy};
pub use separation::{ByAge, ByOrigin, SeparationPolicy, Unit};
pub use tierstack_core as core;

const KIND: &str = "ftl";

#[cold]
fn corrupt(cause: String) -> core::Error {
    core::Error::new(core::ErrorKind::Corrupt, KIND, cause)
}

#[cold]
fn interrupted_format() -> core::Error {
    let cause = "a format was interrupted; format the flash again";
    core::Error::new(core::ErrorKind::NotFormatted, KIND, cause)
}

/// The whole units in a trimmed range, and the offset and length of each edge beside them.
fn split_trim(
    offset: u64,
    len: u64,
    unit: u64,
) -> (std::ops::Range<u32>, impl Iterator<Item = (u64, u64)>) {
    let end = offset + len;
    let head_end = offset.next_multiple_of(unit).min(end);
    let tail_start = (end - end % unit).max(head_end);
    let edges = [(offset, head_end - offset), (tail_start, end - tail_start)];
    (
        (head_end / unit) as u32..(tail_start / unit) as u32,
        edges.into_iter().filter(|edge| edge.1 > 0),
    )
}
