//! The kit must pass what is right and catch what is wrong.

mod bytes;
mod catches;
mod journal;
mod superblock;
