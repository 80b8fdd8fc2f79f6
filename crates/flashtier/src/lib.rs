//! Flash between RAM and disk, in the two architectures of Graefe's *The five-minute rule twenty
//! years later*: as an extended [`BufferPool`] or as an [`ExtendedDisk`].
//!
//! ```
//! use tierstack_devices::{Ram, RamConfig};
//! use tierstack_flashtier::core::{BlockDevice, GIB, MIB, Payload, Time, WriteFlags};
//! use tierstack_flashtier::{ExtendedDisk, ExtendedDiskConfig};
//!
//! let (flash, disk) = (Ram::new(RamConfig::new(8 * MIB))?, Ram::new(RamConfig::new(GIB))?);
//! let config = ExtendedDiskConfig::default();
//! let (mut tier, now) = ExtendedDisk::format(flash, disk, config.clone(), Time::ZERO)?;
//! let page = Payload::from(vec![7; 4096]);
//! let now = tier.write(now, 0, page.clone(), WriteFlags::FUA)?;
//!
//! // The page is durable though the disk has never seen it.
//! let (flash, mut disk) = tier.into_inner();
//! assert!(disk.read(now, 0, 4096)?.0.is_all_zero());
//! let (mut tier, now) = ExtendedDisk::open(flash, disk, config, now)?;
//! assert_eq!(tier.read(now, 0, 4096)?.0, page);
//! # Ok::<(), tierstack_core::Error>(())
//! ```
//!
//! [`Caching`] has what both offer beyond the paper: write-through and write-around, a sequential
//! cut-off, sorted write-backs, and other [policies](ReplacementPolicy) than LRU.
//!
//! In both, a page on flash keeps its home on the disk. In an [`ExclusiveDisk`] it gives that up,
//! so the two capacities add up. That layer has invariants and a crash argument of its own.
//!
//! # Invariants
//!
//! 1. A page has at most one frame, and a mask says which of its sectors the frame holds. Those are
//!    the newest; every other sector's newest value is on the disk.
//! 2. A page leaves its frame only when the disk has its contents, or has trimmed them. A write
//!    that goes straight to the disk updates the frames too, and follows any copy of older data.
//!    After such a write or a trim fails, the pages that it touches are dirty.
//!
//! A buffer pool needs no more: only the disk counts after a cut, and a flush completes it.
//! An extended disk also stores its map, and keeps to these rules:
//!
//! 3. A map sector is written only after a flush has covered the frames that it names, and the
//!    write-backs and trims that replace the frames that it no longer names.
//! 4. A frame that the stored map may name takes no other page until its release is durable.
//!    Nor is it erased before then.
//! 5. A commit stores the map as it was when it began, and starts when the one before it has
//!    completed.
//! 6. A write that goes straight to the disk is durable only when it is so on both devices: a flush
//!    or FUA waits for the disk and for a commit. If it makes a page clean, it is its write-back.
//!
//! # Crash argument
//!
//! By 3 and 4, a stored entry names sectors that hold its own page's data, no older than the entry;
//! writes in place only make them newer, a sector at a time. By 3, where an entry is gone the disk
//! is at least as new, or by 6 lacks only writes that were not yet durable. Each map sector is
//! atomic, so a cut commit leaves a mix of old and new entries, each right on its own. A page that
//! moved may have both; by 5 no flush has completed since the older was current, so either will do,
//! and recovery durably releases the other.
//!
//! A write in place may survive without any trace in the map. Recovery therefore takes every page
//! on flash to be dirty, which also spares a write to a resident page all map updates. That holds
//! in every mode, so the mode is not stored and may change at any start.

mod agent;
mod background;
mod buffer_pool;
mod caching;
mod config;
mod direct;
mod exclusive;
mod expose;
mod extended_disk;
mod forecast;
mod frame_table;
mod frames;
mod map;
mod movement;
mod number_set;
mod order;
mod pace;
mod page_index;
mod policy;
mod promotion;
mod reader;
mod recent;
mod residency;
mod routing;
mod run;
mod scan;
mod stages;
mod streams;
mod table;
mod tier;
mod writeback;
mod writer;

pub use buffer_pool::BufferPool;
pub use caching::{Caching, CutoffWhen, WriteMode};
pub use config::{BufferPoolConfig, ExtendedDiskConfig};
pub use exclusive::{ExclusiveDisk, ExclusiveDiskConfig, MoveLogging};
pub use extended_disk::ExtendedDisk;
pub use policy::{AdaptiveReplacement, Replacement, ReplacementPolicy, S3Fifo};
pub use tierstack_core as core;
