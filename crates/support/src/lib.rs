//! Building blocks that more than one tierstack device or layer needs.
//!
//! ```
//! use tierstack_support::pieces;
//!
//! // A request of 6 KiB at 3 KiB touches three 4 KiB pages.
//! let lengths: Vec<u64> = pieces(3072, 6144, 4096).map(|piece| piece.len).collect();
//! assert_eq!(lengths, [1024, 4096, 1024]);
//! ```

mod agenda;
mod allocation;
mod barrier;
mod byte_device;
mod chunk_table;
mod directory;
mod divisor;
mod handles;
mod io_buffer;
mod lru;
mod ordered_writes;
mod pair;
mod parallel;
mod pattern;
mod pieces;
mod ranges;
mod record;
mod rng;
mod sectors;
mod sparse;
mod superblock;
mod text;
mod timeline;

pub use agenda::{Agenda, Background};
pub use allocation::extent_above;
pub use barrier::{Barrier, Epoch};
pub use byte_device::ByteDevice;
pub use divisor::Divisor;
pub use io_buffer::IoBuffer;
pub use lru::LruList;
pub use ordered_writes::OrderedWrites;
pub use pair::DevicePair;
pub use parallel::map_in_parallel;
pub use pattern::{SectorValue, Stamp};
pub use pieces::{Piece, div_rem, pieces};
pub use ranges::join_ranges;
pub use record::{Record, RecordError, RecordFormat};
pub use rng::Rng;
pub use sectors::Sectors;
pub use sparse::SparseStore;
pub use superblock::Superblock;
pub use text::{nearest, read_text, read_text_in_any_code_page, unknown_word};
pub use tierstack_core as core;
pub use timeline::Timeline;
