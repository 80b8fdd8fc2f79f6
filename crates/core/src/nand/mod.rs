//! The raw NAND interface, on which a flash translation layer is built.

mod ticket;

use std::fmt;
use std::ops::Range;

pub use self::ticket::{CellMode, PageData, PageProgram, ReadDelays, Ticket};
use crate::{AccessCost, Error, ErrorKind, Event, KIB, Metrics, Payload, Result, Time};

/// An erase block. Plane `p` holds blocks `p * blocks_per_plane ..`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BlockId(pub u32);

impl BlockId {
    /// The block's number as an index into a table.
    pub const fn index(self) -> usize {
        self.0 as usize
    }

    /// The address of one of this block's pages.
    pub const fn page(self, page: u32) -> PageAddr {
        PageAddr { block: self, page }
    }
}

impl fmt::Display for BlockId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "block {}", self.0)
    }
}

/// A physical page.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PageAddr {
    /// The erase block.
    pub block: BlockId,
    /// The page's position in its block.
    pub page: u32,
}

impl fmt::Display for PageAddr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} page {}", self.block, self.page)
    }
}

/// The shape of a flash array.
///
/// Planes are numbered across the channels first: plane `p` is on channel `p % channels`, and
/// in die `p % dies`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct NandGeometry {
    /// Buses between the controller and the chips.
    pub channels: u32,
    /// Chips that share one channel.
    pub chips_per_channel: u32,
    /// Dies in one chip.
    pub dies_per_chip: u32,
    /// Planes in one die.
    pub planes_per_die: u32,
    /// Erase blocks in one plane.
    pub blocks_per_plane: u32,
    /// Pages in one erase block.
    pub pages_per_block: u32,
    /// Data bytes in a page, a multiple of the sector size.
    pub page_size: u32,
    /// Out-of-band bytes of a page that error correction leaves to the user.
    pub oob_size: u32,
}

impl Default for NandGeometry {
    /// One plane of 1,024 blocks of 64 pages of 4 KiB.
    fn default() -> Self {
        Self {
            channels: 1,
            chips_per_channel: 1,
            dies_per_chip: 1,
            planes_per_die: 1,
            blocks_per_plane: 1024,
            pages_per_block: 64,
            page_size: 4 * KIB as u32,
            oob_size: 16,
        }
    }
}

impl NandGeometry {
    /// Dies in the array.
    pub fn dies(&self) -> u64 {
        let chips = u64::from(self.channels) * u64::from(self.chips_per_channel);
        chips.saturating_mul(self.dies_per_chip.into())
    }

    /// Planes in the array.
    pub fn planes(&self) -> u64 {
        self.dies().saturating_mul(self.planes_per_die.into())
    }

    /// Erase blocks in the array.
    pub fn blocks(&self) -> u64 {
        self.planes().saturating_mul(self.blocks_per_plane.into())
    }

    /// Pages in the array.
    pub fn pages(&self) -> u64 {
        self.blocks().saturating_mul(self.pages_per_block.into())
    }

    /// Data bytes in the array.
    pub fn capacity(&self) -> u64 {
        self.pages().saturating_mul(self.page_size.into())
    }
}

/// The fixed properties of a [`NandDevice`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct NandInfo {
    /// The shape of the array.
    pub geometry: NandGeometry,
    /// The cost of a lone read.
    pub read_cost: AccessCost,
    /// The cost of a lone program.
    pub program_cost: AccessCost,
    /// How many pages in a row share their cells, and so form a word line. A program that does not
    /// finish also spoils the pages before it in its word line.
    pub bits_per_cell: u32,
}

impl NandInfo {
    /// An array of this shape with these costs, whose pages are not paired.
    pub const fn new(geometry: NandGeometry, read: AccessCost, program: AccessCost) -> Self {
        Self { geometry, read_cost: read, program_cost: program, bits_per_cell: 1 }
    }
}

/// Raw flash. Time works as for a [`BlockDevice`](crate::BlockDevice).
///
/// Operations on one block run in call order; those on different blocks need not. A program or
/// erase is durable when it completes. One that a power cut interrupts leaves its pages
/// [`Unreadable`](crate::ErrorKind::Unreadable) until the block is erased again.
pub trait NandDevice: Send {
    /// The geometry and nominal costs.
    fn info(&self) -> &NandInfo;

    /// Reads the byte range `columns` of a page, and fills `oob` from its out-of-band area.
    /// Either may be empty. An erased page gives `None` and leaves `oob` alone.
    fn read(
        &mut self,
        now: Time,
        page: PageAddr,
        columns: Range<u32>,
        oob: &mut [u8],
    ) -> Result<(Option<Payload>, Time)>;

    /// Programs the next erased page of a block; any other page is
    /// [`Forbidden`](crate::ErrorKind::Forbidden). Short `data` and `oob` are padded with zeroes.
    /// [`BadBlock`](crate::ErrorKind::BadBlock) spoils this page but not those before it.
    fn program(&mut self, now: Time, page: PageAddr, data: Payload, oob: &[u8]) -> Result<Time>;

    /// Erases a block, or fails with [`BadBlock`](crate::ErrorKind::BadBlock) and spoils it.
    fn erase(&mut self, now: Time, block: BlockId) -> Result<Time>;

