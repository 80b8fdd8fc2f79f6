//! Stripes, mirrors and parity arrays of any block devices.
//!
//! ```
//! use tierstack_array::core::{BlockDevice, Event, MIB, Payload, Time, WriteFlags};
//! use tierstack_array::{Array, ArrayConfig, Level};
//! use tierstack_devices::{Ram, RamConfig};
//!
//! let blank = || Ram::new(RamConfig::new(16 * MIB));
//! let config = ArrayConfig::new(Level::Parity);
//! let members = vec![blank()?, blank()?, blank()?];
//! let (mut array, now) = Array::format(members, config.clone(), Time::ZERO)?;
//! let page = Payload::from(vec![7; 4096]);
//! let now = array.write(now, 0, page.clone(), WriteFlags::NONE)?;
//! let now = array.notify(now, Event::Drain)?;
//!
//! // The page's member is replaced by a blank one.
//! let mut members = array.into_inner();
//! members[0] = blank()?;
//! let (mut array, now) = Array::open(members, config, now)?;
//! assert_eq!(array.read(now, 0, 4096)?.0, page);
//! # Ok::<(), tierstack_core::Error>(())
//! ```
//!
//! A *row* is an offset in a member's data area. Rows *agree* if a mirror's members hold the same
//! there, or a parity array's add up to zero.
//!
//! # Invariants
//!
//! 1. Rows agree in call order, but for those that are listed as unsynced. A write that a member
//!    has refused is kept until it takes it, or else the member is put out of service.
//! 2. A write is issued only when the labels that mark its region, or its journal entry, are
//!    durable. Both are withdrawn only after a flush of all members has covered it.
//! 3. The labels record a change of members, or a rebuild's progress, only after a flush of all
//!    members. No write is issued and no flush completes between a change and its record.
//! 4. One update of the labels is durable before the next is issued, so the generations of the
//!    members in service differ by one at most.
//! 5. A parity write starts when every earlier one to its rows has completed. The entries for a
//!    stripe's rows are all in one journal, that of its parity member.
//!
//! # Crash argument
//!
//! Each sector of each member holds a legal value by itself, so only agreement is in question. By 2,
//! rows that may disagree are marked or in a journal. Marked rows are made to agree from a mirror's
//! first member or from the data, which is also what reads show; a mirror copies what a read shows
//! before it completes. By 5, a journal holds an unbroken history of a stripe's rows since they last
//! agreed, so writing it again makes them agree on all members that are left. If the journal's own
//! member is lost, the stripe has lost only its parity. By 3, a member that has missed a durable
//! write is known to be out, and by 4 an older copy of one is told from one that a cut left behind.

mod array;
mod batch;
mod config;
mod engine;
mod estimates;
mod fetch;
mod intent;
mod journal;
mod label;
mod layout;
mod ledger;
mod member;
mod members;
mod mishap;
mod parity;
mod record;
mod repair;
mod roll;
mod roll_call;
mod row_locks;
mod row_set;
mod whereabouts;

pub use array::Array;
pub use config::{ArrayConfig, Failure, Journaling, Level};
pub use tierstack_core as core;
