//! Serves any [`BlockDevice`](tierstack_core::BlockDevice) over the Network Block Device protocol.
//!
//! ```
//! use std::sync::atomic::{AtomicBool, Ordering};
//! use tierstack_devices::{Ram, RamConfig};
//! use tierstack_nbd::core::{MIB, Time};
//! use tierstack_nbd::{Client, Listener, ServerConfig, serve};
//!
//! let folder = tempfile::tempdir()?;
//! let socket = folder.path().join("socket");
//! let (listener, stop) = (Listener::unix(&socket)?, AtomicBool::new(false));
//! let (mut ram, config) = (Ram::new(RamConfig::new(MIB))?, ServerConfig::default());
//! let read = std::thread::scope(|scope| {
//!     scope.spawn(|| serve(&mut ram, Time::ZERO, &listener, &config, &stop));
//!     let read = Client::connect(&socket).and_then(|mut client| {
//!         client.write(1000, b"hello")?;
//!         client.read(1001, 4)
//!     });
//!     stop.store(true, Ordering::Relaxed);
//!     read
//! })?;
//! assert_eq!(read, b"ello");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Concurrency
//!
//! Each connection has a thread. The device is locked for one call at a time, and never while a
//! socket is read or written, so a client that stalls holds up nobody else. Every request takes
//! effect in a call that lies between its arrival and its reply. Two kinds wait for that call without
//! the lock, and are overtaken by the requests behind them:
//!
//! - A read that needs more of a real file than the page cache has. The device names its
//!   [fetches](tierstack_core::Fetch), the [engine](IoEngine) makes them, and the ordinary read
//!   follows.
//! - A flush, until its connection has dealt with all the input at hand. A change with FUA is made at
//!   once and then waits as a flush does, unless it is alone: no request has arrived behind it, none
//!   waits for a flush, and no other connection has one in progress. A paced server puts off neither.
//!
//! # Invariants
//!
//! 1. A fetch changes no result. One that fails, falls short or is outdated by a write from any
//!    connection leaves the read to the device.
//! 2. Overlapping requests of one connection take effect in the order of their arrival, unless both
//!    are reads: a change waits for the reads before it, and is made before the next request is
//!    looked at.
//! 3. A flush or FUA succeeds only if a flush of the device has succeeded that ended after it began
//!    to wait. The device was locked throughout that flush, so every change that any connection had
//!    made by then came before it.
//! 4. A connection takes no further request while it has 128 fetches or 16 MiB in waiting reads, or
//!    128 requests that wait for a flush. A read counts with all its fetches, and with their bytes or
//!    its reply's, whichever are more. One read adds at most 128 fetches and 64 MiB.
//! 5. A connection ends only when all that waits has been answered. Only the time spent waiting for
//!    its client counts as a stall.
//! 6. After a failed flush or FUA, block status reports no hole until a flush has succeeded.
//!
//! # Crash argument
//!
//! Only reads are made outside the device's calls, so the device sees one call at a time and its own
//! argument holds. By 3, no reply promises more than the device has.

mod activity;
mod admission;
mod backend;
mod backoff;
mod block_status;
mod client;
mod config;
mod dispatch;
mod farewell;
mod fetching;
mod handshake;
mod inbox;
mod listener;
mod outbox;
mod patience;
mod protocol;
mod reply;
mod server;
mod socket;
mod transmission;
mod vigil;

pub use client::Client;
pub use config::{MAX_OPTION, MAX_REQUEST, ServerConfig};
pub use fetching::IoEngine;
pub use listener::{Exposure, Listener};
pub use server::{Served, serve};
pub use tierstack_core as core;
