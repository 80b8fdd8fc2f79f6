//! A write buffer that appends every write to a log of segments on a fast device, and moves the
//! data to its home on a slow device later. After "Using MEMS Device as Disk Write Buffer".
//!
//! ```
//! use tierstack_devices::{Ram, RamConfig};
//! use tierstack_writelog::core::{BlockDevice, Event, MIB, Payload, Time, WriteFlags};
//! use tierstack_writelog::{WriteLog, WriteLogConfig};
//!
//! let (fast, slow) = (Ram::new(RamConfig::new(MIB))?, Ram::new(RamConfig::new(64 * MIB))?);
//! let (mut log, now) = WriteLog::format(fast, slow, WriteLogConfig::default(), Time::ZERO)?;
//! let data = Payload::from(vec![7; 4096]);
//! let now = log.write(now, 0, data.clone(), WriteFlags::FUA)?;
//!
//! // Drop the lookup table, rebuild it from the segment heads, and empty the log.
//! let (fast, slow) = log.into_inner();
//! let (mut log, now) = WriteLog::open(fast, slow, WriteLogConfig::default(), now)?;
//! let now = log.notify(now, Event::Drain)?;
//! let (_, mut slow) = log.into_inner();
//! assert_eq!(slow.read(now, 0, 4096)?.0, data);
//! # Ok::<(), tierstack_core::Error>(())
//! ```
//!
//! # Invariants
//!
//! A segment's head has one entry for each slot. An entry names the data in the slot, or is a
//! *tombstone*: it says that a range is at home, since a trim or a bypass changed it there.
//!
//! 1. For every sector, the newest stored entry gives its last durable value or a later one. If
//!    there is no entry, its home does.
//! 2. An entry is stored only after what it points to is durable: the slot, or the home.
//! 3. Each sector of a head stands alone, with its own checksum and sequence number.
//! 4. A superseded entry is removed only after its successor is durable. A sector's newest entry is
//!    removed only after its home is durable, and not before its older entries.
//! 5. A slot is written only while no stored entry names it.
//!
//! # Crash argument
//!
//! A commit flushes data, then writes heads that only gain entries, then flushes again. By (2) and
//! (3) any subset of those head sectors keeps (1), so a head may tear and recovery reads no data.
//! The cleaner flushes what it wrote home and commits before it retires its victims. The oldest
//! segments go all at once, by one write of the tail sector. A victim out of order has its head
//! erased, after the heads with older copies of its sectors have been durably rewritten without
//! them. That is (4). A segment is reused only when its retirement is durable, which is (5).
//! Memory forgets an entry only after the device has, so a step that fails can be taken again.
//!
//! A commit stores the heads as they were when it began, so requests may come between its steps. One
//! runs at a time. The cleaner copies nothing before the time for which it was written, or a layer
//! above could find its later write on the media without the earlier one. A trim or bypass that
//! fails leaves the logged data in force, so the cleaner then writes its victims home again.

mod batch;
mod cleaner;
mod commit;
mod config;
mod head;
mod layer;
mod layout;
mod log;
mod lookup;
mod policy;
mod recovery;
mod retire;
mod segment;
mod streams;

pub use config::{Cleaner, WriteLogConfig};
pub use layer::WriteLog;
pub use policy::{Candidate, Candidates, LeastLive, Oldest, VictimPolicy};
pub use tierstack_core as core;

const KIND: &str = "write-log";