    /// Sets a block's bad-block marker, for good. The block can no longer be used or read.
    fn mark_bad(&mut self, now: Time, block: BlockId) -> Result<Time>;

    /// Whether the factory or [`mark_bad`](Self::mark_bad) has marked the block.
    fn is_bad(&self, block: BlockId) -> bool;

    /// How often the block has been erased.
    fn erase_count(&self, block: BlockId) -> u32;

    /// As [`BlockDevice::advance`](crate::BlockDevice::advance).
    fn advance(&mut self, until: Time) -> Result<()>;

    /// As [`BlockDevice::notify`](crate::BlockDevice::notify).
    fn notify(&mut self, now: Time, event: Event) -> Result<Time>;

    /// As [`BlockDevice::metrics`](crate::BlockDevice::metrics).
    fn metrics(&self, now: Time) -> Metrics;

    /// Begins to program up to [`Ticket::MAX_PLANES`] pages of one die, each in another plane.
    ///
    /// Until the ticket is [settled](Self::settle), reads may suspend the program and so delay it.
    /// The next program or erase of the die settles it too.
    fn begin_program(
        &mut self,
        now: Time,
        mode: CellMode,
        pages: &[PageProgram],
    ) -> Result<Ticket> {
        let (page_size, is_paired) =
            (self.info().geometry.page_size, self.info().bits_per_cell > 1);
        if is_paired && mode != CellMode::Native {
            return Err(Error::new(ErrorKind::Forbidden, "nand", "it has no single-level mode"));
        }
        let programs = pages.iter().map(|program| {
            let (data, ready) = match &program.data {
                PageData::Sent(data) => (Some(data.clone()), now),
                PageData::CopiedBack(from) => self.read(now, *from, 0..page_size, &mut [])?,
            };
            self.program(ready, program.page, data.unwrap_or(Payload::zeroes(0)), &program.oob)
        });
        Ticket::of_all(now, programs)
    }

    /// As [`begin_program`](Self::begin_program), for an erase of blocks of one die.
    fn begin_erase(&mut self, now: Time, blocks: &[BlockId]) -> Result<Ticket> {
        Ticket::of_all(now, blocks.iter().map(|&block| self.erase(now, block)))
    }

    /// When the operation completes if no further read suspends it. That is no promise.
    fn due(&self, ticket: Ticket) -> Time {
        ticket.due
    }

    /// Promises that time: no later read delays the operation.
    fn settle(&mut self, ticket: Ticket) -> Time {
        ticket.due
    }

    /// What the last read waited for, as far as that is known.
    fn last_read_delays(&self) -> ReadDelays {
        ReadDelays::default()
    }

    /// The out-of-band areas of a block, back to back, where they are at hand. They may be stale or
    /// missing, and are only good for loading the processor's cache: no result may depend on them.
    #[doc(hidden)]
    fn peek_oob(&self, _block: BlockId) -> &[u8] {
        &[]
    }
}

macro_rules! forward {
    ($pointer:ty) => {
        impl<N: NandDevice + ?Sized> NandDevice for $pointer {
            fn info(&self) -> &NandInfo {
                (**self).info()
            }
            fn read(
                &mut self,
                now: Time,
                page: PageAddr,
                columns: Range<u32>,
                oob: &mut [u8],
            ) -> Result<(Option<Payload>, Time)> {
                (**self).read(now, page, columns, oob)
            }
            fn program(
                &mut self,
                now: Time,
                page: PageAddr,
                data: Payload,
                oob: &[u8],
            ) -> Result<Time> {
                (**self).program(now, page, data, oob)
            }
            fn erase(&mut self, now: Time, block: BlockId) -> Result<Time> {
                (**self).erase(now, block)
            }
            fn mark_bad(&mut self, now: Time, block: BlockId) -> Result<Time> {
                (**self).mark_bad(now, block)
            }
            fn is_bad(&self, block: BlockId) -> bool {
                (**self).is_bad(block)
            }
            fn erase_count(&self, block: BlockId) -> u32 {
                (**self).erase_count(block)
            }
            fn advance(&mut self, until: Time) -> Result<()> {
                (**self).advance(until)
            }
            fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
                (**self).notify(now, event)
            }
            fn metrics(&self, now: Time) -> Metrics {
                (**self).metrics(now)
            }
            fn begin_program(
                &mut self,
                now: Time,
                mode: CellMode,
                pages: &[PageProgram],
            ) -> Result<Ticket> {
                (**self).begin_program(now, mode, pages)
            }
            fn begin_erase(&mut self, now: Time, blocks: &[BlockId]) -> Result<Ticket> {
                (**self).begin_erase(now, blocks)
            }
            fn due(&self, ticket: Ticket) -> Time {
                (**self).due(ticket)
            }
            fn settle(&mut self, ticket: Ticket) -> Time {
                (**self).settle(ticket)
            }
            fn last_read_delays(&self) -> ReadDelays {
                (**self).last_read_delays()
            }
            fn peek_oob(&self, block: BlockId) -> &[u8] {
                (**self).peek_oob(block)
            }
        }
    };
}

forward!(Box<N>);
forward!(&mut N);
forward!(crate::Loan<N>);
