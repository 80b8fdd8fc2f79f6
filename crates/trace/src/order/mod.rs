//! Puts recorded requests in time order and on a clock that starts at zero, in bounded memory.

mod cutoff;
mod merge;
mod spool;
mod timeline;

pub(crate) use cutoff::Cutoff;
pub(crate) use merge::merge;
pub(crate) use spool::{Spool, SpoolWriter};
pub(crate) use timeline::{MAX_GAP, Timeline};
